package space

// The ledger has a fingerprint of each block as it was written, sealed or not. It tells a backup what has changed
// without a read of the blocks, and a spoiled block from a changed one without the key.

import (
	"maps"
	"math"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
)

const (
	ledgerTag = 'F'
	// LineBlocks is how many neighbouring blocks share an item of the ledger.
	LineBlocks = 64
	// linesPerPage is the fewest in a page.
	linesPerPage = 3
	// maxLateLines bounds the blocks that a commit takes after its last change has been admitted: twice the most dirty pages, and a change's own.
	maxLateLines = 2560
)

// A line is an item of the ledger. A fingerprint of 0 says nothing, and those of free blocks and of the map's own pages are stale.
type line [LineBlocks * 8]byte

// A pendingLine has the fingerprints that are yet to go into a line.
type pendingLine struct {
	line
	mask uint64
}

func lineKey(addr block.Addr) []byte { return numberKey(ledgerTag, uint32(addr/LineBlocks)) }

func readLine(tree *btree.Tree, addr block.Addr) (l line, err error) {
	value, found, err := tree.Get(lineKey(addr))
	if found && len(value) != len(l) {
		err = malformed("fingerprints")
	}
	copy(l[:], value)
	return l, err
}

// Ledger returns the state of the ledger.
func (m *Map) Ledger() commit.Ledger { return m.state.Ledger }

// BeginLedger has Note count from now on, as of a generation of the store. The blocks in use must then be given to it, by NextUnnoted.
func (m *Map) BeginLedger(generation uint64) {
	m.state.Ledger = commit.Ledger{Began: generation, Filled: commit.FirstBlock}
}

// Note enters the fingerprint of a block, at the next commit.
func (m *Map) Note(addr block.Addr, fingerprint uint64) {
	first := addr - addr%LineBlocks
	p := m.notes[first]
	if p == nil {
		if m.notes == nil {
			m.notes = map[block.Addr]*pendingLine{}
		}
		p = new(pendingLine)
		m.notes[first] = p
	}
	le.PutUint64(p.line[addr%LineBlocks*8:], fingerprint)
	p.mask |= 1 << (addr % LineBlocks)
}

// NextUnnoted returns some of the blocks in use that are older than the ledger, all of one line, and takes it that the caller notes them.
// There may be none though more follow.
func (m *Map) NextUnnoted() (runs []Run, err error) {
	from := m.state.Ledger.Filled
	g := group(from / groupBlocks)
	inUse, err := readBitmap(m.tree, g)
	if err != nil {
		return nil, err
	}
	inUse.include(m.taken.groups[g])
	addr := from
	for end := block.Addr(g+1) * groupBlocks; addr < end && (runs == nil || addr%LineBlocks != 0); addr++ {
		if inUse.has(addr) {
			runs = AppendRun(runs, Run{addr, addr + 1})
		}
	}
	if addr >= m.state.Blocks {
		addr = math.MaxUint32
	}
	m.state.Ledger.Filled = addr
	return runs, nil
}

// LedgerOverhead returns a bound on the blocks that a ledger needs at the next commit: two copies of each page that it may touch.
func (m *Map) LedgerOverhead() int64 {
	lines := int64(m.state.Blocks) / LineBlocks
	pages := min(lines/linesPerPage, int64(len(m.notes))+maxLateLines)
	return 2 * (pages + pages/16 + 2)
}

// recordNotes moves the notes into the tree. If that is damaged it gives the ledger up, since writers matter more.
func (m *Map) recordNotes() error {
	for _, first := range slices.Sorted(maps.Keys(m.notes)) {
		l, err := readLine(m.tree, first)
		if err != nil {
			m.state.Ledger = commit.Ledger{}
			return nil
		}
		p := m.notes[first]
		for i := range LineBlocks {
			if p.mask&(1<<i) != 0 {
				copy(l[8*i:], p.line[8*i:][:8])
			}
		}
		if err := m.tree.Put(lineKey(first), l[:]); err != nil {
			return err
		}
	}
	return nil
}

// PinnedFingerprints fills into with those that the pinned commit's ledger has for the blocks from a place on, and with 0 where it has none.
func (m *Map) PinnedFingerprints(into []uint64, from block.Addr) {
	clear(into)
	if m.pin.ownPages == nil {
		var pages []block.Addr
		if m.pin.tree.EachPage(func(p block.Pointer) { pages = append(pages, p.Addr, p.Twin) }) != nil {
			return
		}
		slices.Sort(pages)
		m.pin.ownPages = pages
	}
	var l line
	for i := range into {
		addr := from + block.Addr(i)
		if i == 0 || addr%LineBlocks == 0 {
			l, _ = readLine(m.pin.tree, addr) // if it is damaged, the blocks themselves are read
		}
		if _, isOwn := slices.BinarySearch(m.pin.ownPages, addr); !isOwn {
			into[i] = le.Uint64(l[addr%LineBlocks*8:])
		}
	}
}
