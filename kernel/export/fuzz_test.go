package export

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/rig"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A script turns bytes into requests that are well formed, with so few fids and names that they often meet.
type script struct{ bytes.Reader }

func oneOf[T any](s *script, choices ...T) T {
	b, _ := s.ReadByte()
	return choices[int(b)%len(choices)]
}

func (s *script) request(d ninep.Dialect) msg {
	kinds := []ninep.Type{ninep.Tflush, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Twalk, ninep.Tread}
	for kind, h := range handlers {
		if h.call != nil && (h.only == d || h.only == ninep.Unknown) {
			kinds = append(kinds, ninep.Type(kind))
		}
	}
	fid := func() uint32 { return oneOf[uint32](s, 0, 1, 1, 2, 2, 3, 4, ninep.NoFid) }
	name := func() string { return oneOf(s, "a", "a", "b", "wait", "..", ".", "", "user.a", "a/b") }
	number := func() uint64 { return oneOf[uint64](s, 0, 0, 0, 1, 2, 3, 60, 5000, 1<<31, 1<<63-1, 1<<64-1) }
	m := msg{
		Type: oneOf(s, kinds...), Fid: fid(), Fid2: fid(), Name: name(), NewName: name(), Target: "a", Aname: oneOf(s, "tmp", "dev", "store"),
		Flags: oneOf[uint32](s, 0, 1, 2, 2, 0x12, 0x42, 0o1002, 1<<32-1), Mode: oneOf[uint32](s, 0o666, ninep.DMDir|0o777, ninep.DMExcl, 1<<32-1),
		Offset: number(), Size: number(), Count: uint32(number()), Data: make([]byte, number()%6000),
		Names: []string{name(), name()}[:oneOf(s, 0, 0, 1, 1, 2)],
		Attr:  ninep.Attr{Valid: number(), Size: number()}, Dir: ninep.Unchanged(),
		Lock: ninep.Lock{Type: uint8(number()), Start: number(), Length: number(), ProcID: fid()},
	}
	m.Dir.Name, m.Dir.Length = m.Name, m.Size
	if m.Type == ninep.Tattach {
		m.Fid2 = ninep.NoFid
	}
	return m
}

// FuzzSequences sends requests without waiting. Each must get one reply of its own type or an error,
// unless it is flushed, and afterwards nothing may be held.
func FuzzSequences(f *testing.F) {
	for seed := range byte(12) {
		input := make([]byte, 20000)
		rand.NewChaCha8([32]byte{seed}).Read(input)
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var s script
		s.Reset(input[:min(len(input), 20000)])
		m := boot(t, setup{store: newStore(t, nil)})
		c := m.dial(t, oneOf(&s, dialects...), oneOf(&s, "tmp", "store"))
		var requests []msg
		for s.Len() > 0 {
			r := s.request(c.dialect)
			r.Tag, r.OldTag = uint16(len(requests)), uint16(len(requests)-oneOf(&s, 0, 1, 2))
			requests = append(requests, r)
		}
		for i := range len(requests) {
			requests = append(requests, flushMsg(uint16(len(requests)), uint16(i)))
		}
		stream := c.encode(requests...)
		go c.conn.Write(stream)
		over := make([]bool, len(requests))
		for left := len(requests); left > 0; {
			reply := c.receive()
			request := requests[reply.Tag]
			if over[reply.Tag] || reply.Type != request.Type+1 && errnoIn(reply) == 0 {
				t.Fatalf("request %+v got the reply %+v", request, reply)
			}
			over[reply.Tag], left = true, left-1
			if request.Type == ninep.Tflush && request.OldTag < reply.Tag && !over[request.OldTag] {
				over[request.OldTag], left = true, left-1
			}
		}
		c.conn.Close()
		m.awaitIdle(t)
		if bytes.Contains([]byte(m.k.Messages()), []byte("panic")) {
			t.Fatal(m.k.Messages())
		}
	})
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
	f.Fuzz(func(t *testing.T, input []byte) {
		m := boot(t, setup{})
		task := rig.Login(t, m.init, kernel.Anonymous, ns.None)
		m.Serve(task, recording{bytes.NewReader(input), io.Discard}, Options{})
		if task.Context().Err() != nil {
			t.Fatal(m.k.Messages())
		}
		m.awaitIdle(t)
	})
}
