package export

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A script turns bytes into requests that are well formed, with so few fids and names that they often meet.
type script struct{ bytes.Reader }

func oneOf[T any](s *script, choices ...T) T {
	b, _ := s.ReadByte()
	return choices[int(b)%len(choices)]
}

// kindsIn returns the types of request in a dialect, the more useful ones more than once.
func kindsIn(d ninep.Dialect) []ninep.Type {
	kinds := []ninep.Type{ninep.Tflush, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Tread}
	for kind, h := range handlers {
		if h.call != nil && (h.only == d || h.only == ninep.Unknown) {
			kinds = append(kinds, ninep.Type(kind))
		}
	}
	return kinds
}

var zeros [6000]byte

func (s *script) request(kinds []ninep.Type) msg {
	fid := func() uint32 { return oneOf[uint32](s, 0, 1, 1, 2, 2, 3, 4, ninep.NoFid) }
	name := func() string { return oneOf(s, "a", "a", "b", "wait", "..", ".", "", "user.a", "a/b") }
	number := func() uint64 { return oneOf[uint64](s, 0, 0, 0, 1, 2, 3, 60, 5000, 1<<31, 1<<63-1, 1<<64-1) }
	m := msg{
		Type: oneOf(s, kinds...), Fid: fid(), Fid2: fid(), Name: name(), NewName: name(), Target: "a", Aname: oneOf(s, "tmp", "dev", "store"),
		Flags: oneOf[uint32](s, 0, 1, 2, 2, 0x12, 0x42, 0o1002, 1<<32-1), Mode: oneOf[uint32](s, 0o666, ninep.DMDir|0o777, ninep.DMExcl, 1<<32-1),
		Offset: number(), Size: number(), Count: uint32(number()), Data: zeros[:number()%uint64(len(zeros))],
		Names: []string{name(), name()}[:oneOf(s, 0, 0, 1, 1, 2)], Dir: ninep.Unchanged(),
	}
	m.Attr = ninep.Attr{Valid: uint64(m.Count), Mode: m.Mode, Size: m.Size, Mtime: ninep.Time{Sec: m.Offset, Nsec: m.Size}}
	m.Lock = ninep.Lock{Type: uint8(m.Count), Start: m.Offset, Length: m.Size, ProcID: m.Fid2}
	m.Dir.Name, m.Dir.Length, m.Dir.Mode = m.Name, m.Size, m.Mode
	if m.Type == ninep.Tattach {
		m.Fid2 = ninep.NoFid
	}
	return m
}

// A bench is one machine for all the inputs of a fuzzer, since to boot takes longer than to try one.
type bench struct {
	*machine
	files map[string]int64 // how many each device has at the start
}

func newBench(f *testing.F) bench {
	b := bench{boot(f, setup{store: newStore(f, nil)}), map[string]int64{}}
	for _, dir := range []string{"/tmp", "/store"} {
		b.files[dir] = b.space(f, dir).Files
	}
	return b
}

func (b bench) space(t testing.TB, dir string) ns.Space {
	at, err := b.init.Lookup(b.init.Context(), dir)
	must(t, err)
	defer at.Close()
	return get(at.Space(b.init.Context()))
}

func (b bench) empty(t testing.TB, dir string) {
	for _, e := range get(b.init.ReadDir(dir)) {
		if e.Qid.IsDir() {
			b.empty(t, dir+"/"+e.Name)
		}
		must(t, b.init.Remove(dir+"/"+e.Name))
	}
}

// serve serves a stranger to the end. Afterwards nothing may be held, and all that was made can be removed.
func (b bench) serve(t *testing.T, stream io.ReadWriteCloser, client func()) {
	p, err := b.init.Spawn(strangers, func(task *kernel.Task) error {
		b.Serve(task, stream, Options{})
		return nil
	})
	must(t, err)
	client()
	if err := p.Wait(); err != nil {
		t.Fatal(err, b.k.Messages())
	}
	b.awaitIdle(t)
	for dir, files := range b.files {
		b.empty(t, dir)
		equal(t, "files in "+dir, b.space(t, dir).Files, files)
	}
}

// scriptSize is about 60 requests, which is too few to meet the limit on those that wait.
const scriptSize = 1 << 10

// FuzzSequences sends requests without waiting. Each must get one reply of its own type or an error, unless it is flushed.
func FuzzSequences(f *testing.F) {
	for seed := range byte(200) {
		input := make([]byte, scriptSize)
		rand.NewChaCha8([32]byte{seed}).Read(input)
		f.Add(input)
	}
	b := newBench(f)
	f.Fuzz(func(t *testing.T, input []byte) {
		var s script
		s.Reset(input[:min(len(input), scriptSize)])
		near, far := net.Pipe()
		b.serve(t, far, func() {
			defer near.Close()
			s.play(newClient(t, near).begin(oneOf(&s, dialects...), 8192, oneOf(&s, "tmp", "store")))
		})
	})
}

func (s *script) play(c *client) {
	// Fid 1 starts as an open file, and fid 2 as the root or else as a file whose reads wait.
	requests := []msg{{Type: ninep.Twalk, Fid2: 1}, c.createMsg(1, "a", 0o666), {Type: ninep.Twalk, Fid2: 2}}
	if oneOf(s, false, true) {
		requests = append(requests[:2], msg{Type: ninep.Tattach, Fid: 2, Fid2: ninep.NoFid, Aname: "dev/wait"}, c.openMsg(2, ninep.ORead))
	}
	for kinds := kindsIn(c.dialect); s.Len() > 0; {
		r := s.request(kinds)
		r.OldTag = uint16(len(requests) - oneOf(s, 0, 1, 2))
		requests = append(requests, r)
	}
	for i := range len(requests) {
		requests = append(requests, flushMsg(0, uint16(i)))
	}
	for i := range requests {
		requests[i].Tag = uint16(i)
	}
	go c.conn.Write(c.encode(requests...))
	over := make([]bool, len(requests))
	for left := len(requests); left > 0; {
		reply := c.receive()
		request := requests[reply.Tag]
		if over[reply.Tag] || reply.Type != request.Type+1 && errnoIn(reply) == 0 {
			c.t.Fatalf("request %+v got the reply %+v", request, reply)
		}
		over[reply.Tag], left = true, left-1
		if request.Type == ninep.Tflush && request.OldTag < reply.Tag && !over[request.OldTag] {
			over[request.OldTag], left = true, left-1
		}
	}
}

// A recording is a connection on which the client's side is fixed.
type recording struct {
	io.Reader
	io.Writer
}

func (recording) Close() error { return nil }

// FuzzStream sends any bytes at all. A panic would end the task.
func FuzzStream(f *testing.F) {
	for _, d := range dialects {
		c := &client{t: f, dialect: d}
		f.Add(c.encode(
			msg{Type: ninep.Tversion, Msize: 8192, Version: d.String()},
			msg{Type: ninep.Tattach, Fid2: ninep.NoFid, Aname: "tmp"},
			msg{Type: ninep.Twalk, Fid2: 1}, c.createMsg(1, "f", 0o666),
			msg{Type: ninep.Twrite, Fid: 1, Data: []byte("data")}, readMsg(0, 1), c.renameMsg(1, 0, "g"),
			c.openMsg(0, 0), msg{Type: pick(c, ninep.Treaddir, ninep.Tread), Count: 100}, msg{Type: ninep.Tremove, Fid: 1},
		))
	}
	b := newBench(f)
	f.Fuzz(func(t *testing.T, input []byte) { b.serve(t, recording{bytes.NewReader(input), io.Discard}, func() {}) })
}
