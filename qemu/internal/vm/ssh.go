package vm

import (
	"errors"
	"fmt"
	"net"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/sshtest"
)

// A Login is an SSH connection.
type Login struct {
	*ssh.Client
	HostKey ssh.PublicKey
}

// Owner logs in with the key that the disk was made with.
func (m *Machine) Owner(t testing.TB) *Login {
	t.Helper()
	if m.Config.Disk == nil || m.Config.Disk.Owner == nil {
		t.Fatal("the machine has no disk with an owner")
	}
	l, err := m.Login(t, settings.Owner, m.Config.Disk.Owner)
	testkit.Must(t, err)
	return l
}

// Login logs in, or returns why it could not.
func (m *Machine) Login(t testing.TB, user string, key *Key) (*Login, error) {
	t.Helper()
	return LogIn(m.Conn(t, emulator.SSHPort), user, key)
}

// LogIn speaks SSH on a connection, and accepts any host key.
func LogIn(tcp net.Conn, user string, key *Key) (*Login, error) {
	l := new(Login)
	conn, channels, requests, err := ssh.NewClientConn(tcp, tcp.RemoteAddr().String(), &ssh.ClientConfig{
		User: user,
		Auth: []ssh.AuthMethod{ssh.PublicKeys(key.Signer)},
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			l.HostKey = key
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	l.Client = ssh.NewClient(conn, channels, requests)
	return l, nil
}

// Try runs a command and returns what it printed, with its errors last, and its exit status.
func (l *Login) Try(t testing.TB, command string) (output string, status int) {
	t.Helper()
	session, err := l.NewSession()
	testkit.Must(t, err)
	defer session.Close()
	out, err := sshtest.OutputThenErrors(session, command)
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok {
		return out, exit.ExitStatus()
	}
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, out)
	}
	return out, 0
}

// Run is Try for a command that must succeed.
func (l *Login) Run(t testing.TB, command string) string {
	t.Helper()
	return MustRun(t, l.Try, command)
}

// Forward9P connects to the machine's port 564 as "ssh -L" would.
func (l *Login) Forward9P() (net.Conn, error) {
	return l.Dial("tcp", fmt.Sprintf("127.0.0.1:%d", emulator.NinepPort))
}

// Attach speaks 9P as the user who logged in.
func (l *Login) Attach(t testing.TB, aname string) *FS {
	t.Helper()
	conn, err := l.Forward9P()
	testkit.Must(t, err)
	return attach(t, conn, aname)
}
