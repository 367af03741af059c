package sh

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/exitcode"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/kernel/sh/internal/cmds"
)

// call runs a simple command.
func (sh *shell) call(call *syntax.CallExpr, redirs []*syntax.Redirect) error {
	sh.substituted = false
	args, err := sh.fields(call.Args)
	if err != nil {
		return err
	}
	if slices.Equal(args, []string{"exec"}) {
		return sh.redirectForGood(redirs)
	}
	return sh.redirected(redirs, func() error {
		var saved frame
		defer sh.restore(&saved)
		for _, a := range call.Assigns {
			value, err := sh.text(a.Value, literal)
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
			return sh.run(args)
		}
		if !sh.substituted {
			sh.status = 0
		}
		return nil
	})
}

// run runs a function, a builtin or a program.
func (sh *shell) run(args []string) error {
	if sh.has('x') {
		quoted := make([]string, len(args))
		for i, arg := range args {
			quoted[i] = cmds.Quote(arg)
		}
		fmt.Fprintf(cmds.Writer(sh.ctx, sh.t.Stderr()), "+ %s\n", text.Printable(strings.Join(quoted, " ")))
	}
	if f := sh.funcs[args[0]]; f != nil {
		return sh.function(f, args[1:])
	}
	if b := sh.builtin(args); b != nil {
		return sh.runBuiltin(b, args)
	}
	if c := sh.sys.commands[args[0]]; c.InShell {
		status := c.Call(sh.ctx, sh.t, args[1:])
		if sh.status, _ = exitcode.Of(status); status == cmds.BrokenPipe && !sh.has('i') {
			return jump{kind: exiting} // or a loop that prints would outlive its reader
		}
		return nil
	}
	p, err := sh.t.Exec(args[0], sh.attr(args, streams{}))
	if err != nil {
		status, err := cmds.StartError(args[0], err)
		sh.fail(int(status), err)
		return nil
	}
	sh.record(args[0], cmds.Await(sh.ctx, sh.t, p)[0])
	return nil
}

// record sets the status from a child's, and says what a number cannot.
func (sh *shell) record(name string, exit error) {
	status, complete := exitcode.Of(exit)
	if sh.status = status; !complete {
		fmt.Fprintf(cmds.Writer(sh.ctx, sh.t.Stderr()), "%s: %s\n", text.Printable(name), cmds.Explain(exit))
	}
}

// await waits for subshells, and takes the status of the last.
func (sh *shell) await(children ...*kernel.Proc) {
	for _, exit := range cmds.Await(sh.ctx, sh.t, children...) {
		sh.record("sh", exit)
	}
}

func (sh *shell) function(f *syntax.FuncDecl, args []string) error {
	params, locals, loops := sh.params, sh.locals, sh.loops
	sh.params, sh.locals, sh.loops = args, new(frame), 0
	err := sh.stmt(f.Body)
	sh.restore(sh.locals)
	sh.params, sh.locals, sh.loops = params, locals, loops
	if err == (jump{kind: returning}) {
		return nil
	}
	return err
}

// A frame holds the values that variables are to have again when a function or a command ends.
type frame struct {
	saved  map[string]*string // nil for one that was not set
	params int                // what set has been charged for the function's parameters
}

func (sh *shell) save(f *frame, name string) error {
	if _, done := f.saved[name]; done {
		return nil
	}
	value, set := sh.t.Getenv(name)
	if err := sh.keep(wordsCost([]string{name, value})); err != nil {
		return err
	}
	if f.saved == nil {
		f.saved = map[string]*string{}
	}
	if f.saved[name] = nil; set {
		f.saved[name] = &value
	}
	return nil
}

func (sh *shell) restore(f *frame) {
	sh.keep(-f.params)
	for name := range f.saved {
		sh.t.Unsetenv(name) // all first, to make room
	}
	for name, value := range f.saved {
		sh.keep(-wordsCost([]string{name, *cmp.Or(value, new(string))}))
		if value == nil {
			continue
		}
		if err := sh.setVariable(name, *value); err != nil {
			sh.fail(1, err)
		}
	}
}
