package block

import (
	"encoding/binary"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// A queue holds the blocks that wait to be written.
type queue struct {
	firstCopies, twins []run
	queued             int    // blocks in firstCopies
	backlog            int    // those, and the ones that are being written
	batch              uint64 // slots of this batch may still be rewritten
	writingBehind      bool   // a goroutine is writing the queue
	failed             error  // of a write; it is final
}

// Put queues plain, sealed by key unless that is nil, for p.Addr and p.Twin, and fills in p.Proof.
func (c *Cache) Put(p *Pointer, key *seal.Key, kind Kind, plain []byte) error {
	_, err := c.PutSummed(p, key, kind, plain)
	return err
}

// PutSummed is Put, and returns the Sum of plain, which the pointer to a sealed block must not show.
func (c *Cache) PutSummed(p *Pointer, key *seal.Key, kind Kind, plain []byte) (sum uint64, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, err := c.takeForWrite(p.Addr)
	if err != nil {
		return 0, err
	}
	s.batch, s.page = c.batch, kind == Page
	fill(s, p, key, kind, plain)
	c.Written(p.Addr, p.Twin, s.bytes())
	if key != nil && kind == Data {
		c.keepClear(s, p, plain)
	}
	c.firstCopies = extend(c.firstCopies, p.Addr, s)
	if p.Twin != 0 {
		delete(c.index, p.Twin)
		s.segment.pins++
		c.twins = extend(c.twins, p.Twin, s)
	}
	c.queued++
	c.backlog++
	return s.sum, nil
}

func (c *Cache) takeForWrite(addr Addr) (*slot, error) {
	for c.failed == nil {
		if s := c.take(&c.writing, addr); s != nil {
			return s, nil
		}
		c.writeBehind()
		c.changed.Wait()
	}
	return nil, c.failed
}

// Rewrite replaces the contents of p's data block and returns their Sum, if that block has not left the queue
// and no commit refers to it. Small appends thus cost one block, not one each.
func (c *Cache) Rewrite(p *Pointer, key *seal.Key, plain []byte) (sum uint64, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.index[p.Addr]
	if s == nil || s.batch != c.batch {
		return 0, false
	}
	fill(s, p, key, Data, plain)
	c.Written(p.Addr, 0, s.bytes())
	if key != nil {
		c.keepClear(s, p, plain)
	}
	return s.sum, true
}

func fill(s *slot, p *Pointer, key *seal.Key, kind Kind, plain []byte) {
	b := s.bytes()
	copy(b, plain)
	s.sum, s.summed = Sum(b), key == nil
	if key != nil {
		p.Proof = key.Seal(b, byte(kind), s.sum)
		return
	}
	p.Proof = seal.Proof{}
	binary.LittleEndian.PutUint64(p.Proof[:], s.sum)
}

// EndRewrites puts all that is queued beyond the reach of Rewrite.
func (c *Cache) EndRewrites() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.batch++
}

// Throttle starts writing the queue if it holds a large transfer's worth, and waits while it holds too much.
// Writers call it between operations, holding no lock that a reader needs.
func (c *Cache) Throttle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.queued >= c.segmentSize {
		c.writeBehind()
	}
	for c.failed == nil && c.backlog > min(maxBacklog, len(c.segments)*c.segmentSize/2) {
		c.writeBehind()
		c.changed.Wait()
	}
}

func (c *Cache) writeBehind() {
	if c.writingBehind || c.queued == 0 {
		return
	}
	c.writingBehind = true
	go func() {
		c.Drain() // an error stays in c.failed, for the next Put or commit
		c.mu.Lock()
		defer c.mu.Unlock()
		c.writingBehind = false
		c.changed.Broadcast()
	}()
}

// Drain returns when the disk has been given all that was queued before the call.
// After a failure the blocks stay in the cache, where they can still be read.
func (c *Cache) Drain() error {
	c.draining.Lock()
	defer c.draining.Unlock()
	c.mu.Lock()
	runs, count, err := append(c.firstCopies, c.twins...), c.queued, c.failed
	c.firstCopies, c.twins, c.queued = nil, c.twins[:0], 0
	c.batch++
	c.mu.Unlock()

	if err == nil {
		err = c.writeRuns(runs)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.changed.Broadcast()
	c.failed = err
	if err != nil {
		return err
	}
	for _, r := range runs {
		c.supersede(r)
		r.first.segment.pins -= r.count
	}
	c.backlog -= count
	c.dropLastPages()
	return nil
}

// dropLastPages frees the slots of the pages that a commit ends with, which their trees have too.
// Small commits then go through the same warm memory, and push out no file's data.
func (c *Cache) dropLastPages() {
	for g := c.writing; g != nil && g.pins == 0 && g.used > 0 && g.slots[g.used-1].page; g.used-- {
		c.forget(&g.slots[g.used-1])
	}
}

func (c *Cache) writeRuns(runs []run) error {
	writes := make([]disk.Write, len(runs))
	for i, r := range runs {
		writes[i] = disk.Write{Data: r.bytes(), Offset: r.addr.Offset()}
	}
	if err := disk.WriteAll(c.disk, writes); err != nil {
		return ns.ErrIO.With("cannot write blocks: %v", err)
	}
	return nil
}
