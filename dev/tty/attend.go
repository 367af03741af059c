package tty

import (
	"slices"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Attend starts the program that the terminal's keys interrupt. The attendant, its parent,
// is who posts the notes and looks for completions.
func (t *Terminal) Attend(attendant *kernel.Task, start func() (*kernel.Proc, error)) (*kernel.Proc, error) {
	t.mu.Lock()
	t.attendant, t.program, t.shells = attendant, nil, nil
	t.mu.Unlock()
	p, err := start()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.program = p
	return p, err
}

// addShell makes a task that asks for a command the one to interrupt.
func (t *Terminal) addShell(pid ns.Pid) {
	t.shells = slices.DeleteFunc(t.shells, func(p *kernel.Proc) bool { return p.Pid() == pid || p.HasEnded() })
	if t.attendant == nil {
		return
	}
	if p, err := t.attendant.Proc(pid); err == nil {
		t.shells = append(t.shells, p)
	}
}

// interrupt acts on Ctrl-C, which the innermost shell passes on to its foreground tasks,
// and on Ctrl-\, which kills that shell and all that it started.
func (t *Terminal) interrupt(key byte) {
	clear(t.keys)
	t.keys, t.ready = nil, nil
	mark := "^" + string(rune(key|'@'))
	if l := t.line; l != nil {
		l.interrupted = true
		t.leaveLine(mark)
		if l.Kind == prompt.Command && key == ctrl('C') {
			return // nothing is in the foreground, and a late note would stop the next command
		}
	} else {
		t.print(mark + "\n")
	}
	target := t.program
	if t.shells = slices.DeleteFunc(t.shells, (*kernel.Proc).HasEnded); len(t.shells) > 0 {
		target = t.shells[len(t.shells)-1]
	}
	switch {
	case target == nil:
	case key == ctrl('C'):
		target.Post("interrupt")
	default:
		target.PostAll("kill")
	}
}
