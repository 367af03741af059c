package sh

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// interact runs commands from a terminal. Neither a fault nor an interrupt ends the shell.
func (sh *shell) interact() error {
	sh.options += "i"
	notes := watchNotes(sh.t)
	for {
		var lines uint
		sh.ctx = notes.nextCommand()
		err := sh.readCommand(&lines)
		j, _ := err.(jump)
		_, unread := err.(inputError)
		switch {
		case notes.life.Err() != nil:
			sh.ctx = notes.life
			return nil
		case j.kind == exiting, unread && errors.Is(err, io.EOF):
			return nil
		case unread && errors.Is(err, ns.ErrHungUp):
			sh.postJobs("hangup")
			return nil
		case unread && errors.Is(err, ns.ErrInterrupted):
			sh.status = 130
		case unread && !errors.Is(err, prompt.ErrTooLong):
			return err
		default:
			sh.settle(err)
		}
	}
}

// A noteWatcher turns notes into the end of a context: "interrupt" that of one command, and others that of the shell.
type noteWatcher struct {
	life context.Context

	mu        sync.Mutex
	interrupt context.CancelCauseFunc
}

func watchNotes(t *kernel.Task) *noteWatcher {
	life, end := context.WithCancelCause(t.Context())
	w := &noteWatcher{life: life, interrupt: func(error) {}}
	notes := t.Notes()
	t.Go(func() {
		defer end(nil)
		for {
			select {
			case <-life.Done():
				return
			case note := <-notes:
				if note != "interrupt" {
					end(&kernel.Killed{Note: note})
				}
				w.mu.Lock()
				w.interrupt(&kernel.Killed{Note: note})
				w.mu.Unlock()
			}
		}
	})
	return w
}

func (w *noteWatcher) nextCommand() (ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.interrupt(nil)
	ctx, w.interrupt = context.WithCancelCause(w.life)
	return ctx
}
