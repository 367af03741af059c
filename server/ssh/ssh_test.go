package ssh

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hugelgupf/p9/p9"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
)

func TestCommand(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	c := h.logIn("alice")
	h.logs("login: alice from 127.0.0.1 with SHA256:")
	h.expect(c, "label", "label public\nclearance read=alice\nprincipals alice\n")

	data := make([]byte, 3<<20)
	rand.NewChaCha8([32]byte{}).Read(data)
	var stdout, stderr bytes.Buffer
	s := h.session(c)
	s.Stdin, s.Stdout, s.Stderr = bytes.NewReader(data), &stdout, &stderr
	exit, _ := errors.AsType[*ssh.ExitError](s.Run("cat >/home/f; cat /home/f; echo said >&2; exit 7"))
	if exit == nil || exit.ExitStatus() != 7 || !bytes.Equal(stdout.Bytes(), data) || stderr.String() != "said\n" {
		t.Errorf("status %v, %d bytes of output, errors %q", exit, stdout.Len(), &stderr)
	}
	c.Close()
	h.idle()
}

func TestTerminal(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	s := h.session(h.logIn("owner"))
	testkit.Must(t, s.RequestPty("xterm", 24, 80, nil))
	keys, _ := s.StdinPipe()
	var screen bytes.Buffer
	s.Stdout = &screen
	testkit.Must(t, s.Shell())
	io.WriteString(keys, "slee\t1000\r")
	h.running("sleep", 1)
	io.WriteString(keys, "\x03exit\r")
	if exit, _ := errors.AsType[*ssh.ExitError](s.Wait()); exit == nil || exit.ExitStatus() != 130 || screen.String() != "kyu% sleep 1000\r\n^C\r\nkyu% exit\r\n" {
		t.Errorf("status %v, screen %q", exit, &screen)
	}
}

func TestRefusals(t *testing.T) {
	h := newHost(t, Config{}, "alice")
	refused := func(user, key, why string) {
		t.Helper()
		if _, err := h.try(user, key); err == nil {
			t.Fatalf("%s logged in with the key of %s", user, key)
		}
		h.logs(why)
	}
	h.logs("to set one, type: user add owner")
	refused("alice", "alice", `refused "alice" from 127.0.0.1: the machine has no owner`)
	h.authorize("owner")
	h.authorize("_kyu")
	refused("owner", "alice", "is not theirs")
	refused("bob", "bob", "there is no such user")
	refused("_kyu", "_kyu", "belongs to the system")
	refused("../users/owner", "owner", "may not have")
	testkit.Must(t, h.init.WriteFile(settings.Path("users/bob"), append([]byte(`command="date" `), ssh.MarshalAuthorizedKey(h.signer("bob").PublicKey())...)))
	refused("bob", "bob", `the option "command" cannot be honoured`)
	h.expect(h.logIn("alice"), "echo $user", "alice\n")
}

// readOver9P returns the start of /home/f.
func readOver9P(t *testing.T, conn io.ReadWriteCloser) string {
	client, err := p9.NewClient(conn)
	testkit.Must(t, err)
	defer client.Close()
	root, err := client.Attach("")
	testkit.Must(t, err)
	defer root.Close()
	_, f, err := root.Walk([]string{"home", "f"})
	testkit.Must(t, err)
	defer f.Close()
	_, _, err = f.Open(p9.ReadOnly)
	testkit.Must(t, err)
	buf := make([]byte, 64)
	n, _ := f.ReadAt(buf, 0)
	return string(buf[:n])
}

func TestNinepAndNoOtherForwarding(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	c := h.logIn("alice")
	h.expect(c, "echo secret >/home/f", "")
	forwarded, err := c.Dial("tcp", "localhost:564")
	testkit.Must(t, err)
	subsystem, requests, err := c.OpenChannel("session", nil)
	testkit.Must(t, err)
	go ssh.DiscardRequests(requests)
	subsystem.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"9p"}))
	for _, conn := range []io.ReadWriteCloser{forwarded, subsystem} {
		if got := readOver9P(t, conn); got != "secret\n" {
			t.Errorf("read %q", got)
		}
	}
	h.running("9p", 0)

	if _, err := c.Dial("tcp", h.addr); err == nil || !strings.Contains(err.Error(), "only localhost:564") {
		t.Errorf("forwarding to another port: %v", err)
	}
	if (&connection{wire: newWire(h.dial(), nil)}).isThisMachine("elsewhere.invalid") {
		t.Error("another host passes for this one")
	}
	if _, err := c.Listen("tcp", "127.0.0.1:0"); err == nil {
		t.Error("remote forwarding was allowed")
	}
	if err := h.session(c).RequestSubsystem("sftp"); err == nil {
		t.Error("sftp was allowed")
	}
}

func TestHangUp(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	for _, terminal := range []bool{false, true} {
		c := h.logIn("owner")
		h.expect(c, "sleep 1000 &", "")
		s := h.session(c)
		if terminal {
			testkit.Must(t, s.RequestPty("xterm", 24, 80, nil))
		}
		keys, _ := s.StdinPipe()
		testkit.Must(t, s.Shell())
		io.WriteString(keys, "nohup sleep 1000 & sleep 1000 & sleep 1000 | cat\n")
		h.running("sleep", 4)
		c.Close()
		h.running("session", 0)
		h.running("cat", 0)
		h.running("sleep", 2)

		c = h.logIn("owner")
		h.expect(c, "ps | grep '  sleep 1000$' | { while read pid rest; do kill $pid; echo $rest; done; } | wc -l", "2\n")
		c.Close()
		h.idle()
	}
}

func TestHangUpAtThePrompt(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	for terminal, typed := range map[bool]string{true: "sleep 1000 &\ntouch /tmp/half", false: "sleep 1000 & cat && touch /tmp/half\n"} {
		c := h.logIn("owner")
		s := h.session(c)
		if terminal {
			testkit.Must(t, s.RequestPty("xterm", 24, 80, nil))
		}
		keys, _ := s.StdinPipe()
		testkit.Must(t, s.Shell())
		io.WriteString(keys, typed)
		h.running("sleep", 1)
		c.Close()
		h.idle()
		if _, err := h.init.Stat("/tmp/half"); err == nil {
			t.Errorf("%q ran to its end", typed)
		}
	}
}

func TestRemovalCutsOff(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice", "bob")
	owner := h.logIn("owner")
	for user, removal := range map[string]string{"alice": "user remove alice", "bob": "echo >/adm/users/bob"} {
		c := h.logIn(user)
		h.expect(c, "nohup sleep 1000 &", "")
		h.running("sleep", 1)
		h.expect(owner, removal, "")
		if _, err := c.NewSession(); err == nil {
			t.Errorf("%s could still open a session", user)
		}
		h.logs(user + " from 127.0.0.1 is cut off")
		h.running("login", 1)
		h.running("sleep", 0)
	}
}

func TestHostKey(t *testing.T) {
	h := newHost(t, Config{WeakEntropy: true}, "owner")
	restart := func() (newLog string) {
		h.expect(h.logIn("owner"), "true", "")
		before := h.k.Messages()
		h.task.Kill()
		h.task.Wait()
		h.serve(Config{WeakEntropy: true})
		h.logIn("owner")
		return strings.TrimPrefix(h.k.Messages(), before)
	}
	h.logs("others may guess it")
	if first, _, _ := strings.Cut(restart(), "\n"); strings.Count(h.k.Messages(), first) != 2 || !strings.Contains(first, "host key ssh-") {
		t.Errorf("the key did not last:\n%s", h.k.Messages())
	}
	testkit.Must(t, h.init.WriteFile(hostKeyFile, []byte("damaged")))
	log := restart()
	if kept, _ := h.init.ReadFile(hostKeyFile); string(kept) != "damaged" || !strings.Contains(log, "only until the next boot") {
		t.Errorf("the file holds %q, and the log:\n%s", kept, log)
	}
}

func TestNoStoreNoLogin(t *testing.T) {
	k, init := rig.Start(t, rig.Config{})
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	p, err := init.Spawn(kernel.Attr{}, Server(Config{Listener: l}))
	testkit.Must(t, err)
	p.Wait()
	if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) || !strings.Contains(k.Messages(), "no store") {
		t.Errorf("accept: %v; log: %s", err, k.Messages())
	}
}

func TestStalledClientsGiveWay(t *testing.T) {
	h := newHost(t, Config{graceTime: 50 * time.Millisecond}, "owner")
	var closed atomic.Int32
	for range 3 * maxPending {
		conn := h.dial()
		io.WriteString(conn, "SSH-2.0-slow\r\n")
		go func() {
			io.Copy(io.Discard, conn)
			closed.Add(1)
		}()
	}
	h.expect(h.logIn("owner"), "echo in", "in\n")
	h.until("displaced connections", func() bool { return closed.Load() > 2*maxPending })
}

func TestLoginTime(t *testing.T) {
	h := newHost(t, Config{loginTime: time.Millisecond})
	for range maxRefusals + 5 {
		_, err := io.ReadAll(h.dial())
		testkit.Must(t, err)
	}
	h.logs("no more refusals")
	h.until("the refusals", func() bool { return strings.Count(h.k.Messages(), "no login within 1ms") == maxRefusals })
}

func TestQuotas(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	c := h.logIn("alice")
	for range maxChannels.one {
		h.session(c)
	}
	if _, err := c.NewSession(); err == nil || !strings.Contains(err.Error(), "too many channels") {
		t.Errorf("one channel more: %v", err)
	}
	for range maxLogins.one - 1 {
		h.logIn("alice")
	}
	h.running("login", maxLogins.one)
	h.try("alice", "alice")
	h.logs("too many logins")
	h.expect(h.logIn("owner"), "echo in", "in\n")
}

var maxBacklog = limits.SSHBacklog.Most

func TestUnreadInputIsBounded(t *testing.T) {
	all := limits.NewBudget(limits.SSHBacklog, maxBacklog)
	all.Force(maxBacklog)
	near, far := net.Pipe()
	w := newWire(near, all)
	w.loggedIn.Store(true)
	go far.Write(make([]byte, 1<<20))
	read := make(chan int64)
	go func() {
		n, _ := io.Copy(io.Discard, w)
		read <- n
	}()
	h := &host{T: t}
	full := func() bool { return all.Used() > maxBacklog+ownBacklog }
	h.until("a full backlog", full)
	w.backlog.caughtUp()
	h.until("reading again", full)
	time.Sleep(2 * stallPause) // a fault would show in this time, and none can arise from it
	w.Close()
	if n := <-read; n > 3*ownBacklog || all.Used() != maxBacklog {
		t.Errorf("read %d bytes, and left %d counted", n, all.Used()-maxBacklog)
	}
}

func TestOwnerWorksBesideFullWindows(t *testing.T) {
	h := newHost(t, Config{}, "owner", "alice")
	c := h.logIn("alice")
	var sent atomic.Int64
	var inputs []io.Writer
	for range 8 {
		s := h.session(c)
		in, _ := s.StdinPipe()
		testkit.Must(t, s.Start("sleep 1000"))
		inputs = append(inputs, in)
	}
	for _, in := range inputs {
		go func() {
			for buf := make([]byte, chunk); ; sent.Add(chunk) {
				if _, err := in.Write(buf); err != nil {
					return
				}
			}
		}()
	}
	h.until("the server's buffers filling", func() bool { return sent.Load() > maxBacklog })
	s := h.session(h.logIn("owner"))
	s.Stdin = bytes.NewReader(make([]byte, 1<<20))
	if out, err := s.Output("wc -c; user remove alice"); string(out) != "1048576\n" || err != nil {
		t.Errorf("printed %q, %v", out, err)
	}
	h.running("login", 1)
}

func TestInputThatEscapesTheEstimateCannotFillTheHeap(t *testing.T) {
	const size = 3 * heapCheckBytes
	for name, c := range map[string]struct{ heapIsFull, catchesUp, wantAll bool }{
		"room":      {wantAll: true},
		"caught up": {heapIsFull: true, catchesUp: true, wantAll: true},
		"behind":    {heapIsFull: true},
	} {
		near, far := net.Pipe()
		w := newWire(near, limits.NewBudget(limits.SSHBacklog, maxBacklog))
		w.backlog.heapIsFull = func() bool { return c.heapIsFull }
		w.loggedIn.Store(true)
		go far.Write(make([]byte, size))
		read, buf := 0, make([]byte, chunk)
		for read < size {
			n, err := w.Read(buf)
			read += n
			if err != nil {
				break
			}
			w.backlog.remove(n)
			if c.catchesUp {
				w.backlog.caughtUp()
			}
		}
		w.Close()
		if (read == size) != c.wantAll {
			t.Errorf("%s: read %d bytes of %d", name, read, size)
		}
	}
}

// An idle ssh -N sends nothing but keepalives, for as long as it runs.
func TestKeepalivesLeaveNoBacklog(t *testing.T) {
	h := newHost(t, Config{}, "owner")
	c := h.logIn("owner")
	for range 2 * (maxBacklog + ownBacklog) / chunk {
		if _, _, err := c.SendRequest("keepalive@openssh.com", true, make([]byte, chunk)); err != nil {
			t.Fatal(err)
		}
	}
}
