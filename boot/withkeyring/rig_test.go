package withkeyring_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var must = testkit.Must

const passphrase = "open sesame"

// A machine is a hosted kernel with a keyring.
type machine struct {
	*boot.System
	board  *hosted.Board
	dir    string
	server *kernel.Task // has the authority of the page's server
}

// start returns a machine whose store has a passphrase, and a login of its owner.
func start(t *testing.T) (*machine, login) {
	m := startIn(t, t.TempDir(), func(*boot.Machine) {})
	owner := m.login(t, "owner")
	owner.feed(passphrase + "\n").run("passphrase 2>&1")
	return m, owner
}

func startIn(t *testing.T, dir string, adjust func(*boot.Machine)) *machine {
	board, err := hosted.New(hosted.Config{Disk: filepath.Join(dir, "disk"), DiskSize: 32 << 20})
	must(t, err)
	adjust(&board.Machine)
	m, started := &machine{board: board, dir: dir}, make(chan *kernel.Task, 1)
	m.System, err = boot.Start(board.Machine, withkeyring.Option(),
		boot.Task(kernel.Attr{Args: []string{"web"}, Priv: ns.Admin, Principals: new(label.Everyone())}, func(t *kernel.Task) error {
			started <- t
			<-t.Context().Done()
			return nil
		}))
	must(t, err)
	t.Cleanup(m.stop)
	m.server = testkit.Receive(t, started)
	return m
}

func (m *machine) stop() {
	m.Halt()
	m.board.Close()
}

func (m *machine) reboot(t *testing.T) *machine {
	m.stop()
	return startIn(t, m.dir, func(*boot.Machine) {})
}

// A login runs commands over SSH.
type login struct {
	*testing.T
	*ssh.Client
	key     ssh.Signer
	keyFile string
	input   string
}

// login gives a user a new key, and logs in with it.
func (m *machine) login(t *testing.T, user string) login {
	_, private, _ := ed25519.GenerateKey(nil)
	l := login{T: t, keyFile: filepath.Join(t.TempDir(), "login")}
	l.key, _ = ssh.NewSignerFromKey(private)
	block, err := ssh.MarshalPrivateKey(private, "")
	must(t, err)
	must(t, os.WriteFile(l.keyFile, pem.EncodeToMemory(block), 0o600))
	if err := m.server.Mkdir("#Lwrite=owner/users", 0o755); !errors.Is(err, ns.ErrExist) {
		must(t, err)
	}
	must(t, m.server.WriteFile("#Lwrite=owner/users/"+user, ssh.MarshalAuthorizedKey(l.key.PublicKey())))
	l.Client, err = ssh.Dial("tcp", m.board.Addr(boot.SSHPort), &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(l.key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	must(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func (l login) in(t *testing.T) login {
	l.T = t
	return l
}

func (l login) feed(input string) login {
	l.input = input
	return l
}

func (l login) try(command string) (stdout, stderr string, err error) {
	session, err := l.NewSession()
	if err != nil {
		return "", "", err
	}
	defer session.Close()
	var out, complaint bytes.Buffer
	session.Stdin, session.Stdout, session.Stderr = strings.NewReader(l.input), &out, &complaint
	err = session.Run(command)
	return out.String(), complaint.String(), err
}

func (l login) run(command string) string {
	l.Helper()
	out, complaint, err := l.try(command)
	if err != nil {
		l.Fatalf("%s: %v: %s%s", command, err, out, complaint)
	}
	return out
}

// want wants a command to succeed, and its output to match a pattern.
func (l login) want(command, pattern string) {
	l.Helper()
	if out := l.run(command); !regexp.MustCompile(pattern).MatchString(out) {
		l.Errorf("%s printed %.2000q, want %q", command, out, pattern)
	}
}

// refused wants a command to fail, to print nothing, and to complain in words that match a pattern.
func (l login) refused(command, pattern string) {
	l.Helper()
	if out, complaint, err := l.try(command); err == nil || out != "" || !regexp.MustCompile(pattern).MatchString(complaint) {
		l.Errorf("%s: %v, %.200q and %q; want a failure with %q", command, err, out, complaint, pattern)
	}
}

// agent opens a channel to one of the keyring's agents.
func (l login) agent(file string) agent.ExtendedAgent {
	l.Helper()
	conn, err := l.Dial("unix", file)
	must(l.T, err)
	l.Cleanup(func() { conn.Close() })
	return agent.NewClient(conn)
}

func (l login) publicKey(name string) ssh.PublicKey {
	l.Helper()
	key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(l.run("keyring public " + name)))
	must(l.T, err)
	return key
}

// A host runs real clients in a folder of their own, with nothing of the real user's.
type host struct {
	*testing.T
	dir string
}

func newHost(t *testing.T, programs ...string) host {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
	dir, err := os.MkdirTemp("", "kyu") // short enough for a socket's name
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return host{t, dir}
}

func (h host) command(script string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(h.Context(), "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = h.dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + h.dir, "SSH_AUTH_SOCK=" + h.dir + "/agent", "GIT_CONFIG_NOSYSTEM=1"}
	return cmd
}

func (h host) run(script string, args ...string) string {
	h.Helper()
	var complaint bytes.Buffer
	cmd := h.command(script, args...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		h.Fatalf("%s: %v: %s%s", script, err, out, &complaint)
	}
	return string(out)
}

// background runs a script until the test ends.
func (h host) background(script string, args ...string) {
	cmd := h.command("exec "+script, args...)
	must(h.T, cmd.Start())
	h.Cleanup(func() { cmd.Wait() })
}

const sshOptions = " -F none -o BatchMode=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null -o LogLevel=error "

// forward has OpenSSH make the socket that the host's clients use.
func (h host) forward(l login) {
	_, port, _ := net.SplitHostPort(l.RemoteAddr().String())
	h.background("ssh"+sshOptions+`-o IdentityAgent=none -i "$1" -p $2 -N -L "$SSH_AUTH_SOCK":/dev/keyring/agent $3@127.0.0.1`, l.keyFile, port, l.User())
	await(h.T, "the socket", func() bool { // which has its name a moment before it listens
		conn, err := net.Dial("unix", h.dir+"/agent")
		return err == nil && conn.Close() == nil
	})
}

func await(t *testing.T, what string, ready func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !ready(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}
