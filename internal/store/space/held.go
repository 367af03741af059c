package space

import (
	"github.com/kyu-os/kyu/internal/store/block"
)

// A Span is the snapshots from one epoch up to another, inclusive. Both are epochs of snapshots.
type Span struct{ First, Last block.Epoch }

// spanOf returns the snapshots that have a block which was born and died in the given epochs, if any has.
func spanOf(list []Snapshot, birth, death block.Epoch) (Span, bool) {
	first, end := indexFrom(list, birth), indexFrom(list, death)
	if first >= end {
		return Span{}, false
	}
	return Span{list[first].Epoch, list[end-1].Epoch}, true
}

// countHeld adds blocks to the count of those that only snapshots have, once that is being kept.
func (m *Map) countHeld(birth, death block.Epoch, blocks int64) {
	if m.held == nil {
		return
	}
	if span, ok := spanOf(m.snapshots, birth, death); ok {
		m.held[span] += blocks
	}
}

// recountHeld follows the deletion of a snapshot.
func (m *Map) recountHeld() {
	if old := m.held; old != nil {
		m.held = map[Span]int64{}
		for span, blocks := range old {
			m.countHeld(span.First, span.Last+1, blocks)
		}
	}
}

// Held returns how many blocks each span of snapshots alone keeps. The result is valid until the map changes.
// The first call reads all the dead runs.
func (m *Map) Held() (map[Span]int64, error) {
	if _, err := m.Snapshots(); err != nil || m.held != nil || !m.HasSnapshots() {
		return m.held, err
	}
	m.held = map[Span]int64{}
	for _, d := range m.deadRuns {
		m.countHeld(d.birth, d.death, int64(d.count))
	}
	err := m.tree.Each([]byte{deadTag}, func(key, value []byte) error {
		d, err := decodeDead(key, value)
		m.countHeld(d.birth, d.death, int64(d.count))
		return err
	})
	if err != nil {
		m.held = nil
	}
	return m.held, err
}
