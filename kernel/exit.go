package kernel

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// An ExitCode is an exit status that is only a number, for a program that has said what went wrong itself.
type ExitCode int

// Error gives the number, as "exit status 1".
func (c ExitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

// Killed is the exit status of a task that a note ended, and the error of its calls. It is an ns.ErrInterrupted.
type Killed struct{ Note string }

// Error gives the note, as "killed: hangup".
func (k *Killed) Error() string { return "killed: " + k.Note }

// Unwrap returns ns.ErrInterrupted.
func (k *Killed) Unwrap() error { return ns.ErrInterrupted }

// An Exit is the record of a child that has ended.
type Exit struct {
	Pid    ns.Pid
	Name   string
	Status error       // what its program returned, or why it was ended
	Label  label.Label // its last, which protects Name and Status
	shown  label.Label // as others saw it
}

// A family is a task's place in the tree of tasks. Kernel.mu guards it.
type family struct {
	parent   *Task
	children map[*Task]struct{}
	exits    []Exit
	changed  chan struct{} // closed when a child ends; nil if no one waits
}

var (
	errEnded  = ns.ErrNoTask.With("task has ended")
	errGoexit = errors.New("the task's goroutine exited")
)

func (t *Task) adoptedBy(parent *Task) {
	t.parent = parent
	if parent != nil {
		if parent.children == nil {
			parent.children = map[*Task]struct{}{}
		}
		parent.children[t] = struct{}{}
	}
}

// run is the whole life of t's goroutine.
func (t *Task) run(program Program) {
	status := errGoexit
	defer func() { t.exit(status) }()
	defer t.catchPanic()
	status = program(t)
}

// catchPanic, when deferred, turns a panic into the end of t.
func (t *Task) catchPanic() {
	cause := recover()
	if cause == nil {
		return
	}
	t.cancel(fmt.Errorf("panic: %v", cause))
	t.Logf("task %d (%s): panic: %v", t.pid, t.name(), cause)
	for line := range strings.Lines(string(debug.Stack())) {
		t.Logf("\t%s", strings.TrimSuffix(line, "\n"))
	}
}

func (t *Task) kill(note string) { t.cancel(&Killed{note}) }

// exit ends t. If it was killed or has panicked, that takes the place of status.
func (t *Task) exit(status error) {
	t.cancel(errEnded)
	if cause := context.Cause(t.ctx); cause != errEnded {
		status = cause
	}
	t.workers.Wait()
	t.release()
	if rank := limits.RankOf(t); rank == limits.User || rank == limits.Owner { // strangers can end the others at will
		limits.HeapHasShrunk()
	}
	t.status = status
	t.retire(true)
}

// retire takes t out of the system, and if it ever ran leaves its parent a record.
func (t *Task) retire(ran bool) {
	t.k.mu.Lock()
	defer t.k.mu.Unlock()
	delete(t.k.tasks, t.pid)
	t.k.pids.Store(nil)
	for child := range t.children {
		heir := t.parent
		for heir != nil && !heir.knows(child.birthLabel) { // or a wait would tell that the child exists
			heir = heir.parent
		}
		child.adoptedBy(heir)
	}
	if p := t.parent; p != nil {
		delete(p.children, t)
		if ran && len(p.exits) < limits.MaxExits {
			name := strings.Clone(t.name()[:min(len(t.name()), ns.MaxName)])
			p.exits = append(p.exits, Exit{t.pid, name, t.status, t.Label(), t.labelSeenBy(p.pid)})
		}
		if p.changed != nil {
			close(p.changed)
			p.changed = nil
		}
	}
	t.children, t.exits = nil, nil
	close(t.done)
}

// release lets go of all that t holds, even if it was only half made or a device panics.
func (t *Task) release() {
	t.cancel(errEnded)
	safely := func(f func()) {
		defer t.catchPanic()
		f()
	}
	t.mu.Lock()
	space, dot, heldBack := t.space.Load(), t.dot, t.heldBack
	t.dot, t.heldBack, t.cursors = nil, nil, nil
	t.mu.Unlock()
	if t.fds != nil && t.fds.leave(t) {
		for _, o := range t.fds.drain() {
			safely(func() { o.Close() })
		}
	}
	for o := range heldBack {
		safely(func() { o.Close() })
	}
	for f := t.newestFid(); f != nil; f = t.newestFid() {
		safely(f.Close)
	}
	if t.env != nil {
		t.env.leave(t)
	}
	safely(dot.Close)
	if space != nil {
		safely(func() { space.release(t) })
	}
}

// Wait returns the record of the next child to end that Proc.Wait has not collected,
// or ns.ErrNoChild. Like Proc.Wait, it reads something that has the child's label.
func (t *Task) Wait() (Exit, error) { return (&Proc{t, t}).NextExit(t.ctx) }

// NextExit is Wait on behalf of p.
func (p *Proc) NextExit(ctx context.Context) (Exit, error) {
	p.actor.waiting.Add(1)
	defer p.actor.waiting.Add(-1)
	for {
		if err := p.control(); err != nil {
			return Exit{}, err
		}
		exit, changed, err := p.target.takeExit()
		if changed == nil {
			if err == nil {
				err = p.actor.readExitStatus(exit.Label, exit.shown)
			}
			if err != nil {
				return Exit{}, err
			}
			return exit, nil
		}
		select {
		case <-changed:
		case <-p.target.done:
		case <-ctx.Done():
			return Exit{}, context.Cause(ctx)
		}
	}
}

// takeExit returns a record, or else a channel to wait on, or else an error.
func (t *Task) takeExit() (Exit, <-chan struct{}, error) {
	t.k.mu.Lock()
	defer t.k.mu.Unlock()
	switch {
	case len(t.exits) > 0:
		exit := t.exits[0]
		t.exits = slices.Delete(t.exits, 0, 1)
		return exit, nil, nil
	case len(t.children) == 0:
		return Exit{}, nil, ns.ErrNoChild
	case t.changed == nil:
		t.changed = make(chan struct{})
	}
	return Exit{}, t.changed, nil
}

// Wait waits until p has ended and released all that it held, and returns its exit status.
// The status has p's last label, so the caller's is raised to it; if that rose, the caller needs p's clearance.
func (p *Proc) Wait() error {
	t := p.actor
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	select {
	case <-p.target.done:
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	}
	t.k.mu.Lock()
	t.exits = slices.DeleteFunc(t.exits, func(e Exit) bool { return e.Pid == p.target.pid })
	t.k.mu.Unlock()
	if err := t.readExitStatus(p.target.Label(), p.target.labelSeenBy(t.pid)); err != nil {
		return err
	}
	return p.target.status
}

// Done returns a channel that is closed when p has ended.
func (p *Proc) Done() <-chan struct{} { return p.target.done }

// HasEnded reports whether Done is closed.
func (p *Proc) HasEnded() bool {
	select {
	case <-p.target.done:
		return true
	default:
		return false
	}
}
