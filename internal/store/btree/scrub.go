package btree

import (
	"bytes"

	"github.com/kyu-os/kyu/internal/store/block"
)

// A Tally counts the pages that Scrub has read, and those of them that had a bad copy.
type Tally struct {
	Read, Mended, Lost int
	Seen               block.Set   // both copies of each of them
	Shared             block.Epoch // of the newest snapshot
}

// IsNew notes the blocks at p, and reports whether they have yet to be read. One that is younger than every snapshot
// belongs to one tree only, but may have been given the place of one that has been seen.
func (t *Tally) IsNew(p *block.Pointer) bool {
	if p.Birth <= t.Shared && t.Seen.Has(p.Addr) {
		return false
	}
	t.Seen.Add(p.Addr)
	t.Seen.Add(p.Twin)
	return true
}

// Scrub mends the pages that lead to the key from, but not those that lead to lesser keys too, nor any that tally has seen,
// and gives item each item of the leaf that it has read. It returns the key to go on from, or nil at the end.
// The first is empty, and no page may be waiting in the queue.
func (t *Tree) Scrub(from []byte, tally *Tally, item func(key, value []byte)) (next []byte) {
	pointer, level, fresh := t.root, -1, len(from) == 0
	for !pointer.IsZero() {
		if fresh && pointer.Addr != 0 {
			if !tally.IsNew(&pointer) {
				break
			}
			tally.Read++
			if mended, err := t.forest.blocks.Scrub(&pointer, t.key); err != nil {
				tally.Lost++
			} else if mended {
				tally.Mended++
			}
		}
		p, err := t.load(&pointer, level)
		if err != nil {
			break
		} else if p.level() == 0 {
			for i := range p.count() {
				item(p.key(i), p.value(i))
			}
			break
		}
		i := p.route(from)
		if i+1 < p.count() {
			next = bytes.Clone(p.key(i + 1))
		}
		if i > 0 {
			fresh = bytes.Equal(p.key(i), from)
		}
		pointer, level = p.child(i), p.level()-1
	}
	return next
}

// EachPage visits the pointers to all the pages of a tree that has none dirty. It reads no leaf but a root.
func (t *Tree) EachPage(visit func(block.Pointer)) error {
	if t.root.IsZero() {
		return nil
	}
	return t.eachPage(t.root, -1, visit)
}

func (t *Tree) eachPage(pointer block.Pointer, level int, visit func(block.Pointer)) error {
	visit(pointer)
	if level == 0 {
		return nil
	}
	p, err := t.load(&pointer, level)
	for i := 0; err == nil && p.level() > 0 && i < p.count(); i++ {
		err = t.eachPage(p.child(i), p.level()-1, visit)
	}
	return err
}
