// Kyu works with the files of a Kyu machine, from Linux or macOS. Run "kyu help" for its commands.
//
// Read main.go first, which runs a command line, and then command.go, which has the table of commands.
// The commands are in look.go, change.go, cp.go, store.go, backup.go, update.go and mount.go;
// connect.go finds the machine for them.
// Under internal, remote speaks 9P and fusefs serves a mount.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/cmd/internal/sshkey"
	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/text"
)

// Exit statuses.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	os.Exit(run(ctx, world{os.Stdin, os.Stdout, os.Stderr, os.Getenv, sshkey.AskTerminal}, os.Args[1:]))
}

// A world is what the program takes from its surroundings.
type world struct {
	in       io.Reader
	out, err io.Writer
	getenv   func(string) string
	ask      func(ctx context.Context, prompt string) (string, error) // reads a passphrase from the user
}

// A session is one run of one command.
type session struct {
	world
	ctx     context.Context // is done once the user interrupts
	machine login.Flags
	conn    *remote.Conn       // set by connect
	bar     *transfer.Progress // of a job, or nil
	job     *fileop.Job        // set by newJob
	command *command
	failed  bool // something has been reported, so the exit status is a failure
}

// A usageError says that the command line is wrong. It is shown with the command's usage.
type usageError string

func (e usageError) Error() string { return string(e) }

// run carries out a command line and returns its exit status.
func run(ctx context.Context, w world, args []string) int {
	s := &session{world: w, ctx: ctx}
	act, args, err := s.parse(args)
	if err == nil {
		err = s.command.checkCount(args)
	}
	if err == nil {
		err = act(s, args)
	}
	if s.job != nil {
		for _, notice := range s.job.Result().Notices() {
			s.print(errors.New(notice))
		}
	}
	if s.conn != nil {
		s.conn.Close()
	}
	_, misuse := errors.AsType[usageError](err)
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		describe(w.out, s.command)
		return 0
	case misuse:
		s.report(err)
		fmt.Fprintln(w.err, s.command.usage())
		return exitUsage
	case ctx.Err() != nil && (err != nil || s.failed):
		return exitInterrupted
	case err != nil:
		s.report(err)
	}
	if s.failed {
		return exitFailure
	}
	return 0
}

// report prints a failure, unless an interrupt is its cause.
func (s *session) report(err error) {
	s.failed = true
	if s.ctx.Err() == nil {
		s.bar.Aside(func() { s.print(err) })
	}
}

// print writes an error to standard error. Names in it may come from the server, which must not drive the terminal.
func (s *session) print(err error) {
	message := err.Error()
	if e, ok := err.(*fs.PathError); ok && e.Op == "use" { // which says nothing
		message = strings.TrimPrefix(e.Path, ":") + ": " + e.Err.Error()
	}
	lines := strings.Split(message, "\n")
	for i := range lines {
		lines[i] = text.Printable(lines[i])
	}
	fmt.Fprintf(s.err, "kyu: %s\n", strings.Join(lines, "\n"))
}

// each connects and calls do for each name. It goes on after a failure, unless the connection is lost.
func (s *session) each(names []string, do func(name string) error) error {
	if err := s.connect(0); err != nil {
		return err
	}
	for _, name := range names {
		if err := s.tolerate(do(machineName(name))); err != nil {
			return err
		}
	}
	return nil
}

// tolerate reports a failure that the command can go on after, and returns one that it cannot.
func (s *session) tolerate(err error) error {
	if err == nil || errors.Is(err, remote.ErrLost) {
		return err
	}
	if errors.Unwrap(err) != fileop.ErrIncomplete { // which adds nothing to the causes that have been reported
		s.report(err)
	}
	return nil
}

// unlessMissing drops the error that a file does not exist, as when it was removed after it was listed.
func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// machineName cleans a name on the machine. Only cp needs the colon before it, but all commands allow it.
func machineName(arg string) string { return remote.Clean(strings.TrimPrefix(arg, ":")) }
