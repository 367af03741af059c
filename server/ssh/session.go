package ssh

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/exitcode"
)

// hangupTime is how long a shell or a subsystem has to end by itself after a hang-up.
const hangupTime = 3 * time.Second

// A session is one channel, and the user's task that serves it.
type session struct {
	*connection
	channel   *channel
	term      Terminal // nil without a terminal
	stderr    *output
	forwarded bool // by ssh -L, so that it is a bare stream
	wantsTTY  bool
	noEcho    bool
	columns   uint32
	variables map[string]string // that the client has asked for
	notes     chan string       // for the shell; nil unless one has been launched
	launched  bool
	running   sync.WaitGroup
}

// launch runs program as the user, and closes the channel when it ends.
func (s *session) launch(name string, program kernel.Program) {
	s.launched = true
	s.running.Add(1)
	s.task.Go(func() {
		defer s.running.Done()
		defer s.channel.raw.Close() // the client answers when it has passed all output on, however long that takes
		couldSave := !s.cannotSave.Load()
		p, err := s.Start(s.task, s.user, kernel.Attr{Args: []string{name}, Env: kernel.Empty, FDs: kernel.Empty}, program)
		if err == nil {
			err = p.Wait()
		}
		if unsaved := s.commit(); unsaved != nil && couldSave { // one that began later can have changed nothing
			err = fmt.Errorf("kyu: the last changes are not safe on the card: %w", unsaved)
		}
		s.report(err)
	})
}

// commit makes all of the store durable, since a user who is told that a session has ended may pull the plug.
func (s *session) commit() error {
	store, err := s.task.Lookup(s.task.Context(), settings.Path(""))
	if err != nil {
		return err
	}
	defer store.Close()
	err = store.Sync(s.task.Context())
	s.cannotSave.Store(err != nil && s.task.Context().Err() == nil)
	return err
}

// report tells the client how the session ended.
func (s *session) report(exit error) {
	if s.forwarded {
		return
	}
	status, complete := exitcode.Of(exit)
	if !complete {
		s.stderr.Write(s.channel.hungUp, ns.Caller{}, []byte(text.Printable(exit.Error())+"\r\n"), 0)
	}
	s.stderr.finish(s.channel.hungUp)
	s.reportSignal(exit)
	s.channel.raw.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{uint32(status)}))
}

// A service is a subsystem, with a name for its task.
type service struct {
	name  string
	serve Subsystem
}

// launchSubsystem kills one that outstays its client, as one does that is waiting for a device and not for the channel.
func (s *session) launchSubsystem(sub service) {
	s.launch(sub.name, func(t *kernel.Task) error {
		self, err := t.Proc(t.Pid())
		if err != nil {
			return err
		}
		stop := context.AfterFunc(s.channel.hungUp, func() {
			if t.Sleep(hangupTime) == nil {
				self.Kill()
			}
		})
		defer stop()
		return sub.serve(t, s.channel)
	})
}

func (s *session) launchShell(args ...string) {
	if s.wantsTTY {
		s.term = s.NewTerminal(s.channel)
		s.term.SetWidth(int(s.columns))
		s.term.SetEcho(!s.noEcho)
	}
	s.notes = make(chan string, limits.MaxNotes)
	s.launch("session", func(t *kernel.Task) error { return s.runShell(t, args) })
}

// streams returns the standard files, and a function that waits until what was written to them has been sent.
// They have the label read=USER: whatever the user may know, and nothing else, can be sent to the client.
func (s *session) streams(t *kernel.Task) (files []*kernel.File, drain func(context.Context), _ error) {
	secrets := t.Principals().Secrets()
	if s.term != nil {
		f, err := t.NewFile(prompt.TerminalName, secrets, s.term)
		return []*kernel.File{f, f, f}, s.term.Drain, err
	}
	stdout := newOutput(s.channel, s.channel)
	for i, stream := range []ns.Handle{newInput(s.channel), stdout, s.stderr} {
		f, err := t.NewFile([]string{"stdin", "stdout", "stderr"}[i], secrets, stream)
		if err != nil {
			return nil, nil, err
		}
		files = append(files, f)
	}
	return files, stdout.finish, nil
}

// runShell is the program of the session's task. It outlives the shell, to tell it when the client has gone.
func (s *session) runShell(t *kernel.Task, args []string) error {
	files, drain, err := s.streams(t)
	if err = cmp.Or(err, s.setVariables(t)); err != nil {
		return err
	}
	if _, err := t.Stat(settings.Profile); err == nil { // a firmware's own sh need not know the option
		args = slices.Insert(args, 1, "-l")
	}
	start := func() (*kernel.Proc, error) {
		return t.Exec(args[0], kernel.Attr{Args: args, FDs: kernel.Empty, Files: files})
	}
	var shell *kernel.Proc
	if s.term != nil {
		shell, err = s.term.Attend(t, start)
	} else {
		shell, err = start()
	}
	if err != nil {
		return err
	}
	s.passNotes(t, shell)
	dismiss(t, shell)
	err = shell.Wait()
	drain(t.Context())
	return err
}

// passNotes posts the client's signals to the shell, until one of the two has gone.
func (s *session) passNotes(t *kernel.Task, shell *kernel.Proc) {
	for {
		select {
		case note := <-s.notes:
			shell.Post(note)
		case <-shell.Done():
			return
		case <-s.channel.hungUp.Done():
			return
		case <-t.Context().Done():
			return
		}
	}
}

// dismiss ends the shell, which passes the note on to all that the user has not detached.
func dismiss(t *kernel.Task, shell *kernel.Proc) {
	shell.Post("hangup")
	grace, cancel := context.WithTimeout(t.Context(), hangupTime)
	defer cancel()
	select {
	case <-shell.Done():
	case <-grace.Done():
		shell.Kill()
	}
}
