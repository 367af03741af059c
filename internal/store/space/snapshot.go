package space

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

// MaxSnapshots is how many snapshots a store can hold at once.
const MaxSnapshots = 1024

const (
	deadPerPage  = 64   // at the least
	maxDeadRun   = 2048 // blocks in one record
	sweepRecords = 128  // looked at in one step
)

// A Snapshot is the table of labels as one commit left it.
type Snapshot struct {
	Epoch    block.Epoch
	Table    block.Pointer
	Time     int64  // in nanoseconds since 1970
	Serial   uint64 // added to its nodes' numbers to make their qids
	NextNode uint64 // its nodes' numbers are all below this
	Name     string
}

const snapshotFixed = block.PlainPointer + 24

func (s *Snapshot) encode() []byte {
	b := make([]byte, block.PlainPointer, snapshotFixed+len(s.Name))
	s.Table.Encode(b)
	return append(le.AppendUint64(le.AppendUint64(le.AppendUint64(b, uint64(s.Time)), s.Serial), s.NextNode), s.Name...)
}

func decodeSnapshot(key, value []byte) (Snapshot, error) {
	if len(key) != 5 || len(value) <= snapshotFixed {
		return Snapshot{}, malformed("a snapshot")
	}
	return Snapshot{
		Epoch:    block.Epoch(be.Uint32(key[1:])),
		Table:    block.DecodePointer(value[:block.PlainPointer]),
		Time:     int64(le.Uint64(value[block.PlainPointer:])),
		Serial:   le.Uint64(value[block.PlainPointer+8:]),
		NextNode: le.Uint64(value[block.PlainPointer+16:]),
		Name:     string(value[snapshotFixed:]),
	}, nil
}

// A deadRun is a run of blocks that the live trees have let go of and a snapshot may still have:
// any snapshot from epoch birth up to, but not including, epoch death.
type deadRun struct {
	birth, death block.Epoch
	addr         block.Addr
	count        uint32
}

func decodeDead(key, value []byte) (deadRun, error) {
	if len(key) != 13 || len(value) != 12 || le.Uint32(value[8:]) > maxDeadRun {
		return deadRun{}, malformed("a snapshot's blocks")
	}
	return deadRun{block.Epoch(le.Uint32(value)), block.Epoch(be.Uint32(key[1:])), block.Addr(le.Uint32(value[4:])), le.Uint32(value[8:])}, nil
}

func (m *Map) addToDeadRun(addr block.Addr, birth, death block.Epoch) {
	m.countHeld(birth, death, 1)
	if n := len(m.deadRuns); n > 0 {
		if d := &m.deadRuns[n-1]; d.birth == birth && d.death == death && d.addr+block.Addr(d.count) == addr && d.count < maxDeadRun {
			d.count++
			return
		}
	}
	m.deadRuns = append(m.deadRuns, deadRun{birth, death, addr, 1})
}

// recordDead moves m.deadRuns into the tree. The keys only grow, so few pages are dirtied.
func (m *Map) recordDead() error {
	for ; len(m.deadRuns) > 0; m.deadRuns = m.deadRuns[1:] {
		d := m.deadRuns[0]
		key := be.AppendUint64(numberKey(deadTag, uint32(d.death)), m.state.NextDead)
		value := le.AppendUint32(le.AppendUint32(le.AppendUint32(nil, uint32(d.birth)), uint32(d.addr)), d.count)
		if err := m.tree.Put(key, value); err != nil {
			return err
		}
		m.state.NextDead++
	}
	m.deadRuns = nil
	return nil
}

// HasSnapshots reports whether there is a snapshot.
func (m *Map) HasSnapshots() bool { return m.state.Newest != 0 }

// Snapshots returns the snapshots, oldest first. The slice is valid until they change.
func (m *Map) Snapshots() ([]Snapshot, error) {
	if m.snapshots != nil || !m.HasSnapshots() {
		return m.snapshots, nil
	}
	var list []Snapshot
	err := m.tree.Scan([]byte{snapshotTag}, nil, func(key, value []byte) (bool, error) {
		s, err := decodeSnapshot(key, value)
		list = append(list, s)
		return true, err
	})
	if err != nil {
		return nil, err
	}
	m.snapshots = list
	return list, nil
}

// CheckSnapshot says why a snapshot called name cannot be added, or returns nil.
func (m *Map) CheckSnapshot(name string) error {
	list, err := m.Snapshots()
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(list, func(s Snapshot) bool { return s.Name == name }):
		return ns.ErrExist.With("there is already a snapshot called %q", name)
	case len(list) >= MaxSnapshots:
		return ns.ErrNoSpace.With("the store has %d snapshots, which is the limit", MaxSnapshots)
	case m.state.Epoch == math.MaxUint32:
		return ns.ErrNoSpace.With("the store has used up its snapshot numbers")
	}
	return nil
}

// AddSnapshot ends the epoch with s, which CheckSnapshot has passed and whose trees have no dirty page.
func (m *Map) AddSnapshot(s Snapshot) error {
	s.Epoch = m.state.Epoch
	if err := m.tree.Put(numberKey(snapshotTag, uint32(s.Epoch)), s.encode()); err != nil {
		return err
	}
	m.snapshots = append(m.snapshots, s)
	m.state.Newest = s.Epoch
	m.state.Epoch++
	return nil
}

// DeleteSnapshot forgets a snapshot and returns its epoch. Sweep then frees what it alone kept.
func (m *Map) DeleteSnapshot(name string) (block.Epoch, error) {
	list, err := m.Snapshots()
	if err != nil {
		return 0, err
	}
	i := slices.IndexFunc(list, func(s Snapshot) bool { return s.Name == name })
	if i < 0 {
		return 0, ns.ErrNotExist.With("there is no snapshot called %q", name)
	}
	epoch := list[i].Epoch
	if err := m.tree.Delete(numberKey(snapshotTag, uint32(epoch))); err != nil {
		return 0, err
	}
	m.snapshots, m.state.Newest = slices.Delete(list, i, i+1), 0
	if n := len(m.snapshots); n > 0 {
		m.state.Newest = m.snapshots[n-1].Epoch
	}
	m.recountHeld()
	return epoch, m.tree.Put(numberKey(sweepTag, uint32(epoch)), numberKey(deadTag, uint32(epoch)+1))
}

// Sweeping reports whether a deleted snapshot's blocks have yet to be freed.
func (m *Map) Sweeping() (bool, error) {
	key, _, err := m.firstSweep()
	return key != nil, err
}

// firstSweep returns the key of the first sweep, or nil, and the key of the dead record at which it resumes.
// That one is valid until the map changes.
func (m *Map) firstSweep() (key, resume []byte, err error) {
	key, resume, err = m.tree.First([]byte{sweepTag}, nil)
	if key != nil && (len(key) != 5 || len(resume) == 0 || resume[0] != deadTag) {
		return nil, nil, malformed("a deleted snapshot")
	}
	return key, resume, err
}

// Sweep takes one step towards freeing the blocks of deleted snapshots.
// Only blocks that died between such a snapshot and the next can have lost their last keeper.
func (m *Map) Sweep() error {
	if err := m.recordDead(); err != nil {
		return err
	}
	sweep, resume, err := m.firstSweep()
	if sweep == nil {
		return err
	}
	list, err := m.Snapshots()
	if err != nil {
		return err
	}
	last := block.Epoch(math.MaxUint32)
	if i := indexFrom(list, block.Epoch(be.Uint32(sweep[1:]))); i < len(list) {
		last = list[i].Epoch
	}

	unkept := map[string]deadRun{}
	var next []byte
	seen := 0
	err = m.tree.Scan([]byte{deadTag}, resume, func(key, value []byte) (bool, error) {
		d, err := decodeDead(key, value)
		if err != nil || d.death > last {
			return false, err
		}
		if seen++; seen > sweepRecords {
			next = bytes.Clone(key)
		} else if _, isKept := spanOf(list, d.birth, d.death); !isKept {
			unkept[string(key)] = d
		}
		return next == nil, nil
	})
	if err != nil {
		return err
	}
	for key, d := range unkept {
		if err := m.tree.Delete([]byte(key)); err != nil {
			return err
		}
		for i := range block.Addr(d.count) {
			m.release(d.addr + i)
		}
	}
	if next == nil {
		return m.tree.Delete(sweep)
	}
	return m.tree.Put(sweep, next)
}

// indexFrom returns how many snapshots are older than e.
func indexFrom(list []Snapshot, e block.Epoch) int {
	i, _ := slices.BinarySearchFunc(list, e, func(s Snapshot, e block.Epoch) int { return cmp.Compare(s.Epoch, e) })
	return i
}
