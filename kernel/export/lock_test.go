package export

import (
	"math/rand/v2"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

func lockMsg(fid, proc uint32, kind uint8, start, length uint64) msg {
	return msg{Type: ninep.Tlock, Fid: fid, Lock: ninep.Lock{Type: kind, Start: start, Length: length, ProcID: proc, ClientID: "host"}}
}

func (c *client) lock(fid, proc uint32, kind uint8, start, length uint64) bool {
	c.t.Helper()
	return c.call(lockMsg(fid, proc, kind, start, length)).Status == ninep.LockGranted
}

// Three processes lock and unlock at random, beside a model that knows who holds each byte.
func TestLocksAgreeWithAModel(t *testing.T) {
	const size, procs = 24, 3
	m := boot(t, setup{})
	c := m.dial(t, ninep.Linux, "tmp")
	fids := [procs]uint32{c.create(rootFid, "f", ""), c.open(ninep.ORdwr, "f"), c.open(ninep.ORdwr, "f")}
	var reads, writes [procs][size]bool
	random := rand.New(rand.NewPCG(1, 2))
	for step := range 1500 {
		proc, kind, start := random.IntN(procs), uint8(random.IntN(3)), random.IntN(size)
		length, end := random.IntN(size-start), size
		if length > 0 {
			end = start + length
		}
		free := true
		for other := range procs {
			for i := start; i < end && other != proc && kind != ninep.Unlock; i++ {
				free = free && !writes[other][i] && !(reads[other][i] && kind == ninep.WriteLock)
			}
		}
		if got := c.lock(fids[proc], uint32(proc), kind, uint64(start), uint64(length)); got != free {
			t.Fatalf("step %d: process %d, type %d, bytes %d to %d: granted is %v", step, proc, kind, start, end, got)
		}
		for i := start; i < end && free; i++ {
			reads[proc][i], writes[proc][i] = kind == ninep.ReadLock, kind == ninep.WriteLock
		}
	}
	c.conn.Close()
	m.awaitIdle(t)
}

func TestLocksAcrossConnections(t *testing.T) {
	m := boot(t, setup{})
	a, b := m.dial(t, ninep.Linux, "tmp"), m.dial(t, ninep.Linux, "tmp")
	fa, fb := a.create(rootFid, "f", ""), b.open(ninep.ORdwr, "f")
	held := lockMsg(fa, 7, ninep.WriteLock, 10, 0)
	a.call(held)
	b.lock(fb, 7, ninep.Unlock, 0, 0)
	equal(t, "under the same name", b.lock(fb, 7, ninep.ReadLock, 1<<62, 1), false)
	equal(t, "below it", b.lock(fb, 7, ninep.WriteLock, 0, 10), true)
	query := msg{Type: ninep.Tgetlock, Fid: fb, Lock: ninep.Lock{Type: ninep.Unlock, ProcID: 7, ClientID: "host"}}
	equal(t, "holder", b.call(query).Lock, held.Lock)
	b.fails(ns.ErrInvalid, lockMsg(fb, 7, ninep.ReadLock, 1<<63, 1<<63+1))
	b.fails(ns.ErrBadFD, lockMsg(rootFid, 7, ninep.ReadLock, 0, 0))

	a.clunk(fa)
	equal(t, "holder after the clunk", b.call(query).Lock.Type, ninep.Unlock)
	fa = a.open(ninep.ORdwr, "f")
	equal(t, "before the hang-up", a.lock(fa, 1, ninep.WriteLock, 0, 0), false)
	b.conn.Close()
	eventually(t, "a hang-up releases its locks", func() bool { return a.lock(fa, 1, ninep.WriteLock, 0, 0) })
}

func TestLimitOnLocks(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Linux, "tmp")
	f := c.create(rootFid, "f", "")
	for i := range uint64(maxLocks) {
		c.lock(f, 1, ninep.WriteLock, 2*i, 1)
	}
	c.fails(errNoLocks, lockMsg(f, 1, ninep.WriteLock, 1<<20, 1))
	equal(t, "one that joins two", c.lock(f, 1, ninep.WriteLock, 1, 1), true)
	equal(t, "in the place that freed", c.lock(f, 1, ninep.WriteLock, 1<<20, 1), true)
}
