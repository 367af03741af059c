// Package sh is the shell, and the commands that come with it.
//
// The language is POSIX sh. A shell keeps its variables in its task's environment, which /env shows,
// and its redirections in its task's descriptors. Commands and subshells are child tasks.
//
// Read sh.go first, for the state of a shell and its life. A command then passes through these files:
//
//	input.go, interact.go   reading a script, the standard input or a terminal; profile.go comes before them
//	parse.go, typed.go      parsing, with mvdan.cc/sh
//	run.go, jobs.go         control flow; subshells, pipelines and &
//	expand.go               expanding words, with parameter.go, arithmetic.go, word.go, glob.go and pattern.go
//	redirect.go, call.go    redirections; running a function, a builtin (builtin.go) or a program
//
// The limits on memory and effort are in limits.go, and the programs in internal/cmds.
package sh

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/exitcode"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

const usage = "[-eflux] [-o OPTION] [-c COMMANDS [NAME] | -s | SCRIPT] [ARG...]"

// Programs returns the shell, "sh", and the commands that belong in /bin, by name.
// The shells of one call share one allowance of memory.
func Programs() map[string]kernel.Program {
	_, programs := newSystem()
	return programs
}

func newSystem() (*system, map[string]kernel.Program) {
	sys := &system{commands: map[string]cmds.Command{}, memory: newPool()}
	programs := map[string]kernel.Program{"sh": sys.main}
	for _, c := range append(cmds.All(), sys.helpCommand()) {
		sys.commands[c.Name] = c
		programs[c.Name] = func(t *kernel.Task) error {
			memory := sys.memory.account(limits.RankOf(t), true)
			defer memory.close()
			return c.Call(t.Context(), t, t.Args()[1:], memory.charge)
		}
	}
	return sys, programs
}

// A system is what all the shells of one machine share.
type system struct {
	commands map[string]cmds.Command
	memory   pool
}

// A shell is the state of one task that runs commands. A subshell starts with a copy.
type shell struct {
	sys *system
	t   *kernel.Task
	ctx context.Context // ends with the task, or in an interactive shell when a command is interrupted
	account

	name     string   // $0
	pid      ns.Pid   // $$
	params   []string // $1 and on
	options  string   // the letters of set that are on
	funcs    map[string]function
	locals   *frame           // of the function that is running
	globals  frame            // stands in for locals outside any function
	assigned map[string]int   // what each variable that this shell has set is charged at
	onExit   string           // set by trap
	jobs     []*kernel.Proc   // started with &, and not yet waited for
	lastJob  ns.Pid           // $!
	calling  syntax.Command   // the simple command that is running, if one is
	final    *syntax.CallExpr // all that a subshell is to run, if that is one simple command

	// What a variable holds is kept beside it: see package leak.
	secret       leak.Secret // in the words that are being expanded, or the arguments of the command that is running
	paramsSecret leak.Secret // in any of params
	sourceSecret leak.Secret // in the text of the commands themselves, as eval may be given one
	onExitSecret leak.Secret // in onExit

	status      int    // $?
	substituted bool   // a $(...) of the command being expanded has set status
	depth       int    // statements in progress
	loops       int    // in progress, within this function
	effort      int    // since it last yielded
	tested      int    // conditions in progress, in which set -e does not hold
	file        string // the script that is running, for errors
	line        uint   // in that script
}

// main is the program sh.
func (sys *system) main(t *kernel.Task) error {
	sh := &shell{sys: sys, t: t, ctx: t.Context(), name: "sh", pid: t.Pid(), funcs: map[string]function{}}
	_, nested := t.Getenv("SHLVL")
	return sh.live(!nested, func() error { return sh.start(t.Args()[1:]) })
}

// live runs body as the whole life of the shell, and returns the task's exit status.
// The outermost shell of a login may use the reserve of memory.
func (sh *shell) live(outermost bool, body func() error) error {
	sh.account = sh.sys.memory.account(limits.RankOf(sh.t), outermost)
	sh.assigned = map[string]int{}
	defer sh.close()
	err := sh.charge(shellCost)
	if err == nil {
		err = body()
	}
	sh.settle(err)
	if sh.onExit != "" && sh.ctx.Err() == nil {
		status := sh.status
		sh.sourceSecret = sh.onExitSecret
		if err := sh.source("trap", sh.onExit); err == nil {
			sh.status = status
		} else {
			sh.settle(err)
		}
	}
	if sh.ctx.Err() != nil && cmds.NoteOf(sh.ctx) != "interrupt" {
		sh.postJobs(cmds.NoteOf(sh.ctx))
	}
	if sh.status != 0 {
		return kernel.ExitCode(sh.status)
	}
	return nil
}

// settle takes what cut a list of commands short, reports it if it is a fault, and sets the status.
func (sh *shell) settle(err error) {
	_, isJump := err.(jump)
	switch {
	case sh.ctx.Err() != nil:
		sh.status, _ = exitcode.Of(context.Cause(sh.ctx))
	case err != nil && !isJump:
		sh.fail(2, err)
	}
}

// fail reports err and sets the status.
func (sh *shell) fail(status int, err error) {
	place := "sh"
	if _, placed := err.(syntaxError); sh.file != "" && !placed {
		place = fmt.Sprintf("%s:%d", text.Printable(sh.file), sh.line)
	}
	sh.status = status
	if sh.ctx.Err() == nil {
		fmt.Fprintf(cmds.Stream(sh.ctx, sh.t.Stderr()), "%s: %s\n", place, cmds.Explain(err)+hint(err))
	}
}

// hint points out a character that only looks like ASCII in the word that an error quotes. A syntax error has been looked into already.
func hint(err error) string {
	if _, explained := err.(syntaxError); explained {
		return ""
	}
	message := err.Error()
	if _, rest, quotes := strings.Cut(message, `"`); quotes { // %q hides what cannot be seen
		if quoted, err := strconv.QuotedPrefix(`"` + rest); err == nil {
			message, _ = strconv.Unquote(quoted)
		}
	}
	return cmds.Hint(message)
}

// start runs the commands that the arguments of sh call for.
func (sh *shell) start(args []string) error {
	if len(args) == 1 && (args[0] == "-h" || args[0] == "--help") {
		return sh.print(shellCommand.Help())
	}
	args, err := sh.setOptions(args, "ceflsux")
	if err != nil {
		return fmt.Errorf("%w; usage: sh %s", err, usage)
	}
	if err := sh.descend(); err != nil {
		return err
	}
	sh.t.Unsetenv("IFS") // its parent's would break a script
	secret := leak.InVariable(sh.t, leak.Arguments)
	if sh.has('l') {
		sh.readProfile()
	}
	sh.paramsSecret = secret
	switch {
	case sh.has('c') && len(args) == 0:
		return errors.New("-c needs the commands to run")
	case sh.has('c'):
		if len(args) > 1 {
			sh.name, sh.params = args[1], args[2:]
		} else {
			sh.sourceSecret = secret
		}
		return sh.source("", args[0])
	case len(args) > 0 && !sh.has('s'):
		sh.name, sh.params = args[0], args[1:]
		err := sh.sourceFile(args[0])
		if errors.Is(err, ns.ErrNotExist) {
			sh.fail(127, err)
			return nil
		}
		return err
	}
	sh.params = args
	if prompt.IsTerminal(sh.t.Stdin()) {
		return sh.interact()
	}
	return sh.readCommands()
}

// has reports whether an option is on.
func (sh *shell) has(option byte) bool { return strings.IndexByte(sh.options, option) >= 0 }
