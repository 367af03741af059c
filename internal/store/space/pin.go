package space

import (
	"math/bits"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
)

// A pin keeps the blocks of one commit from being used again, so that a backup can copy them while the store goes on.
// It is only in memory: the commits that follow record those blocks as free.
type pin struct {
	tree *btree.Tree // the space tree of that commit, or nil if none is pinned
	// ownPages has the blocks of tree, in order. It is nil until it is needed.
	ownPages []block.Addr
	// These count the pinned blocks that have been freed since, by durable commits and by the one under way.
	kept, awaitingCommit int64
}

// A Run is neighbouring blocks.
type Run struct{ From, To block.Addr }

// Pin keeps the blocks of the newest durable commit, which left state, until Unpin or the next Pin.
// No other commit may be under way.
func (m *Map) Pin(state commit.Space) {
	m.Unpin()
	m.pin.tree = m.forest.Open(state.Root, nil)
}

// Unpin lets the blocks that only the pinned commit has be used again.
func (m *Map) Unpin() {
	m.pin = pin{}
	m.cursor.valid, m.twinCursor.valid = false, false
}

// Pinned reports whether a commit is pinned.
func (m *Map) Pinned() bool { return m.pin.tree != nil }

// KeptByPin returns the number of blocks that Unpin would add to Unused.
func (m *Map) KeptByPin() int64 { return m.pin.kept }

// pinnedBits returns the blocks of g that are pinned. If it cannot tell, the pin ends, since writers matter more.
func (m *Map) pinnedBits(g group) (pinned groupBits) {
	b, err := readBitmap(m.pin.tree, g)
	if err != nil {
		m.Unpin()
		return pinned
	}
	for i := range pinned {
		pinned[i] = le.Uint32(b[4*i:])
	}
	return pinned
}

// countPinned notes which of the blocks of g that the commit under way frees will stay pinned.
func (m *Map) countPinned(g group, freed *groupBits) {
	for i, word := range m.pinnedBits(g) {
		m.pin.awaitingCommit += int64(bits.OnesCount32(word & freed[i]))
	}
}

// PinnedRuns returns the blocks within r that the pinned commit uses, in order.
// Where its bitmap cannot be read, any block may be in use, so it returns them all.
func (m *Map) PinnedRuns(r Run) (runs []Run) {
	for from := r.From; from < r.To; {
		g := group(from / groupBlocks)
		to := min(block.Addr(g+1)*groupBlocks, r.To)
		b, err := readBitmap(m.pin.tree, g)
		switch {
		case err != nil || b == fullBitmap:
			runs = AppendRun(runs, Run{from, to})
		case b != bitmap{}:
			for addr := from; addr < to; addr++ {
				if b.has(addr) {
					runs = AppendRun(runs, Run{addr, addr + 1})
				}
			}
		}
		from = to
	}
	return runs
}

// AppendRun adds r to runs, as part of the last if it follows that.
func AppendRun(runs []Run, r Run) []Run {
	if n := len(runs); n > 0 && runs[n-1].To == r.From {
		runs[n-1].To = r.To
		return runs
	}
	return append(runs, r)
}
