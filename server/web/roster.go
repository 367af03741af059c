package web

import (
	"slices"
	"sync"
)

// A roster is a list that many requests use at once, the oldest entry first.
type roster[E any] struct {
	mu      sync.Mutex
	entries []*E
}

func (r *roster[E]) add(e *E) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries = append(r.entries, e)
}

// remove reports whether e was still there. So of several callers, only one is told that it was.
func (r *roster[E]) remove(e *E) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.Index(r.entries, e)
	if i >= 0 {
		r.entries = slices.Delete(r.entries, i, i+1)
	}
	return i >= 0
}

// all returns a copy of the list.
func (r *roster[E]) all() []*E {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.entries)
}

// those returns the entries that match.
func (r *roster[E]) those(match func(*E) bool) []*E {
	return slices.DeleteFunc(r.all(), func(e *E) bool { return !match(e) })
}

// find returns the oldest entry that matches, or nil.
func (r *roster[E]) find(match func(*E) bool) *E {
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.IndexFunc(r.entries, match); i >= 0 {
		return r.entries[i]
	}
	return nil
}
