package sftp

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	client "github.com/pkg/sftp"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const patience = 2 * time.Minute

var must = testkit.Must

// A machine is a kernel with a store, a /home for each user, and the test's own files in /dev.
type machine struct {
	*Server
	init    *kernel.Task
	card    *simcard.Card
	waiting chan struct{} // is sent to when a read of /dev/wait has begun
}

func boot(t testing.TB, cfg Config) *machine {
	t.Helper()
	return bootOn(t, cfg, simcard.New(16<<20))
}

func bootOn(t testing.TB, cfg Config, card *simcard.Card) *machine {
	m := &machine{Server: NewServer(cfg), card: card, waiting: make(chan struct{}, 1)}
	disk, err := store.Open(m.card, store.Config{})
	must(t, err)
	t.Cleanup(func() { disk.Close() })
	_, m.init = rig.Start(t, rig.Config{
		Devices: []ns.Device{disk, ram.New(1<<20, nil), m.testDevice()},
		Files:   map[string]string{"lib/user": ". /lib/namespace\nbind #T /dev\nbind -c #L$user /home\n"},
	})
	return m
}

const trickleSize = 10000

func (m *machine) testDevice() ns.Device {
	return vtree.NewDevice('T', "test", vtree.NewDir(
		vtree.File{Name: "wait", Mode: 0o444, Read: func(ctx context.Context, _ ns.Caller, _ []byte, _ int64) (int, error) {
			m.waiting <- struct{}{}
			<-ctx.Done()
			return 0, ctx.Err()
		}},
		// Like a file on a mounted server, it gives less than it was asked for.
		vtree.File{Name: "trickle", Mode: 0o444, Size: trickleSize, Read: func(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
			return min(len(p), 100, max(trickleSize-int(off), 0)), nil
		}},
	))
}

// A line is the server's end of a connection, with a standard error.
type line struct {
	net.Conn
	task  *kernel.Task
	ended chan error

	mu     sync.Mutex
	stderr bytes.Buffer
}

type stderrOf struct{ *line }

func (l *line) Stderr() io.Writer { return stderrOf{l} }

func (w stderrOf) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.stderr.Write(p)
}

func (l *line) told() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stderr.String()
}

func (m *machine) login(t testing.TB, user string) *kernel.Task {
	priv := ns.None
	if user == "owner" {
		priv = ns.HostOwner
	}
	return rig.Child(t, m.init, kernel.Attr{User: user, Priv: priv, NamespaceFile: "/lib/user", Env: kernel.Empty, FDs: kernel.Empty})
}

// connect starts a session of user's, and returns both its ends.
func (m *machine) connect(t testing.TB, user string) (net.Conn, *line) {
	t.Helper()
	near, far := net.Pipe()
	t.Cleanup(func() { near.Close() })
	near.SetDeadline(time.Now().Add(patience))
	l := &line{Conn: far, task: m.login(t, user), ended: make(chan error, 1)}
	l.task.Go(func() {
		defer far.Close()
		l.ended <- m.Serve(l.task, l)
	})
	return near, l
}

// A user is someone else's client, logged in.
type user struct {
	*client.Client
	line *line
	t    testing.TB
}

func (m *machine) user(t testing.TB, name string, options ...client.ClientOption) user {
	t.Helper()
	conn, l := m.connect(t, name)
	c, err := client.NewClientPipe(conn, conn, options...)
	must(t, err)
	return user{c, l, t}
}

func (u user) tryPut(name string, data []byte) error {
	f, err := u.Create(name)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write(data)
	return err
}

func (u user) put(name, text string) {
	u.t.Helper()
	must(u.t, u.tryPut(name, []byte(text)))
}

func (u user) tryGet(name string) (string, error) {
	f, err := u.Open(name)
	if err != nil {
		return "", err
	}
	defer f.Close()
	var text strings.Builder
	_, err = f.WriteTo(&text)
	return text.String(), err
}

func (u user) expect(name, want string) {
	u.t.Helper()
	if got, err := u.tryGet(name); got != want || err != nil {
		u.t.Errorf("%s holds %.40q (%d bytes), %v; want %.40q (%d)", name, got, len(got), err, want, len(want))
	}
}

func seeded(size int) []byte {
	data := make([]byte, size)
	rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// A rawClient sends what no library would, and sees the sentences that libraries hide.
type rawClient struct {
	net.Conn
	line *line
	t    testing.TB
}

func (m *machine) raw(t testing.TB, name string) rawClient {
	t.Helper()
	conn, l := m.connect(t, name)
	c := rawClient{conn, l, t}
	c.send(packet(typeInit, version))
	if greeting := c.receive(); greeting.kind != typeVersion || greeting.id != version {
		t.Fatalf("the greeting is %+v", greeting)
	}
	return c
}

// packet encodes each int as 32 bits, each int64 as 64, and each string with its length.
func packet(kind packetType, fields ...any) []byte {
	b := []byte{0, 0, 0, 0, byte(kind)}
	for _, f := range fields {
		switch f := f.(type) {
		case int:
			b = binary.BigEndian.AppendUint32(b, uint32(f))
		case int64:
			b = binary.BigEndian.AppendUint64(b, uint64(f))
		case string:
			b = append(binary.BigEndian.AppendUint32(b, uint32(len(f))), f...)
		default:
			panic(f)
		}
	}
	binary.BigEndian.PutUint32(b, uint32(len(b)-4))
	return b
}

// send does not wait, since a pipe holds nothing and the server may answer before it has read all.
func (c rawClient) send(packets ...[]byte) { go c.Write(bytes.Join(packets, nil)) }

type reply struct {
	kind packetType
	id   uint32
	body []byte
}

func (c rawClient) receive() reply {
	c.t.Helper()
	var size uint32
	must(c.t, binary.Read(c, binary.BigEndian, &size))
	b := make([]byte, size)
	_, err := io.ReadFull(c, b)
	must(c.t, err)
	return reply{packetType(b[0]), binary.BigEndian.Uint32(b[1:]), b[5:]}
}

func (c rawClient) ask(kind packetType, fields ...any) reply {
	c.t.Helper()
	c.send(packet(kind, append([]any{7}, fields...)...))
	return c.receive()
}

// expect checks the status of a request, and that its sentence has the given words.
func (c rawClient) expect(code statusCode, words string, kind packetType, fields ...any) {
	c.t.Helper()
	r := c.ask(kind, fields...)
	d := decoder{rest: r.body}
	if got, sentence := statusCode(d.uint32()), string(d.bytes()); r.kind != typeStatus || got != code || !strings.Contains(sentence, words) {
		c.t.Errorf("request %d %.60v: got reply %d with status %d, %q; want %d, %q", kind, fields, r.kind, got, sentence, code, words)
	}
}

// The flags of an open request, from the draft.
const (
	openRead      = 0x01
	openWrite     = 0x02
	openCreate    = 0x08
	openTruncate  = 0x10
	openExclusive = 0x20
)

func (c rawClient) open(name string, flags int) (handle string) {
	c.t.Helper()
	r := c.ask(typeOpen, name, flags, 0)
	if r.kind != typeHandle {
		c.t.Fatalf("open %s: %q", name, r.body)
	}
	return string(r.body[4:])
}
