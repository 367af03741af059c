package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/cmd/internal/sshkey"
	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const testTime = 2 * time.Minute

var must = testkit.Must

// A person runs kyu, with an environment that holds nothing of the real user's.
type person struct {
	t     *testing.T
	ctx   context.Context
	env   map[string]string
	input string
	typed string // at a prompt; "" if there is no terminal
}

func visitor(t *testing.T, addr string) person {
	return person{t: t, ctx: t.Context(), env: map[string]string{"KYU_ADDR": addr, "HOME": t.TempDir()}}
}

func (p person) world(out, err io.Writer) world {
	ask := func(context.Context, string) (string, error) {
		if p.typed == "" {
			return "", sshkey.ErrNoTerminal
		}
		return p.typed, nil
	}
	return world{strings.NewReader(p.input), out, err, func(name string) string { return p.env[name] }, ask}
}

func (p person) try(args ...string) (stdout, stderr string, status int) {
	var out, err bytes.Buffer
	status = run(p.ctx, p.world(&out, &err), args)
	return out.String(), err.String(), status
}

func (p person) run(args ...string) string {
	p.t.Helper()
	out, err, status := p.try(args...)
	if status != 0 || err != "" {
		p.t.Fatalf("kyu %q: status %d: %s", args, status, err)
	}
	return out
}

func (p person) want(output string, args ...string) {
	p.t.Helper()
	if got := p.run(args...); got != output {
		p.t.Errorf("kyu %q printed %.200q, want %.200q", args, got, output)
	}
}

// refused wants a status, and a complaint that matches a pattern.
func (p person) refused(status int, pattern string, args ...string) {
	p.t.Helper()
	if _, err, got := p.try(args...); got != status || !regexp.MustCompile(pattern).MatchString(err) {
		p.t.Errorf("kyu %q: status %d and %q; want %d and %q", args, got, err, status, pattern)
	}
}

// A machine is a hosted kernel, with a file /dev/event that blocks until an event is sent.
type machine struct {
	*boot.System
	task       *kernel.Task // a login of the owner's
	ninep, ssh string
	disk       string
	blocked    chan bool // gets true when a read of /dev/event begins, and false when one is cancelled
	events     chan string
}

func start(t *testing.T) *machine { return startWithDisk(t, 32<<20) }

func startWithDisk(t *testing.T, size int64) *machine {
	return startOn(t, filepath.Join(t.TempDir(), "disk"), size)
}

// startOn starts a machine on a disk file, which is made with the size if it is missing.
func startOn(t *testing.T, disk string, size int64) *machine {
	board, err := hosted.New(hosted.Config{Disk: disk, DiskSize: size})
	must(t, err)
	m := &machine{disk: disk, blocked: make(chan bool, 16), events: make(chan string)}
	event := rig.EventFile(m.blocked, m.events)
	started := make(chan *kernel.Task, 1)
	m.System, err = boot.Start(board.Machine, withkeyring.Option(),
		boot.Device(vtree.NewDevice('T', "test", vtree.NewDir(event)), "/dev"),
		boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) error {
			started <- t
			<-t.Context().Done()
			return nil
		}))
	must(t, err)
	t.Cleanup(func() {
		m.Halt()
		board.Close()
	})
	m.task, m.ninep, m.ssh = testkit.Receive(t, started), board.Addr(boot.NinepPort), board.Addr(boot.SSHPort)
	m.authorize(t, "owner") // until there is an owner, no one may log in
	return m
}

// amongStrangers makes m.task use the strangers' /tmp, and make files that they may change.
func (m *machine) amongStrangers(t *testing.T) *machine {
	must(t, m.task.Bind("#Rnone", "/tmp", ns.Create))
	must(t, m.task.SetCreateLabel(new(label.Public())))
	return m
}

// hostKey returns the fingerprint that the console shows.
func (m *machine) hostKey(t *testing.T) string {
	// The server has printed it by the time that it greets anyone.
	conn, err := net.Dial("tcp", m.ssh)
	must(t, err)
	defer conn.Close()
	_, err = conn.Read(make([]byte, 1))
	must(t, err)
	return regexp.MustCompile(`SHA256:\S+`).FindString(m.Kernel.Messages())
}

// authorize makes a key with which user may log in.
func (m *machine) authorize(t *testing.T, user string) ed25519.PrivateKey {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	key, err := ssh.NewPublicKey(public)
	must(t, err)
	if err := m.task.Mkdir("/adm/users", 0o755); !errors.Is(err, ns.ErrExist) {
		must(t, err)
	}
	must(t, m.task.WriteFile("/adm/users/"+user, ssh.MarshalAuthorizedKey(key)))
	return private
}

func keyText(t *testing.T, key ed25519.PrivateKey) string {
	block, err := ssh.MarshalPrivateKey(key, "")
	must(t, err)
	return string(pem.EncodeToMemory(block))
}

// user returns one who has a key in ~/.ssh and knows the machine.
func (m *machine) user(t *testing.T, name string) person {
	p := visitor(t, name+"@"+m.ssh)
	write(t, p.env["HOME"]+"/.ssh/id_ed25519", keyText(t, m.authorize(t, name)))
	p.run("ls", "-trust", m.hostKey(t))
	return p
}

// serve hands each caller on a loopback port to handle, and hangs up on all when the test ends.
func serve(t *testing.T, handle func(net.Conn)) (addr string) {
	return serveOn(t, "tcp", "127.0.0.1:0", handle)
}

func serveOn(t *testing.T, network, addr string, handle func(net.Conn)) string {
	l, err := net.Listen(network, addr)
	must(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { conn.Close() })
			running.Go(func() {
				defer conn.Close()
				handle(conn)
			})
		}
	})
	t.Cleanup(func() {
		l.Close()
		running.Wait()
	})
	return l.Addr().String()
}

// relay passes bytes to and from addr. When so many have gone either way, it goes on only if then returns true.
func relay(t *testing.T, addr string, count int64, then func() bool) string {
	return serve(t, func(near net.Conn) {
		far, err := net.Dial("tcp", addr)
		if err != nil {
			return
		}
		defer far.Close()
		ended := make(chan bool, 2)
		pass := func(to, from net.Conn) {
			if _, err := io.CopyN(to, from, count); err == nil && then() {
				io.Copy(to, from)
			}
			ended <- true
		}
		go pass(near, far)
		go pass(far, near)
		<-ended
	})
}

func noise(size int) string {
	data := make([]byte, size)
	rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return string(data)
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(name), 0o755))
	must(t, os.WriteFile(name, []byte(text), 0o600))
	return name
}

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(name)
	must(t, err)
	return string(data)
}

func wantEntries(t *testing.T, dir, want string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	var names []string
	for _, e := range entries {
		names = append(names, e.Name())
	}
	if got := strings.Join(names, " "); got != want {
		t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}
