// Package ssh is the SSH server. It turns a public key into a task that speaks for its user, and runs
// a shell or a subsystem, such as 9P, in that task.
//
// Read ssh.go first, and then follow a client in. It waits in the lobby (lobby.go) during its handshake
// (handshake.go). Once it has proved a key it is a connection (connection.go), and each channel that it opens
// is a session (session.go), which answers requests.go and has the standard files in stream.go.
// wire.go, backlog.go, channel.go and quota.go keep what a client can take within bounds.
package ssh

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/internal/users"
)

// acceptPause keeps the server from spinning while the listener fails, or the lobby is full.
const acceptPause = 100 * time.Millisecond

// A Config is what the server needs of the system.
type Config struct {
	Listener net.Listener
	// Start starts p as user, with that user's privilege and namespace, and the rest of attr.
	Start func(parent *kernel.Task, user string, attr kernel.Attr, p kernel.Program) (*kernel.Proc, error)
	// NewTerminal makes a terminal of a session's channel.
	NewTerminal func(io.ReadWriter) Terminal
	// Subsystems are the services that a client can ask for by name. The one called "9p" also
	// serves the channels that are forwarded to port 564.
	Subsystems map[string]Subsystem
	// WeakEntropy says that random numbers can be guessed.
	WeakEntropy bool

	loginTime, graceTime time.Duration // tests shorten them
}

// A Subsystem serves one channel, in a task of the user's, until conn ends or the task is killed.
// Closing conn does not block, and ends the reads and writes in progress once the client agrees.
type Subsystem func(t *kernel.Task, conn io.ReadWriteCloser) error

// A Terminal is the file that a shell's session reads edited lines from. Package tty makes one.
type Terminal interface {
	ns.Handle
	// SetWidth says how many columns the screen has.
	SetWidth(columns int)
	// SetEcho says whether what is typed is shown.
	SetEcho(on bool)
	// Attend calls start, and has the attendant pass interrupts on to the program that it started.
	Attend(attendant *kernel.Task, start func() (*kernel.Proc, error)) (*kernel.Proc, error)
	// Drain waits until all output has been sent, or ctx is done.
	Drain(ctx context.Context)
}

// A server is what all the connections to one listener share.
type server struct {
	Config
	t        *kernel.Task
	hostKey  ssh.Signer
	lobby    lobby
	refusals refusalLog
	logins   quota
	channels quota
	backlogs *limits.Budget // the input that no task has read, on all connections

	cannotSave atomic.Bool // the last commit at the end of a session failed
}

// Server returns the program of the server's task, which must have privilege Admin,
// speak for everyone and be allowed # names. It closes the listener when it ends.
func Server(cfg Config) kernel.Program {
	return func(t *kernel.Task) error {
		defer cfg.Listener.Close()
		if _, err := t.Stat(settings.Path("")); err != nil {
			t.Logf("login: off, since there is no store to hold keys")
			return nil
		}
		key, err := hostKey(t, cfg.WeakEntropy)
		if err != nil {
			t.Logf("login: off: %v", err)
			return err
		}
		if err := users.CheckOwner(t); err != nil {
			t.Logf("login: %v; to set one, type: user add %s KEY", err, settings.Owner)
		}
		t.Logf("login: host key %s %s", key.PublicKey().Type(), ssh.FingerprintSHA256(key.PublicKey()))
		s := &server{
			Config: cfg, t: t, hostKey: key,
			lobby:  lobby{loginTime: cmp.Or(cfg.loginTime, loginTime), graceTime: cmp.Or(cfg.graceTime, graceTime)},
			logins: quota{limit: maxLogins}, channels: quota{limit: maxChannels},
			backlogs: limits.NewBudget(limits.SSHBacklog, limits.SSHBacklog.Most),
		}
		return s.accept()
	}
}

// accept greets each client, until the server's task is killed.
func (s *server) accept() error {
	context.AfterFunc(s.t.Context(), func() { s.Listener.Close() })
	for {
		conn, err := s.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			if err := s.t.Sleep(acceptPause); err != nil {
				return err
			}
			continue
		}
		if err := s.admit(newWire(conn, s.backlogs)); err != nil {
			return err
		}
	}
}

// admit greets a client as soon as the lobby has a place. Those behind it wait in the listener's queue.
func (s *server) admit(w *wire) error {
	for {
		if g := s.lobby.enter(w); g != nil {
			s.t.Go(func() { s.greet(g) })
			return nil
		}
		if err := s.t.Sleep(acceptPause); err != nil {
			w.Close()
			return err
		}
	}
}
