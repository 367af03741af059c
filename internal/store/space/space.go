package space

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// twinGap is the blocks that the two cursors keep between them, where the store is large enough.
const twinGap = 2048

// The first byte of a key in the space tree.
const (
	bitmapTag   = 'B'
	deadTag     = 'D'
	snapshotTag = 'S'
	sweepTag    = 'W'
)

var (
	le = binary.LittleEndian
	be = binary.BigEndian
)

func numberKey(tag byte, n uint32) []byte {
	return be.AppendUint32(append(make([]byte, 0, 13), tag), n)
}

func malformed(what string) error {
	return ns.ErrIO.With("the store's record of %s is malformed", what)
}

// A Map allocates blocks. A block that is freed is not used again until the commit that frees it is durable.
type Map struct {
	forest *btree.Forest
	tree   *btree.Tree
	state  commit.Space // Used counts a freed block until it can be used again

	taken, freed   blockSet // since the bitmaps in the tree were brought up to date
	awaitingCommit blockSet // free in the tree, by a commit that is not yet durable
	freedCount     uint32
	awaitingCount  uint32
	deadRuns       []deadRun      // not yet in the tree
	held           map[Span]int64 // blocks in dead runs, by the snapshots that keep them; nil until it is needed
	pin            pin
	notes          map[block.Addr]*pendingLine // not yet in the ledger, by their first blocks
	residue        residue

	cursor, twinCursor cursor
	twinCursorJumped   bool            // the twin cursor has jumped since the last commit
	ownPages           []block.Pointer // for the space tree's own pages
	snapshots          []Snapshot      // oldest first; nil until they are needed
}

// A cursor moves up through the store taking each free block, so that writes are sequential.
type cursor struct {
	next  block.Addr
	valid bool // busy has the blocks of next's group that cannot be taken
	busy  bitmap
}

// Open returns the map that a commit left. It reads nothing.
func Open(forest *btree.Forest, state commit.Space) *Map {
	m := &Map{forest: forest, state: state}
	m.tree = forest.Open(state.Root, ownSpace{m})
	m.cursor.next, m.twinCursor.next = state.Cursor, state.TwinCursor
	return m
}

// Tree returns the map's own tree, which only the map may change.
func (m *Map) Tree() *btree.Tree { return m.tree }

// Total returns the number of blocks that can hold pages and data.
func (m *Map) Total() int64 { return int64(m.state.Blocks - commit.FirstBlock) }

// Unused returns the number of blocks that can be taken now.
func (m *Map) Unused() int64 { return m.Total() - int64(m.state.Used) - m.pin.kept }

// FreedByCommit returns the number of blocks that a commit would add to Unused or KeptByPin.
func (m *Map) FreedByCommit() int64 { return int64(m.freedCount) + int64(m.awaitingCount) }

// PendingPages returns a bound on the pages that the map's own changes have yet to dirty.
func (m *Map) PendingPages() int {
	return m.taken.len() + m.freed.len() + len(m.deadRuns)/deadPerPage + len(m.notes)
}

// Overhead returns a bound on the blocks that the map needs for itself at the next commit:
// two copies of every bitmap, in pages as empty as they can be, and of the records that wait.
func (m *Map) Overhead() int64 {
	n := 2 * (int64(m.state.Blocks)/groupBlocks/3 + int64(len(m.deadRuns))/deadPerPage + 12)
	if m.state.Ledger.Began != 0 {
		n += m.LedgerOverhead()
	}
	return n
}

// NewData returns a pointer, without its proof, to an unused block.
func (m *Map) NewData() (block.Pointer, error) {
	if err := m.seek(&m.cursor); err != nil {
		return block.Pointer{}, err
	}
	return block.Pointer{Addr: m.take(&m.cursor), Birth: m.state.Epoch}, nil
}

// NewPage is NewData for a block with a twin, which it puts far enough away to fail apart if it can.
func (m *Map) NewPage() (block.Pointer, error) {
	p, err := m.NewData()
	if err == nil {
		err = m.seek(&m.twinCursor)
	}
	first, twin := int64(p.Addr), int64(m.twinCursor.next)
	// Free blocks are likeliest ahead. If there are none a jump searches the whole store, so a commit gets only one.
	if err == nil && !m.twinCursorJumped && max(first-twin, twin-first) < min(twinGap, m.Total()/8) {
		ahead := (first - int64(commit.FirstBlock) + min(8*twinGap, m.Total()/4)) % m.Total()
		m.twinCursor, m.twinCursorJumped = cursor{next: commit.FirstBlock + block.Addr(ahead)}, true
		err = m.seek(&m.twinCursor)
	}
	if err == nil {
		p.Twin = m.take(&m.twinCursor)
	}
	return p, err
}

// seek moves c to the next free block.
func (m *Map) seek(c *cursor) error {
	for passed := int64(0); m.Unused() > 0 && passed <= m.Total(); {
		if c.next < commit.FirstBlock || c.next >= m.state.Blocks {
			*c = cursor{next: commit.FirstBlock}
		}
		step := block.Addr(1)
		if !c.valid {
			if err := m.loadBusy(c); err != nil {
				return err
			}
			if c.busy == fullBitmap {
				step = groupBlocks - c.next%groupBlocks
				yield.IfDue()
			}
		}
		cell := c.busy[c.next%groupBlocks/8]
		if cell&(1<<(c.next%8)) == 0 {
			return nil
		} else if cell == 0xff {
			step = max(step, 8-c.next%8)
		}
		passed += int64(min(step, m.state.Blocks-c.next))
		c.advance(step)
	}
	return ns.ErrNoSpace
}

func (c *cursor) advance(step block.Addr) {
	c.next += step
	c.valid = c.next%groupBlocks != 0
}

func (m *Map) loadBusy(c *cursor) (err error) {
	g := group(c.next / groupBlocks)
	if c.busy, err = readBitmap(m.tree, g); err != nil {
		return err
	}
	c.busy.include(m.taken.groups[g])
	c.busy.include(m.awaitingCommit.groups[g])
	if m.Pinned() {
		c.busy.include(new(m.pinnedBits(g)))
	}
	c.valid = true
	return nil
}

// take marks the block that seek found.
func (m *Map) take(from *cursor) block.Addr {
	addr := from.next
	from.advance(1)
	m.taken.add(addr)
	m.state.Used++
	for _, c := range [...]*cursor{&m.cursor, &m.twinCursor} {
		if c.next/groupBlocks == addr/groupBlocks {
			c.busy[addr%groupBlocks/8] |= 1 << (addr % 8)
		}
	}
	return addr
}

func readBitmap(tree *btree.Tree, g group) (b bitmap, err error) {
	value, found, err := tree.Get(numberKey(bitmapTag, uint32(g)))
	if found && len(value) != len(b) {
		err = malformed("free space")
	}
	copy(b[:], value)
	return b, err
}

// Free gives back the blocks at p, unless a snapshot has them.
func (m *Map) Free(p block.Pointer) {
	if m.state.Newest == 0 || p.Birth > m.state.Newest {
		ownSpace{m}.Free(p)
		return
	}
	m.addToDeadRun(p.Addr, p.Birth, m.state.Epoch)
	if p.Twin != 0 {
		m.addToDeadRun(p.Twin, p.Birth, m.state.Epoch)
	}
}

func (m *Map) release(addr block.Addr) {
	if addr >= commit.FirstBlock && addr < m.state.Blocks {
		m.freed.add(addr)
		m.freedCount++
	}
}

// ownSpace is where the space tree gets its own blocks.
type ownSpace struct{ m *Map }

func (s ownSpace) Free(p block.Pointer) {
	s.m.release(p.Addr)
	s.m.release(p.Twin)
}

func (s ownSpace) NewPage() (block.Pointer, error) {
	p := s.m.ownPages[0]
	s.m.ownPages = s.m.ownPages[1:]
	return p, nil
}

// Write queues the space tree and returns the state to commit. No other tree may have a dirty page.
//
// To give a page of this tree its blocks changes a bitmap, which may dirty another page.
// The loop ends because bitmaps keep their size and no page is dirtied twice.
func (m *Map) Write() (commit.Space, error) {
	if err := cmp.Or(m.recordDead(), m.recordNotes()); err != nil {
		return commit.Space{}, err
	}
	for m.taken.len()+m.freed.len() > 0 || len(m.ownPages) < m.forest.Dirty() {
		for len(m.ownPages) < m.forest.Dirty() {
			p, err := m.NewPage()
			if err != nil {
				return commit.Space{}, err
			}
			m.ownPages = append(m.ownPages, p)
		}
		if err := m.updateBitmaps(); err != nil {
			return commit.Space{}, err
		}
	}
	if err := m.tree.Write(); err != nil {
		return commit.Space{}, err
	}
	clear(m.notes) // with those of the pages just written, which cannot be in themselves
	state := m.state
	state.Root, state.Used = m.tree.Root(), state.Used-m.awaitingCount
	state.Cursor, state.TwinCursor = m.cursor.next, m.twinCursor.next
	return state, nil
}

// updateBitmaps moves the blocks that have been taken and freed into the tree.
func (m *Map) updateBitmaps() error {
	var few [8]group
	groups := m.freed.appendGroups(m.taken.appendGroups(few[:0]))
	slices.Sort(groups)
	for _, g := range slices.Compact(groups) {
		b, err := readBitmap(m.tree, g)
		if err != nil {
			return err
		}
		b.include(m.taken.groups[g])
		if freed := m.freed.groups[g]; freed != nil {
			n, ok := b.exclude(freed)
			if !ok {
				return ns.ErrIO.With("a block near %d was in use but marked free", int64(g)*groupBlocks)
			}
			m.awaitingCommit.group(g).include(freed)
			m.residue.noteFreed(g, freed)
			if m.Pinned() {
				m.countPinned(g, freed)
			}
			m.freedCount, m.awaitingCount = m.freedCount-n, m.awaitingCount+n
		}
		m.taken.remove(g)
		m.freed.remove(g)
		if err := m.tree.Put(numberKey(bitmapTag, uint32(g)), b[:]); err != nil {
			return err
		}
	}
	return nil
}

// Committed says that the state which Write returned is durable.
func (m *Map) Committed() {
	m.state.Used -= m.awaitingCount
	m.awaitingCount = 0
	m.pin.kept, m.pin.awaitingCommit = m.pin.kept+m.pin.awaitingCommit, 0
	m.awaitingCommit.clear()
	m.cursor.valid, m.twinCursor.valid, m.twinCursorJumped = false, false, false
}
