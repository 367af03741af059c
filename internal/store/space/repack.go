package space

import (
	"bytes"

	"github.com/kyu-os/kyu/internal/store/block"
)

// Extent returns the fewest blocks in a store that has room for all of m's records and blocks where they are.
// M has no uncommitted change.
func (m *Map) Extent() (extent block.Addr, err error) {
	err = m.tree.Each([]byte{bitmapTag}, func(key, value []byte) error {
		if len(key) != 5 || len(value) != len(bitmap{}) {
			return malformed("free space")
		}
		first := block.Addr(be.Uint32(key[1:])) * groupBlocks
		extent = first + groupBlocks
		for extent > first+1 && !(*bitmap)(value).has(extent-1) {
			extent--
		}
		return nil
	})
	return extent, err
}

// NewPageLike is NewPage for a copy of the page at old, in a store that is being filled all at once.
func (m *Map) NewPageLike(old block.Pointer) (block.Pointer, error) {
	m.twinCursorJumped = false // this one commit passes over the whole store
	p, err := m.NewPage()
	p.Birth = old.Birth
	return p, err
}

// Adopt gives m, which is new, the snapshots of old. CopyTable copies a snapshot's trees into m's blocks.
// Moved returns where a block has been copied to, or 0 for one that no tree had.
func (m *Map) Adopt(old *Map, copyTable func(*Snapshot) (block.Pointer, error), moved func(block.Addr) block.Addr) error {
	snapshots, err := old.Snapshots()
	if err != nil {
		return err
	}
	for _, s := range snapshots {
		if s.Table, err = copyTable(&s); err != nil {
			return err
		}
		if err := m.tree.Put(numberKey(snapshotTag, uint32(s.Epoch)), s.encode()); err != nil {
			return err
		}
	}
	return old.tree.Each(nil, func(key, value []byte) error {
		switch {
		case bytes.HasPrefix(key, []byte{bitmapTag}), bytes.HasPrefix(key, []byte{snapshotTag}), bytes.HasPrefix(key, []byte{ledgerTag}):
			return nil
		case bytes.HasPrefix(key, []byte{deadTag}):
			return m.adoptDeadRun(key, value, moved)
		case len(key) == 5 && key[0] == sweepTag: // the dead runs have new keys, so the sweep starts again
			return m.tree.Put(key, numberKey(deadTag, be.Uint32(key[1:])+1))
		}
		return m.tree.Put(key, value)
	})
}

func (m *Map) adoptDeadRun(key, value []byte, moved func(block.Addr) block.Addr) error {
	d, err := decodeDead(key, value)
	for i := range block.Addr(d.count) {
		if addr := moved(d.addr + i); addr != 0 {
			m.addToDeadRun(addr, d.birth, d.death)
		}
	}
	return err
}
