package ns

import (
	"cmp"
	"maps"
	"slices"
	"sync"
)

// A Pgrp is a namespace: a root, and a table of what is mounted where.
type Pgrp struct {
	mu       sync.RWMutex
	root     source
	table    map[uint64][]*Mount // by mount point; nil once closed. A union is replaced, never edited.
	mounts   int
	numbered int
}

var errClosed = ErrNoTask.With("namespace is gone")

// NewPgrp returns a namespace with nothing mounted on the given root.
func NewPgrp(root *Chan) *Pgrp {
	root.top.hold()
	return &Pgrp{root: root.top, table: map[uint64][]*Mount{}}
}

// Copy returns a namespace that starts equal to pg and then goes its own way.
func (pg *Pgrp) Copy() *Pgrp {
	pg.mu.RLock()
	defer pg.mu.RUnlock()
	if pg.table == nil {
		return &Pgrp{}
	}
	pg.root.hold()
	for _, union := range pg.table {
		for _, m := range union {
			m.hold()
		}
	}
	return &Pgrp{root: pg.root, table: maps.Clone(pg.table), mounts: pg.mounts, numbered: pg.numbered}
}

// Close releases all that pg holds. Names can no longer be evaluated in it.
func (pg *Pgrp) Close() {
	pg.mu.Lock()
	table := pg.table
	pg.table = nil
	pg.mu.Unlock()
	if table == nil {
		return
	}
	for _, union := range table {
		releaseMounts(union)
	}
	pg.root.release()
}

// Mounts returns the table's entries, oldest first.
func (pg *Pgrp) Mounts() []*Mount {
	pg.mu.RLock()
	defer pg.mu.RUnlock()
	all := make([]*Mount, 0, pg.mounts)
	for _, union := range pg.table {
		all = append(all, union...)
	}
	slices.SortFunc(all, func(a, b *Mount) int { return cmp.Compare(a.id, b.id) })
	return all
}

// mountedOn appends the union on base to members, and holds each.
func (pg *Pgrp) mountedOn(base source, members []source) ([]source, error) {
	id := base.id()
	pg.mu.RLock()
	defer pg.mu.RUnlock()
	if pg.table == nil {
		return nil, errClosed
	}
	for _, m := range pg.table[id] {
		m.tree.hold()
		members = append(members, m.tree.within(base.self))
	}
	return members, nil
}

// covering returns the id of what is seen in place of the file with the given id.
func (pg *Pgrp) covering(id uint64) uint64 {
	pg.mu.RLock()
	defer pg.mu.RUnlock()
	if union := pg.table[id]; union != nil {
		return union[0].tree.id()
	}
	return id
}

// entrance holds and returns the tree of one of pg's mounts, or its root for nil.
func (pg *Pgrp) entrance(m *Mount) (source, error) {
	pg.mu.RLock()
	defer pg.mu.RUnlock()
	s := pg.root
	switch {
	case pg.table == nil:
		return s, errClosed
	case m != nil && !slices.Contains(pg.table[m.pointID], m):
		return s, ErrNotExist
	case m != nil:
		s = m.tree
	}
	s.hold()
	return s, nil
}

// edit replaces the union on a mount point by what change makes of it, and releases the mounts that left.
func (pg *Pgrp) edit(point uint64, change func(old []*Mount) ([]*Mount, error)) error {
	var old []*Mount
	defer func() { releaseMounts(old) }() // unlocked, since a release may wait for a server
	pg.mu.Lock()
	defer pg.mu.Unlock()
	if pg.table == nil {
		return errClosed
	}
	union, err := change(pg.table[point])
	if err != nil {
		return err
	}
	for _, m := range union {
		m.hold()
	}
	old = pg.table[point]
	pg.mounts += len(union) - len(old)
	if pg.table[point] = union; len(union) == 0 {
		delete(pg.table, point)
	}
	return nil
}
