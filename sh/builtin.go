package sh

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

// A builtin is a command that works on the shell itself.
type builtin struct {
	name, usage, summary string
	run                  func(sh *shell, args []string) error
}

var builtins []builtin

func init() { // not an initializer, since eval leads back here
	builtins = []builtin{
		{":", "", "do nothing", func(sh *shell, _ []string) error { return sh.succeed(nil) }},
		{".", "FILE [ARG...]", "run a script in this shell", (*shell).dot},
		{"source", "FILE [ARG...]", "the same as .", (*shell).dot},
		{"command", "[-v] NAME [ARG...]", "run a command and not a function of its name; -v says what the name is", (*shell).command},
		{"eval", "[WORD...]", "run the words as commands", (*shell).eval},
		{"exec", "[COMMAND [ARG...]]", "run a command and exit; without one, keep the redirections", (*shell).exec},
		{"exit", "[STATUS]", "end the shell", leave(exiting)},
		{"return", "[STATUS]", "end a function or a script", leave(returning)},
		{"break", "[LOOPS]", "leave a loop", leaveLoop(breaking)},
		{"continue", "[LOOPS]", "start the next turn of a loop", leaveLoop(continuing)},
		{"set", "[-+efux] [-+o OPTION] [--] [ARG...]", "set options or parameters, or show the variables", (*shell).set},
		{"shift", "[COUNT]", "drop the first parameters", (*shell).shift},
		{"unset", "[-f] NAME...", "remove variables, or functions", (*shell).unset},
		{"local", "NAME[=VALUE]...", "give a function variables of its own", (*shell).local},
		{"read", "[-r] [NAME...]", "read a line into variables", (*shell).read},
		{"wait", "[PID...]", "wait for commands that were started with &", (*shell).wait},
		{"trap", "COMMANDS EXIT", "run commands when the shell exits", (*shell).trap},
	}
}

// exportVariables is sh's export. Children get every variable anyway, so it only assigns.
var exportVariables = builtin{name: "export", run: func(sh *shell, args []string) error { return sh.succeed(sh.assign(args)) }}

// findBuiltin returns the builtin that args call for, or nil. An export of anything but variables is the one in /bin.
func findBuiltin(args ...string) *builtin {
	notVariable := func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		return !syntax.ValidName(name)
	}
	if args[0] == "export" && len(args) > 1 && !slices.ContainsFunc(args[1:], notVariable) {
		return &exportVariables
	}
	if i := slices.IndexFunc(builtins, func(b builtin) bool { return b.name == args[0] }); i >= 0 {
		return &builtins[i]
	}
	return nil
}

// A failure is an error of a builtin's that only sets the status.
type failure struct{ error }

func (sh *shell) runBuiltin(b *builtin, args []string) error {
	if len(args) == 2 && (args[1] == "-h" || args[1] == "--help") && b.name != ":" {
		return sh.succeed(sh.print(b.command().Help()))
	}
	err := b.run(sh, args[1:])
	if f, ok := err.(failure); ok {
		sh.fail(1, fmt.Errorf("%s: %s", b.name, cmds.Explain(f.error)))
		return nil
	}
	return err
}

func (b builtin) command() cmds.Command {
	return cmds.Command{Name: b.name, Usage: b.usage, Summary: b.summary}
}

func (sh *shell) print(text string) error {
	_, err := io.WriteString(cmds.Stream(sh.ctx, sh.t.Stdout()), text)
	return err
}

// succeed sets the status to 0 if err is nil, and returns err.
func (sh *shell) succeed(err error) error {
	if err == nil {
		sh.status = 0
	}
	return err
}

// number returns the one number in args, or otherwise if there is none.
func number(args []string, otherwise int) (int, error) {
	if len(args) == 0 {
		return otherwise, nil
	}
	n, err := strconv.ParseUint(args[0], 10, 31)
	if err != nil || len(args) > 1 {
		return 0, fmt.Errorf("%.40q is not a number", strings.Join(args, " "))
	}
	return int(n), nil
}

// leave returns the builtin exit or return.
func leave(kind jumpKind) func(*shell, []string) error {
	return func(sh *shell, args []string) error {
		status, err := number(args, sh.status)
		if err != nil {
			return err
		}
		sh.status = status & 0xff
		return jump{kind: kind}
	}
}

// leaveLoop returns the builtin break or continue.
func leaveLoop(kind jumpKind) func(*shell, []string) error {
	return func(sh *shell, args []string) error {
		n, err := number(args, 1)
		if err != nil {
			return err
		} else if sh.loops == 0 || n == 0 {
			return failure{errors.New("there is no such loop")}
		}
		sh.status = 0
		return jump{kind, min(n, sh.loops)}
	}
}

func (sh *shell) dot(args []string) error {
	if len(args) == 0 {
		return errors.New("usage: . FILE [ARG...]")
	} else if len(args) > 1 {
		defer sh.useParams(args[1:])()
	}
	if err := sh.sourceFile(args[0]); err != (jump{kind: returning}) {
		return err
	}
	return nil
}

func (sh *shell) eval(args []string) error {
	defer sh.useSource(sh.secret)()
	return sh.source("", strings.Join(args, " "))
}

func (sh *shell) exec(args []string) error {
	if i := slices.IndexFunc(args, func(arg string) bool { return arg != "exec" }); i >= 0 {
		sh.onExit = ""
		final := !sh.has('i') // an interactive shell has taken over its task's notes
		return cmp.Or[error](sh.runCommand(args[i:], final), jump{kind: exiting})
	}
	return sh.succeed(nil)
}

func (sh *shell) command(args []string) error {
	switch {
	case len(args) == 0:
		return sh.succeed(nil)
	case sh.depth >= maxDepth:
		return errTooDeep
	case args[0] != "-v":
		sh.depth++
		defer func() { sh.depth-- }()
		return sh.runCommand(args, false)
	}
	sh.status = 0
	for _, name := range args[1:] {
		if sh.funcs[name].FuncDecl == nil && findBuiltin(name) == nil {
			if !strings.Contains(name, "/") {
				name = "/bin/" + name
			}
			if st, err := sh.t.Stat(name); err != nil || st.Mode.IsDir() || st.Mode&0o111 == 0 {
				sh.status = 1
				continue
			}
		}
		if err := sh.print(text.Printable(name) + "\n"); err != nil {
			return err
		}
	}
	return nil
}

func (sh *shell) shift(args []string) error {
	n, err := number(args, 1)
	if err != nil {
		return err
	} else if n > len(sh.params) {
		return failure{fmt.Errorf("there are only %d parameters", len(sh.params))}
	}
	sh.params = sh.params[n:]
	return sh.succeed(nil)
}

func (sh *shell) unset(args []string) error {
	remove := sh.unsetVariable
	if len(args) > 0 && args[0] == "-f" {
		remove, args = func(name string) error { return sh.define(name, nil) }, args[1:]
	} else if len(args) > 0 && args[0] == "-v" {
		args = args[1:]
	}
	for _, name := range args {
		if err := remove(name); err != nil {
			return failure{err}
		}
	}
	return sh.succeed(nil)
}

// assign carries out those of args that are NAME=VALUE.
func (sh *shell) assign(args []string) error {
	for _, arg := range args {
		if name, value, ok := strings.Cut(arg, "="); ok {
			if err := sh.setVariable(name, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (sh *shell) local(args []string) error {
	if sh.locals == nil {
		return failure{errors.New("not in a function")}
	}
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		if err := sh.save(sh.locals, name); err != nil {
			return err
		}
	}
	return sh.succeed(sh.assign(args))
}

func (sh *shell) read(names []string) error {
	raw := len(names) > 0 && names[0] == "-r"
	if raw {
		names = names[1:]
	}
	if len(names) == 0 {
		names = []string{"REPLY"}
	}
	for _, name := range names {
		if !syntax.ValidName(name) {
			return failure{fmt.Errorf("%.40q cannot be a variable's name", name)}
		}
	}
	line, err := sh.readLine(raw)
	if err != nil && err != io.EOF {
		return failure{err}
	}
	sh.secret = leak.In(sh.t, sh.t.Stdin())
	for i, value := range sh.separators().splitLine(line, raw, len(names)) {
		if err := sh.setVariable(names[i], value); err != nil {
			return err
		}
	}
	sh.status = 0
	if err == io.EOF {
		sh.status = 1
	}
	return nil
}

// continues reports whether a line ends in a backslash that is not itself quoted.
func continues(line string) bool { return (len(line)-len(strings.TrimRight(line, `\`)))%2 == 1 }

// readLine returns a line without its end. Unless raw is set, a backslash at the end joins the next to it.
func (sh *shell) readLine(raw bool) (string, error) {
	for line := ""; len(line) <= prompt.MaxLine; {
		more, err := prompt.ReadLine(sh.ctx, sh.t.Stdin(), prompt.Request{})
		more = text.Line([]byte(more))
		if raw || err != nil || !continues(more) {
			return line + more, err
		}
		line += strings.TrimSuffix(more, `\`)
	}
	return "", prompt.ErrTooLong
}

func (sh *shell) wait(args []string) error {
	jobs := slices.Clone(sh.jobs)
	if len(args) > 0 {
		jobs = nil
	}
	for _, arg := range args {
		i := slices.IndexFunc(sh.jobs, func(p *kernel.Proc) bool { return fmt.Sprint(p.Pid()) == arg })
		if i < 0 {
			sh.fail(127, fmt.Errorf("wait: %.40s is not a job of this shell", arg))
			return nil
		}
		jobs = append(jobs, sh.jobs[i])
	}
	for _, p := range jobs {
		select {
		case <-p.Done():
		case <-sh.ctx.Done():
			return nil
		}
		sh.record("sh", p.Wait())
		sh.jobs = slices.DeleteFunc(sh.jobs, func(job *kernel.Proc) bool { return job == p })
	}
	if len(args) == 0 {
		sh.status = 0
	}
	return nil
}

func (sh *shell) trap(args []string) error {
	isExit := func(event string) bool { return event == "EXIT" || event == "0" }
	if len(args) > 1 && slices.ContainsFunc(args[1:], isExit) { // whatever else is listed, so that the script still tidies up
		if err := sh.keep(len(args[0]) - len(sh.onExit)); err != nil {
			return err
		}
		sh.onExit, sh.onExitSecret = args[0], sh.secret
		if args[0] == "-" {
			sh.onExit = ""
		}
	}
	if len(args) != 2 || !isExit(args[1]) {
		return failure{errors.New("only EXIT can be trapped: trap COMMANDS EXIT")}
	}
	return sh.succeed(nil)
}
