package space

import (
	"math/bits"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
)

// MaxSoiled is the most blocks in a run that NextUrgent or NextSoiled returns.
const MaxSoiled = 128

// A residue is what is known, since the mount, of the contents of free blocks. One is soiled unless it is known to be blank.
type residue struct {
	blank, urgent blockSet
	watching      bool
}

func (r *residue) noteFreed(g group, freed *groupBits) {
	if blank := r.blank.groups[g]; blank != nil {
		for i, word := range freed {
			blank[i] &^= word
		}
	}
	if r.watching {
		r.urgent.group(g).include(freed)
	}
}

// WatchFreed says whether the blocks that commits free from now on are urgent.
func (m *Map) WatchFreed(on bool) { m.residue.watching = on }

// NextUrgent is NextSoiled for the urgent blocks.
func (m *Map) NextUrgent() (r Run, err error) {
	for g, among := range m.residue.urgent.groups {
		if r, err = m.takeSoiled(g, among); r.To != 0 || err != nil {
			break
		}
		m.residue.urgent.remove(g)
	}
	return r, err
}

// NextSoiled returns soiled blocks that could be taken now, from the group of the block from on, and counts them as blank.
// The run is empty if there are none. A group that has no bitmap has never been written.
func (m *Map) NextSoiled(from block.Addr) (r Run, err error) {
	err = m.tree.Scan([]byte{bitmapTag}, numberKey(bitmapTag, uint32(from/groupBlocks)), func(key, _ []byte) (more bool, err error) {
		if len(key) == 5 {
			r, err = m.takeSoiled(group(be.Uint32(key[1:])), nil)
		}
		return r.To == 0, err
	})
	return r, err
}

// takeSoiled looks among some blocks of g or, for nil, all of them.
func (m *Map) takeSoiled(g group, among *groupBits) (r Run, err error) {
	c := cursor{next: block.Addr(g) * groupBlocks}
	if err := m.loadBusy(&c); err != nil {
		return r, err
	}
	blank := m.residue.blank.group(g)
	for i := range blank {
		soiled := ^(le.Uint32(c.busy[4*i:]) | blank[i])
		if among != nil {
			soiled &= among[i]
		}
		for ; soiled != 0; soiled &= soiled - 1 {
			addr := c.next + block.Addr(32*i+bits.TrailingZeros32(soiled))
			if r.To != 0 && (addr != r.To || r.To-r.From == MaxSoiled) {
				return r, nil
			}
			blank[i] |= soiled & -soiled
			if addr < commit.FirstBlock || addr >= m.state.Blocks {
				continue
			} else if r.To == 0 {
				r.From = addr
			}
			r.To = addr + 1
		}
	}
	return r, nil
}

// StillFree returns the blocks that could be taken now, of a run that NextSoiled or NextUrgent returned.
func (m *Map) StillFree(r Run) (runs []Run, err error) {
	c := cursor{next: r.From}
	err = m.loadBusy(&c)
	for addr := r.From; addr < r.To && err == nil; addr++ {
		if !c.busy.has(addr) {
			runs = AppendRun(runs, Run{addr, addr + 1})
		}
	}
	return runs, err
}
