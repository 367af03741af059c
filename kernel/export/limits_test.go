package export

import (
	"net"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

// smallMachine is what is left for the system of 128 MiB.
const smallMachine = 78 << 20

// liveMemory varies by up to a mebibyte, since it counts stacks.
func liveMemory() int {
	heap := testkit.LiveHeap()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return heap + int(stats.StackInuse)
}

func TestLimitOnRequestsInFlight(t *testing.T) {
	m := boot(t, setup{})
	c := m.dial(t, ninep.Linux, "dev")
	wait, tmp := c.open(ninep.ORead, "wait"), c.newFid()
	c.call(msg{Type: ninep.Tattach, Fid: tmp, Fid2: ninep.NoFid, Aname: "tmp"})
	for tag := range uint16(maxInFlight + 2) {
		c.send(readMsg(1+tag, wait))
	}
	equal(t, "one too many", errnoIn(c.expect(ninep.Rlerror, maxInFlight+1)), ns.ErrAgain)
	equal(t, "and another", errnoIn(c.expect(ninep.Rlerror, maxInFlight+2)), ns.ErrAgain)
	c.send(msg{Type: ninep.Twalk, Tag: 999, Fid: tmp, Fid2: wait})
	equal(t, "one on a stored file that must follow those", errnoIn(c.expect(ninep.Rlerror, 999)), ns.ErrAgain)
	equal(t, "a request that need not wait", c.contents("text"), "hello\n")
	c.call(flushMsg(1000, 1))

	// With room again, one too many only waits its turn.
	c.send(readMsg(1, wait), readMsg(1000, wait), msg{Type: ninep.Tgetattr, Tag: 1001})
	m.awaitBlocked(t, maxInFlight+1)
	m.wake <- struct{}{}
	equal(t, "first reply", c.receive().Type, ninep.Rread)
	c.expect(ninep.Rgetattr, 1001)
	c.conn.Close()
	m.awaitIdle(t)
}

// repeat sends what next returns, in batches, until a request fails.
func (c *client) repeat(next func() msg) (successes int, errno ns.Errno) {
	for errno == 0 {
		batch := make([]msg, 64)
		for i := range batch {
			batch[i] = next()
			batch[i].Tag = uint16(1000 + i)
		}
		c.send(batch...)
		for range batch {
			if e := errnoIn(c.receive()); e != 0 {
				errno = e
			} else {
				successes++
			}
		}
	}
	return successes, errno
}

func TestLimitOnFids(t *testing.T) {
	c := boot(t, setup{memory: 1 << 30}).dial(t, ninep.Linux, "")
	n, errno := c.repeat(func() msg { return msg{Type: ninep.Twalk, Fid2: c.newFid()} })
	equal(t, "fids", 1+n, maxFids)
	equal(t, "error", errno, ns.ErrTooManyFiles)
	c.clunk(1)
	c.walk(rootFid)
}

// Strangers take every connection and all the memory they can, in each way that there is.
func TestEveryLimitAtOnce(t *testing.T) {
	m := boot(t, setup{memory: smallMachine})
	deep := slices.Repeat([]string{strings.Repeat("d", 200)}, ninep.MaxWalk)
	for i := range deep {
		must(t, m.init.Mkdir("/tmp/"+strings.Join(deep[:i+1], "/"), 0o777))
	}
	tasks, before := len(m.init.Pids()), liveMemory()

	type stranger struct {
		*client
		tmp, wait, zero uint32
	}
	var all []stranger
	for range int(m.connections.Limit(limits.Stranger)) {
		c := connect(t, m.addr).begin(ninep.Linux, maxMsize, "")
		all = append(all, stranger{c, c.walk(rootFid, "tmp"), c.open(ninep.ORead, "dev", "wait"), c.open(ninep.ORead, "dev", "zero")})
	}
	if len(all) < 64 || all[63].msize < 32<<10 {
		t.Errorf("only %d connections, and the 64th has an msize of %d", len(all), all[min(63, len(all)-1)].msize)
	}
	connect(t, m.addr).hungUp()
	for i, c := range all {
		switch i % 4 {
		case 0: // has requests waiting, and then stalls in the middle of a message
			for tag := range uint16(8) {
				c.send(msg{Type: ninep.Tread, Tag: tag, Fid: c.wait, Count: 1 << 20})
			}
			c.conn.Write(c.encode(msg{Type: ninep.Twrite, Data: make([]byte, c.msize-100)})[:5000])
		case 1: // never reads
			for tag := range uint16(300) {
				c.send(msg{Type: ninep.Tread, Tag: tag, Fid: c.zero, Count: 1 << 20})
			}
		}
	}
	for i, c := range all {
		if i%4 == 2 {
			_, errno := c.repeat(func() msg { return msg{Type: ninep.Twalk, Fid: c.tmp, Fid2: c.newFid(), Names: deep} })
			equal(t, "error for fids", errno, ns.ErrNoMemory)
		}
	}
	last := all[3]
	last.repeat(func() msg { return msg{Type: ninep.Twalk, Fid2: last.newFid()} })
	last.fails(ns.ErrNoMemory, msg{Type: ninep.Txattrcreate, Fid: last.tmp, Name: "user.a", Size: meta.MaxAttrValue})
	equal(t, "a read by one who is in already", len(last.call(msg{Type: ninep.Tread, Fid: last.zero, Count: 1 << 20}).Data), last.msize-ninep.ReadHeader)

	used, allowed := liveMemory()-before, int(m.memory.Limit(limits.Stranger))+int(m.waiting.Limit(limits.Stranger))
	t.Logf("%d connections hold %d KiB; the budget is %d KiB", len(all), used>>10, allowed>>10)
	if used > allowed {
		t.Errorf("they hold %d bytes, which is above the budget of %d", used, allowed)
	}

	for _, priv := range []ns.Priv{ns.None, ns.HostOwner} {
		c := m.serveAs(t, rig.Login(t, m.init, "someone", priv)).begin(ninep.Linux, 65536, "tmp")
		equal(t, "after logging in", c.read(c.create(rootFid, priv.String(), "works")), "works")
		defer c.conn.Close()
		for errno := ns.Errno(0); errno == 0; { // a user in turn leaves the owner something
			fid := c.walk(rootFid)
			_, errno = c.try(msg{Type: ninep.Txattrcreate, Fid: fid, Name: "user.a", Size: meta.MaxAttrValue})
		}
	}

	for _, c := range all {
		c.conn.(*net.TCPConn).SetLinger(0) // vanishes with a reset
		c.conn.Close()
	}
	eventually(t, "the strangers' tasks have ended", func() bool { return len(m.init.Pids()) == tasks+2 })
}

func TestOneConnectionLeavesRoomForOthers(t *testing.T) {
	m := boot(t, setup{memory: 16 << 20})
	greedy := m.dial(t, ninep.Linux, "tmp")
	_, errno := greedy.repeat(func() msg { return msg{Type: ninep.Twalk, Fid2: greedy.newFid()} })
	equal(t, "error", errno, ns.ErrNoMemory)
	greedy.fails(ns.ErrNoMemory, greedy.createMsg(1, "f", 0o666))
	equal(t, "a refused file was made", m.dial(t, ninep.Linux, "tmp").exists("f"), false)
}

func TestBuffersFitTheirMessages(t *testing.T) {
	for n := smallMessage; n <= maxMsize; n++ {
		size := smallestBuffer<<sizeClass(n) + bufferSlack - dataShift
		if size < n || size > bufferCost(n) || sizeClass(n) >= bufferSizes {
			t.Fatalf("a message of %d bytes gets %d, at a cost of %d", n, size, bufferCost(n))
		}
	}
}

// With cache=loose Linux keeps a fid for each name that it has seen, and an open one for each file that it has written.
func TestFidsShareTheCostOfTheirPath(t *testing.T) {
	m := boot(t, setup{memory: smallMachine})
	c := m.dial(t, ninep.Linux, "tmp")
	dir := uint32(rootFid)
	for range 8 {
		dir = c.mkdir(dir, "directory")
	}
	c.create(dir, "file", "")
	before := testkit.LiveHeap()
	n, _ := c.repeat(func() msg {
		return msg{Type: ninep.Twalk, Fid: dir, Fid2: c.newFid(), Names: []string{"..", "directory", "file"}[2*min(c.lastFid%16, 1):]}
	})
	if used, allowed := testkit.LiveHeap()-before, int(m.memory.Limit(limits.Stranger))/2; n < 8000 || used > allowed {
		t.Errorf("a connection got %d fids, which take %d bytes of the %d allowed", n, used, allowed)
	}
	c.conn.Close()
	m.awaitIdle(t)
}
