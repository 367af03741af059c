package space

import (
	"fmt"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
)

// A usage says what refers to a block.
type usage byte

const (
	live usage = 1 << iota
	kept       // by a snapshot
	inDeadRun
	marked // in its bitmap
)

// An Audit compares the blocks that the trees refer to with those that the map has in use.
type Audit struct {
	m      *Map
	fault  func(error)
	uses   map[group]*[groupBlocks]usage
	births map[group]*[groupBlocks]block.Epoch

	// Partial says that some pointers could not be read, so that a block nothing refers to may yet be in use.
	Partial bool
}

// Audit begins an audit of a map with no uncommitted change. Fault is told of each thing that is wrong.
func (m *Map) Audit(fault func(error)) *Audit {
	return &Audit{m: m, fault: fault, uses: map[group]*[groupBlocks]usage{}, births: map[group]*[groupBlocks]block.Epoch{}}
}

func cell[T any](table map[group]*[groupBlocks]T, addr block.Addr) *T {
	g := group(addr / groupBlocks)
	if table[g] == nil {
		table[g] = new([groupBlocks]T)
	}
	return &table[g][addr%groupBlocks]
}

// Claim notes that a tree refers to the blocks at p, and reports whether they are new to the audit.
// The live trees and the map's own come first, with a snapshot of 0.
func (a *Audit) Claim(p block.Pointer, snapshot block.Epoch) (fresh bool) {
	fresh = a.claim(p.Addr, p.Birth, snapshot)
	if p.Twin != 0 {
		a.claim(p.Twin, p.Birth, snapshot)
	}
	return fresh
}

func (a *Audit) claim(addr block.Addr, birth, snapshot block.Epoch) bool {
	if addr < commit.FirstBlock || addr >= a.m.state.Blocks {
		a.fault(fmt.Errorf("a pointer leads to block %d, outside the store", addr))
		return false
	}
	use, born := cell(a.uses, addr), cell(a.births, addr)
	if *use != 0 {
		if snapshot == 0 || *born != birth {
			a.fault(fmt.Errorf("block %d is used twice", addr))
		}
		return false
	}
	*use, *born = live, birth
	if snapshot != 0 {
		*use = kept
	}
	return true
}

// Finish reports the blocks about which the trees and the map disagree, and returns how many the trees use.
func (a *Audit) Finish() (used int64) {
	sweeping := false
	err := a.m.tree.Each(nil, func(key, value []byte) error {
		switch {
		case len(key) == 5 && key[0] == bitmapTag && len(value) == len(bitmap{}):
			a.noteBitmap(group(be.Uint32(key[1:])), (*bitmap)(value))
		case len(key) > 0 && key[0] == deadTag:
			a.noteDead(key, value)
		case len(key) == 5 && key[0] == sweepTag:
			sweeping = true
		case len(key) == 5 && key[0] == ledgerTag && len(value) == len(line{}):
		case len(key) != 5 || key[0] != snapshotTag:
			a.fault(malformed("free space"))
		}
		return nil
	})
	if err != nil {
		a.fault(fmt.Errorf("free space cannot be checked: %w", err))
		return 0
	}

	var inUse int64
	wrong := map[string][]block.Addr{}
	for g, uses := range a.uses {
		for i, use := range uses {
			if use&marked != 0 {
				inUse++
			}
			if use&(live|kept) != 0 {
				used++
			}
			if why := a.discrepancy(use, sweeping); why != "" {
				wrong[why] = append(wrong[why], block.Addr(g)*groupBlocks+block.Addr(i))
			}
		}
	}
	for _, why := range slices.Sorted(maps.Keys(wrong)) {
		a.fault(fmt.Errorf("%d blocks, from block %d on, are %s", len(wrong[why]), slices.Min(wrong[why]), why))
	}
	if counted := int64(a.m.state.Used); inUse != counted {
		a.fault(fmt.Errorf("the commit record counts %d blocks in use, and the bitmaps %d", counted, inUse))
	}
	return used
}

func (a *Audit) discrepancy(use usage, sweeping bool) string {
	switch {
	case use == 0, use == live|marked, use == kept|inDeadRun|marked:
		return ""
	case use&marked == 0:
		return "in use but marked free"
	case use&live != 0:
		return "in use but due to be freed with a snapshot"
	case a.Partial, sweeping && use == inDeadRun|marked:
		return ""
	case use&kept != 0:
		return "only in a snapshot but not due to be freed with it"
	}
	return "marked in use but belong to nothing"
}

func (a *Audit) noteBitmap(g group, b *bitmap) {
	if int64(g)*groupBlocks >= int64(a.m.state.Blocks) {
		a.fault(malformed("free space"))
		return
	}
	for i := range block.Addr(groupBlocks) {
		if b[i/8]&(1<<(i%8)) != 0 {
			*cell(a.uses, block.Addr(g)*groupBlocks+i) |= marked
		}
	}
}

func (a *Audit) noteDead(key, value []byte) {
	d, err := decodeDead(key, value)
	if err != nil || int64(d.addr)+int64(d.count) > int64(a.m.state.Blocks) {
		a.fault(malformed("a snapshot's blocks"))
		return
	}
	for i := range block.Addr(d.count) {
		use := cell(a.uses, d.addr+i)
		if *use&inDeadRun != 0 {
			a.fault(fmt.Errorf("block %d is due to be freed twice", d.addr+i))
		}
		*use |= inDeadRun
	}
}
