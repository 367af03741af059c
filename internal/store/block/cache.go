package block

import (
	"sync"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/seal"
)

const (
	maxSegment  = 128 // blocks in the largest transfer
	minSegment  = 16
	minSegments = 6
	maxBacklog  = 1024 // blocks that may wait to be written before Throttle holds writers back
	maxAhead    = 2    // read-aheads in flight
	maxReports  = 20   // damaged blocks that are logged; the rest are only counted
)

// A Cache stands between the store and its disk. It holds blocks in segments, which are filled in order
// and reused oldest first. Blocks are as they are on the disk, but for those that opened.go describes.
// Its methods may be called concurrently.
type Cache struct {
	// Written is told what the disk will have at addr, and at twin unless that is 0. It must not use the cache.
	Written func(addr, twin Addr, raw []byte)

	disk   disk.Disk
	blocks Addr // in the store
	logf   func(format string, args ...any)

	draining sync.Mutex // held while the queue is being written

	mu          sync.Mutex
	changed     sync.Cond // a transfer has ended
	index       map[Addr]*slot
	segments    []segment
	segmentSize int
	oldest      int
	writing     *segment // being filled by Put
	reading     *segment // being filled by Fetch
	keeping     *segment // being filled with the clear copies of what Put seals
	readAheads  int      // read-aheads in flight
	damaged     int
	mending     bool
	scratch     [Size]byte
	queue
}

// A segment is memory for neighbouring slots, so that one transfer can fill or drain many.
type segment struct {
	data       []byte // allocated at first use
	slots      []slot
	used       int
	pins       int // slots that a transfer still needs
	superseded int // slots whose clear copies have taken their place
}

// A slot is one block's place in the cache.
type slot struct {
	segment   *segment
	at        int // the slot's number in its segment
	addr      Addr
	loading   bool
	page      bool // Put filled it with one
	summed    bool // sum is the Sum of the contents
	sum       uint64
	batch     uint64 // of the queue when Put filled the slot, or 0
	opened    bool   // it holds in the clear the block that proof vouches for
	proof     seal.Proof
	clearCopy *slot // of what Put sealed here, unless it has been reused since
}

func (s *slot) bytes() []byte { return s.segment.data[s.at*Size:][:Size] }

// NewCache returns a cache of about size bytes for the first blocks of disk.
func NewCache(card disk.Disk, blocks Addr, size int, logf func(string, ...any)) *Cache {
	c := &Cache{disk: card, blocks: blocks, logf: logf, index: map[Addr]*slot{}}
	c.Written = func(Addr, Addr, []byte) {}
	c.changed.L = &c.mu
	c.segmentSize = min(max(size/Size/16, minSegment), maxSegment)
	c.segments = make([]segment, max(size/Size/c.segmentSize, minSegments))
	c.batch = 1
	return c
}

// Window returns how many blocks are worth reading ahead.
func (c *Cache) Window() int { return c.segmentSize }

// Damaged returns how many reads have met a bad block.
func (c *Cache) Damaged() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.damaged
}

// Wait returns when no transfer is running in the background.
func (c *Cache) Wait() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.readAheads > 0 || c.writingBehind {
		c.changed.Wait()
	}
}

// SetMending says whether Read may write a good twin over a block that it finds bad.
func (c *Cache) SetMending(on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.mending = on
}

// take gives addr a pinned slot in *open, which it replaces when full.
// It returns nil if every segment is in use.
func (c *Cache) take(open **segment, addr Addr) *slot {
	s := c.nextSlot(open, addr)
	if s != nil {
		s.segment.pins++
		c.index[addr] = s
	}
	return s
}

// nextSlot is take, but neither pins the slot nor lets readers find it.
func (c *Cache) nextSlot(open **segment, addr Addr) *slot {
	if *open == nil || (*open).used == c.segmentSize {
		*open = nil
		*open = c.recycle()
		if *open == nil {
			return nil
		}
	}
	g := *open
	s := &g.slots[g.used]
	*s = slot{segment: g, at: g.used, addr: addr}
	g.used++
	return s
}

// recycle returns an empty segment: one that is mostly superseded, or else the oldest that is not in use.
func (c *Cache) recycle() *segment {
	for i := range c.segments {
		if g := &c.segments[i]; g.superseded > g.used/2 && c.empty(g) {
			return g
		}
	}
	for range c.segments {
		g := &c.segments[c.oldest]
		c.oldest = (c.oldest + 1) % len(c.segments)
		if !c.empty(g) {
			continue
		}
		if g.data == nil {
			g.data, g.slots = make([]byte, c.segmentSize*Size), make([]slot, c.segmentSize)
		}
		return g
	}
	return nil
}

// empty forgets what g holds and reports true, unless g is in use.
func (c *Cache) empty(g *segment) bool {
	if g.pins > 0 || g == c.writing || g == c.reading || g == c.keeping {
		return false
	}
	for i := range g.used {
		c.forget(&g.slots[i])
		g.slots[i].wipe()
	}
	g.used, g.superseded = 0, 0
	return true
}

// Shrink lets go of the memory of every segment that is not in use.
func (c *Cache) Shrink() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range c.segments {
		if g := &c.segments[i]; c.empty(g) {
			*g = segment{}
		}
	}
}

func (c *Cache) forget(s *slot) {
	if c.index[s.addr] == s {
		delete(c.index, s.addr)
	}
}

// A run is one transfer: neighbouring slots that stand for neighbouring blocks.
type run struct {
	addr  Addr
	first *slot
	count int
}

func (r run) bytes() []byte { return r.first.segment.data[r.first.at*Size:][:r.count*Size] }

// extend adds slot s, which stands for addr, to the last of runs or else as a new one.
func extend(runs []run, addr Addr, s *slot) []run {
	if n := len(runs); n > 0 {
		r := &runs[n-1]
		if r.addr+Addr(r.count) == addr && r.first.segment == s.segment && r.first.at+r.count == s.at {
			r.count++
			return runs
		}
	}
	return append(runs, run{addr, s, 1})
}
