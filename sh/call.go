package sh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/sh/exitcode"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

// call runs a simple command.
func (sh *shell) call(call *syntax.CallExpr, redirs []*syntax.Redirect) error {
	sh.substituted = false
	args, err := sh.arguments(call.Args)
	if err != nil {
		return err
	}
	argsSecret := sh.secret
	if slices.Equal(args, []string{"exec"}) {
		return sh.succeed(sh.redirectForGood(redirs))
	}
	sh.calling = call
	defer func() { sh.calling = nil }()
	final := call == sh.final
	if final { // it must not hold on to a pipe or a login's output that it has been turned away from
		if err := sh.redirectForGood(redirs); err != nil {
			return err
		}
		redirs = nil
	}
	return sh.redirected(redirs, func() error {
		var saved frame
		defer sh.restore(&saved)
		for _, a := range call.Assigns {
			sh.secret = sh.sourceSecret
			value, err := sh.value(cmp.Or(a.Value, new(syntax.Word)).Parts)
			if err == nil && len(args) > 0 {
				err = sh.save(&saved, a.Name.Value)
			}
			if err != nil {
				return err
			}
			if err := sh.setVariable(a.Name.Value, value); err != nil {
				return err
			}
		}
		if len(args) > 0 {
			sh.secret = argsSecret
			return sh.run(args, final)
		}
		if !sh.substituted {
			sh.status = 0
		}
		return nil
	})
}

// arguments expands a command's words. The assignments of local and export are not split.
func (sh *shell) arguments(words []*syntax.Word) (args []string, _ error) {
	if len(words) == 0 || words[0].Lit() != "local" && words[0].Lit() != "export" {
		return sh.fields(words)
	}
	for i, word := range words {
		var more []string
		var err error
		if start, ok := word.Parts[0].(*syntax.Lit); ok && strings.Contains(start.Value, "=") {
			name, value, _ := strings.Cut(start.Value, "=")
			value, err = sh.value(append([]syntax.WordPart{&syntax.Lit{Value: value}}, word.Parts[1:]...))
			more = []string{name + "=" + value}
		} else {
			more, err = sh.fields(words[i : i+1])
		}
		if err != nil {
			return nil, err
		}
		args = append(args, more...)
	}
	return args, nil
}

// run runs a function, a builtin or a program. If it is the shell's final act, a program runs in the shell's own task.
func (sh *shell) run(args []string, final bool) error {
	if sh.has('x') {
		quoted := make([]string, len(args))
		for i, arg := range args {
			quoted[i] = cmds.Quote(arg)
		}
		fmt.Fprintf(cmds.Stream(sh.ctx, sh.t.Stderr()), "+ %s\n", text.Printable(strings.Join(quoted, " ")))
	}
	if f, ok := sh.funcs[args[0]]; ok {
		return sh.function(f, args[1:])
	}
	return sh.runCommand(args, final)
}

// runCommand is run for all but functions.
func (sh *shell) runCommand(args []string, final bool) error {
	if b := findBuiltin(args...); b != nil {
		return sh.runBuiltin(b, args)
	}
	if err := leak.MarkVariable(sh.t, leak.Arguments, sh.secret); err != nil && sh.t.IsLogin() { // the kernel guards any other
		return err
	}
	if c := sh.sys.commands[args[0]]; c.InShell {
		status := c.Call(sh.ctx, sh.t, args[1:], sh.charge)
		sh.status, _ = exitcode.Of(status)
		if status == cmds.BrokenPipe && !sh.has('i') {
			return jump{kind: exiting} // or a loop that prints would outlive its reader
		}
		return nil
	}
	start := sh.spawn
	if final {
		start = sh.become
	}
	if err := start(args); err != nil {
		status, err := cmds.StartError(args[0], err)
		if sh.has('i') && sh.file == "" && status == 127 && !strings.Contains(args[0], "/") {
			err = fmt.Errorf("%w; help lists the commands", err)
		}
		sh.fail(int(status), err)
	}
	return nil
}

// spawn runs a program in a child task, and waits for it.
func (sh *shell) spawn(args []string) error {
	p, err := sh.t.Exec(args[0], sh.attr(args, streams{}))
	if err == nil {
		sh.record(args[0], cmds.Await(sh.ctx, sh.t, p)[0])
	}
	return err
}

// become runs a program in the shell's own task.
func (sh *shell) become(args []string) error {
	program, err := sh.t.Become(args[0], args)
	if err == nil {
		sh.record(args[0], program(sh.t))
	}
	return err
}

// record sets the status from a child's, and says what a number cannot.
func (sh *shell) record(name string, exit error) {
	status, complete := exitcode.Of(exit)
	sh.status = status
	if !complete {
		fmt.Fprintf(cmds.Stream(sh.ctx, sh.t.Stderr()), "%s: %s\n", text.Printable(name), cmds.Explain(exit))
	}
}

// await waits for subshells, and takes the status of the last, or with pipefail of the last that failed.
func (sh *shell) await(children ...*kernel.Proc) {
	failed := 0
	for _, exit := range cmds.Await(sh.ctx, sh.t, children...) {
		sh.record("sh", exit)
		failed = cmp.Or(sh.status, failed)
		if sh.has(pipefail) {
			sh.status = failed
		}
	}
}

// A function is one that the user has defined.
type function struct {
	*syntax.FuncDecl
	secret leak.Secret // in its text
}

func (sh *shell) function(f function, args []string) error {
	defer sh.useParams(args)()
	defer sh.useSource(f.secret)()
	locals, loops := sh.locals, sh.loops
	sh.locals, sh.loops = new(frame), 0
	err := sh.stmt(f.Body)
	sh.restore(sh.locals)
	sh.locals, sh.loops = locals, loops
	if err == (jump{kind: returning}) {
		return nil
	}
	return err
}

// useSource says which secret the text of the commands to come holds, until undo is called.
func (sh *shell) useSource(secret leak.Secret) (undo func()) {
	before := sh.sourceSecret
	sh.sourceSecret = secret
	return func() { sh.sourceSecret = before }
}

// useParams makes the running command's arguments the parameters, until undo is called.
func (sh *shell) useParams(args []string) (undo func()) {
	params, secret := sh.params, sh.paramsSecret
	sh.params, sh.paramsSecret = args, sh.secret
	return func() { sh.params, sh.paramsSecret = params, secret }
}
