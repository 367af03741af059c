package boot

import (
	"cmp"
	"context"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/sh"
)

// init is the first task. It starts the others, says so on up, and then reports those that fail.
func (s *System) init(t *kernel.Task, up chan<- error) error {
	if err := s.buildOwn(t); err != nil {
		return err
	}
	if err := s.startServers(t); err != nil {
		return err
	}
	for _, task := range s.firmware.tasks {
		if _, err := s.startFirmware(t, task); err != nil {
			return err
		}
	}
	if s.terminal != nil {
		console := s.terminal.Console(sh.Programs()["sh"]) // with an allowance of its own, which logins cannot use up
		if _, err := s.StartUser(t, settings.Owner, kernel.Attr{Args: []string{"console"}}, console); err != nil {
			return err
		}
	}
	if err := s.startTrial(t); err != nil {
		return err
	}
	up <- nil
	for {
		exit, err := t.Wait()
		if err != nil {
			<-t.Context().Done()
			return nil
		}
		// Init may release any secret, so it must see for itself that it does not.
		if exit.Status != nil && exit.Public() && ns.ErrnoOf(exit.Status) != ns.ErrInterrupted {
			t.Logf("task %d (%s): %v", exit.Pid, exit.Name, exit.Status)
			s.taskFailed(exit)
		}
	}
}

// startFirmware starts a task that the option Task asked for.
func (s *System) startFirmware(init *kernel.Task, task firmwareTask) (*kernel.Proc, error) {
	attr := task.attr
	if len(attr.Args) == 0 {
		attr.Args = []string{"firmware"}
	}
	log, err := init.NewFile("kmesg", label.Public(), logStream{s.Kernel})
	if err != nil {
		return nil, err
	}
	defer log.Close()
	attr.FDs, attr.Files = kernel.Empty, []*kernel.File{log, log, log}
	if attr.User != "" {
		return s.StartUser(init, attr.User, attr, task.program)
	}
	attr.Priv = cmp.Or(attr.Priv, ns.HostOwner)
	attr.Principals = cmp.Or(attr.Principals, new(label.Principals))
	if attr.Priv == ns.None && attr.Namespace == kernel.Copy && attr.NamespaceFile == "" {
		attr.NamespaceFile = bootRole.builtin() // a copy of init's would carry init's attach privilege
	}
	return init.Spawn(attr, task.program)
}

// A logStream is empty to read, and makes each line written to it a kernel message.
type logStream struct{ k *kernel.Kernel }

func (logStream) Read(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, nil }
func (logStream) Close() error                                                { return nil }

func (l logStream) Write(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	for line := range strings.Lines(string(p)) {
		l.k.Logf("%s", strings.TrimRight(line, "\r\n"))
	}
	return len(p), nil
}
