package block

import (
	"errors"
	"slices"

	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

var (
	errMismatch = errors.New("it does not match its checksum")
	errOutside  = errors.New("it lies outside the store")
)

// Read fills dst from offset off of the block at p, or of its twin. It never returns unverified bytes.
// The caller keeps the block from being freed meanwhile.
func (c *Cache) Read(p *Pointer, key *seal.Key, kind Kind, dst []byte, off int) error {
	if c.readCached(p, key, kind, dst, off) {
		return nil
	}
	whole := dst
	if len(dst) != Size {
		whole = make([]byte, Size)
	}
	err := c.ReadCopy(p.Addr, p, key, kind, whole)
	if err != nil && p.Twin != 0 {
		c.report("%v; trying its twin", err)
		raw := make([]byte, Size)
		if err = c.readCopy(p.Twin, p, key, kind, raw, whole); err == nil {
			c.mend(p.Addr, raw)
		}
	}
	if err != nil {
		c.report("%v", err)
		clear(dst)
		return err
	}
	if len(dst) != Size {
		copy(dst, whole[off:])
	}
	return nil
}

func (c *Cache) readCached(p *Pointer, key *seal.Key, kind Kind, dst []byte, off int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.await(p.Addr)
	if s == nil {
		return false
	}
	b, ok := s.bytes(), false
	switch {
	case s.opened:
		ok = key != nil && kind == Data && s.proof == p.Proof
	case key != nil && kind == Data && !s.mayBeQueued():
		ok = s.open(p, key)
	case key != nil:
		ok = key.Open(c.scratch[:], b, byte(kind), &p.Proof)
		b = c.scratch[:]
		defer clear(b)
	default:
		if !s.summed {
			s.sum, s.summed = Sum(b), true
		}
		ok = s.sum == p.Sum()
	}
	if ok {
		copy(dst, b[off:])
	}
	return ok
}

// await returns the slot that holds addr once it is loaded, or nil.
func (c *Cache) await(addr Addr) *slot {
	for {
		if s := c.index[addr]; s == nil || !s.loading {
			return s
		}
		c.changed.Wait()
	}
}

// ReadCopy reads one copy of p's block from the disk itself into dst, which is a block long.
func (c *Cache) ReadCopy(addr Addr, p *Pointer, key *seal.Key, kind Kind, dst []byte) error {
	return c.readCopy(addr, p, key, kind, dst, dst)
}

// readCopy leaves the block as the disk has it in raw, and what it holds in plain. They may be the same bytes.
func (c *Cache) readCopy(addr Addr, p *Pointer, key *seal.Key, kind Kind, raw, plain []byte) error {
	err := errOutside
	if addr < c.blocks {
		_, err = c.disk.ReadAt(raw, addr.Offset())
	}
	if err == nil && (key == nil && Sum(raw) != p.Sum() || key != nil && !key.Open(plain, raw, byte(kind), &p.Proof)) {
		err = errMismatch
	}
	if err != nil {
		return ns.ErrIO.With("block %d is damaged: %v", addr, err)
	}
	if key == nil && &plain[0] != &raw[0] {
		copy(plain, raw)
	}
	return nil
}

// mend writes to a bad block what it should hold. That needs no commit, and neither a cut nor
// a failure can make things worse, so a card that refuses is left to go on with the twin.
func (c *Cache) mend(addr Addr, raw []byte) {
	c.mu.Lock()
	allowed := c.mending && c.failed == nil && 0 < addr && addr < c.blocks
	c.mu.Unlock()
	if !allowed {
		return
	}
	c.Written(addr, 0, raw)
	if _, err := c.disk.WriteAt(raw, addr.Offset()); err != nil {
		c.report("cannot mend a page from its twin: %v", err)
	}
}

// Scrub reads both copies of p's page from the disk. It mends one that is bad, and fails if that does not make both good.
func (c *Cache) Scrub(p *Pointer, key *seal.Key) (mended bool, err error) {
	raw, twin, plain := make([]byte, Size), make([]byte, Size), make([]byte, Size)
	defer clear(plain)
	err = c.readCopy(p.Addr, p, key, Page, raw, plain)
	twinErr := c.readCopy(p.Twin, p, key, Page, twin, plain)
	bad, good := p.Addr, twin
	switch {
	case err == nil && twinErr == nil:
		return false, nil
	case err == nil:
		err, bad, good = twinErr, p.Twin, raw
	case twinErr != nil:
		c.report("%v, and so is its twin", err)
		return false, err
	}
	c.report("%v; mending it from its twin", err)
	c.mend(bad, good)
	return true, c.ReadCopy(bad, p, key, Page, plain)
}

// ScrubData reads neighbouring blocks of data from the disk into buf, in one transfer if it can, and counts those that are damaged.
func (c *Cache) ScrubData(run []Pointer, key *seal.Key, buf []byte) (damaged int) {
	defer clear(buf)
	err := errOutside
	if run[0].Addr < c.blocks && Addr(len(run)) <= c.blocks-run[0].Addr {
		_, err = c.disk.ReadAt(buf[:len(run)*Size], run[0].Addr.Offset())
	}
	for i, p := range run {
		b := buf[i*Size:][:Size]
		if err == nil && (key == nil && Sum(b) == p.Sum() || key != nil && key.Open(b, b, byte(Data), &p.Proof)) {
			continue
		}
		if err := c.ReadCopy(p.Addr, &p, key, Data, b); err != nil {
			c.report("%v", err)
			damaged++
		}
	}
	return damaged
}

func (c *Cache) report(format string, err error) {
	c.mu.Lock()
	c.damaged++
	n := c.damaged
	c.mu.Unlock()
	if n <= maxReports {
		c.logf(format, err)
	}
}

// Holds reports whether all of addrs can be read without waiting for the disk.
func (c *Cache) Holds(addrs []Addr) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, addr := range addrs {
		if s := c.index[addr]; s == nil || s.loading {
			return false
		}
	}
	return true
}

// Fetch brings addrs into the cache in as few transfers as it can. It is only a help:
// what it fails to read, Read tries again a block at a time.
func (c *Cache) Fetch(addrs []Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.load(c.reserve(addrs))
	for _, addr := range slices.Backward(addrs) {
		c.await(addr)
	}
}

// FetchAhead starts a Fetch in the background, unless enough are running.
func (c *Cache) FetchAhead(addrs []Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.readAheads >= maxAhead {
		return
	}
	runs := c.reserve(addrs)
	if len(runs) == 0 {
		return
	}
	c.readAheads++
	go func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.load(runs)
		c.readAheads--
		c.changed.Broadcast()
	}()
}

// reserve takes slots for those of addrs that have none. A block that is given new contents
// meanwhile gets a new slot from Put, so a slow load cannot bring back the old ones.
func (c *Cache) reserve(addrs []Addr) (runs []run) {
	for _, addr := range addrs {
		if addr >= c.blocks || c.index[addr] != nil {
			continue
		}
		s := c.take(&c.reading, addr)
		if s == nil {
			break
		}
		s.loading = true
		runs = extend(runs, addr, s)
	}
	return runs
}

// load reads runs, letting go of c.mu while it waits for the disk.
func (c *Cache) load(runs []run) {
	for _, r := range runs {
		c.mu.Unlock()
		_, err := c.disk.ReadAt(r.bytes(), r.addr.Offset())
		c.mu.Lock()
		g := r.first.segment
		for i := range r.count {
			s := &g.slots[r.first.at+i]
			s.loading = false
			if err != nil {
				c.forget(s)
			}
		}
		g.pins -= r.count
		c.changed.Broadcast()
	}
}
