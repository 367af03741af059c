package space

import (
	"bytes"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

// An Edit replaces some of the blocks that only snapshots have. A new block is kept for as long as the old one would have been,
// so all the snapshots that have the old one must be given the new. Nothing is altered until Apply.
type Edit struct {
	m     *Map
	spare int64                     // blocks that it must leave unused
	moves map[block.Addr]block.Addr // from the old to the new, or to 0
	runs  map[string]deadRun        // that have the old, by their keys
}

// Edit begins one, which ends with Apply or Abandon.
func (m *Map) Edit(spare int64) *Edit {
	return &Edit{m: m, spare: spare, moves: map[block.Addr]block.Addr{}}
}

// Drop has the blocks at old freed.
func (e *Edit) Drop(old block.Pointer) { e.move(old, block.Pointer{}) }

func (e *Edit) move(old, fresh block.Pointer) {
	e.moves[old.Addr], e.moves[old.Twin] = fresh.Addr, fresh.Twin
	delete(e.moves, 0)
}

// Replace returns a pointer, without its proof, to a page that is to take the place of old.
func (e *Edit) Replace(old block.Pointer) (block.Pointer, error) {
	if e.m.Unused() < e.spare+2 {
		return block.Pointer{}, ns.ErrNoSpace
	}
	fresh, err := e.m.NewPage()
	fresh.Birth = old.Birth
	e.move(old, fresh)
	return fresh, err
}

// Abandon frees the new pages.
func (e *Edit) Abandon() {
	for _, fresh := range e.moves {
		e.m.release(fresh)
	}
}

// Check says why Apply cannot be called, or returns nil. It looks for the old blocks among the dead runs,
// and first among the latest, since most of them have just died.
func (e *Edit) Check() error {
	m, old := e.m, slices.Sorted(maps.Keys(e.moves))
	if err := m.recordDead(); err != nil {
		return err
	}
	for latest := uint64(2*len(old) + 64); ; latest *= 8 {
		found := 0
		e.runs = map[string]deadRun{}
		err := m.eachDeadRun(m.state.NextDead-min(latest, m.state.NextDead), func(key []byte, d deadRun) {
			first, _ := slices.BinarySearch(old, d.addr)
			if end, _ := slices.BinarySearch(old, d.addr+block.Addr(d.count)); first < end {
				e.runs[string(key)], found = d, found+end-first
			}
		})
		switch pages := min(int64(len(e.runs)), int64(m.state.NextDead)/(deadPerPage/2)); {
		case err != nil:
			return err
		case m.Unused() < e.spare+2*pages:
			return ns.ErrNoSpace
		case found == len(old):
			return nil
		case latest >= m.state.NextDead:
			return malformed("a snapshot's blocks")
		}
	}
}

// eachDeadRun visits those whose sequence numbers are not below least.
func (m *Map) eachDeadRun(least uint64, visit func(key []byte, d deadRun)) (err error) {
	for from := []byte{deadTag}; from != nil && err == nil; {
		start := from
		from = nil
		err = m.tree.Scan([]byte{deadTag}, start, func(key, value []byte) (bool, error) {
			d, err := decodeDead(key, value)
			if err != nil {
				return false, err
			} else if be.Uint64(key[5:]) < least {
				from = be.AppendUint64(bytes.Clone(key[:5]), least)
				return false, nil
			}
			visit(key, d)
			return true, nil
		})
	}
	return err
}

// Apply frees the old blocks, and gives the snapshots, in their order, the new tables.
func (e *Edit) Apply(tables []block.Pointer) error {
	m := e.m
	for _, key := range slices.Sorted(maps.Keys(e.runs)) {
		d := e.runs[key]
		if err := m.tree.Delete([]byte(key)); err != nil {
			return err
		}
		m.countHeld(d.birth, d.death, -int64(d.count))
		for i := range block.Addr(d.count) {
			kept, isMoved := e.moves[d.addr+i]
			if isMoved {
				m.release(d.addr + i)
			} else {
				kept = d.addr + i
			}
			if kept != 0 {
				m.addToDeadRun(kept, d.birth, d.death)
			}
		}
	}
	for i, table := range tables {
		if s := &m.snapshots[i]; s.Table != table {
			s.Table = table
			if err := m.tree.Put(numberKey(snapshotTag, uint32(s.Epoch)), s.encode()); err != nil {
				return err
			}
		}
	}
	return nil
}
