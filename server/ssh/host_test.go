package ssh

import (
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/dev/cons"
	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/dev/tty"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/sshtest"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/kernel/export"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh"
)

const userNamespace = ". " + rig.Namespace + "\nbind -c #L$user /home\nbind -a #c /dev\nbind -a #L:users /dev\n"

// A host is a kernel with a store, and an SSH server on loopback.
type host struct {
	*testing.T
	k    *kernel.Kernel
	init *kernel.Task
	addr string
	card *simcard.Card
	keys map[string]ed25519.PrivateKey
	task *kernel.Proc
}

func newHost(t *testing.T, cfg Config, users ...string) *host {
	card := simcard.New(16 << 20)
	disk, err := store.Open(card, store.Config{})
	testkit.Must(t, err)
	t.Cleanup(func() { disk.Close() })
	h := &host{T: t, card: card, keys: map[string]ed25519.PrivateKey{}}
	h.k, h.init = rig.Start(t, rig.Config{
		Devices: []ns.Device{disk, ram.New(16<<20, nil)}, Programs: sh.Programs(),
		Files: map[string]string{"lib/user": userNamespace, "lib/owner": userNamespace + "bind -c '#Lwrite=owner' /adm", "adm/.keep": ""},
	})
	testkit.Must(t, h.k.AddDevice(cons.New(h.k, cons.Config{})))
	testkit.Must(t, h.init.Mkdir(settings.Path("users"), 0o755))
	for _, user := range users {
		h.authorize(user)
	}
	h.serve(cfg)
	return h
}

func (h *host) signer(name string) ssh.Signer {
	if h.keys[name] == nil {
		_, h.keys[name], _ = ed25519.GenerateKey(nil)
	}
	signer, err := ssh.NewSignerFromKey(h.keys[name])
	testkit.Must(h, err)
	return signer
}

func (h *host) authorize(user string) {
	testkit.Must(h, h.init.WriteFile(settings.Path("users/"+user), ssh.MarshalAuthorizedKey(h.signer(user).PublicKey())))
}

func (h *host) serve(cfg Config) {
	var err error
	cfg.Listener, err = net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(h, err)
	h.addr = cfg.Listener.Addr().String()
	cfg.Start = func(parent *kernel.Task, user string, attr kernel.Attr, p kernel.Program) (*kernel.Proc, error) {
		attr.User, attr.Priv, attr.NamespaceFile = user, ns.None, "/lib/user"
		if user == "owner" {
			attr.Priv, attr.NamespaceFile = ns.HostOwner, "/lib/owner"
		}
		return parent.Spawn(attr, p)
	}
	ninep := export.NewServer(export.Config{Memory: 128 << 20})
	cfg.Subsystems = map[string]Subsystem{
		"9p": func(t *kernel.Task, conn io.ReadWriteCloser) error { return ninep.Serve(t, conn, export.Options{}) },
		"deaf": func(t *kernel.Task, conn io.ReadWriteCloser) error { // it never reads its channel
			io.WriteString(conn.(interface{ Stderr() io.Writer }).Stderr(), "waiting\n")
			<-t.Context().Done()
			return nil
		},
	}
	cfg.NewTerminal = func(line io.ReadWriter) Terminal { return tty.New(line) }
	h.task, err = h.init.Spawn(kernel.Attr{Args: []string{"sshd"}, Priv: ns.Admin}, Server(cfg))
	testkit.Must(h, err)
}

func (h *host) dial() net.Conn {
	conn, err := net.Dial("tcp", h.addr)
	testkit.Must(h, err)
	conn.SetDeadline(time.Now().Add(2 * time.Minute))
	h.Cleanup(func() { conn.Close() })
	return conn
}

// try logs in as user with the key called key, and checks the host key against the one in the log.
func (h *host) try(user, key string) (*ssh.Client, error) {
	conn, channels, requests, err := ssh.NewClientConn(h.dial(), h.addr, &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.PublicKeys(h.signer(key)), ssh.Password("secret")},
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			if !strings.Contains(h.k.Messages(), "host key ssh-ed25519 "+ssh.FingerprintSHA256(key)) {
				return errors.New("the host key was not logged")
			}
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	return ssh.NewClient(conn, channels, requests), nil
}

func (h *host) logIn(user string) *ssh.Client {
	h.Helper()
	c, err := h.try(user, user)
	testkit.Must(h, err)
	return c
}

func (h *host) session(c *ssh.Client) *ssh.Session {
	h.Helper()
	s, err := c.NewSession()
	testkit.Must(h, err)
	return s
}

func (h *host) expect(c *ssh.Client, command, want string) {
	h.Helper()
	if got, err := sshtest.OutputThenErrors(h.session(c), command); got != want || err != nil {
		h.Errorf("%s: printed %q, %v; want %q", command, got, err, want)
	}
}

func (h *host) until(what string, done func() bool) {
	h.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			h.Fatalf("no sign of %s; the log:\n%s", what, h.k.Messages())
		}
	}
}

func (h *host) logs(text string) {
	h.Helper()
	h.until(text, func() bool { return strings.Contains(h.k.Messages(), text) })
}

// running waits until there are n tasks called name.
func (h *host) running(name string, n int) {
	h.Helper()
	h.until("the right number of "+name, func() bool {
		count := 0
		for _, pid := range h.init.Pids() {
			if t, err := h.k.Task(pid); err == nil && t.Args()[0] == name {
				count++
			}
		}
		return count == n
	})
}

func (h *host) idle() {
	h.Helper()
	h.until("the end of all logins", func() bool { return len(h.init.Pids()) == 2 })
}
