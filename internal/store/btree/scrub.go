package btree

import (
	"bytes"

	"github.com/kyu-os/kyu/internal/store/block"
)

// A Tally counts the pages that Scrub has read, and those of them that had a bad copy.
type Tally struct{ Read, Mended, Lost int }

// Scrub mends the pages that lead to the key from, but not those that lead to lesser keys too, nor any born by the epoch seen.
// It returns the key to go on from, or nil at the end. The first is empty, and no page may be waiting in the queue.
func (t *Tree) Scrub(from []byte, seen block.Epoch, tally *Tally) (next []byte) {
	pointer, level, fresh := t.root, -1, len(from) == 0
	for !pointer.IsZero() && (pointer.Addr == 0 || pointer.Birth > seen) {
		if fresh && pointer.Addr != 0 {
			tally.Read++
			if mended, err := t.forest.blocks.Scrub(&pointer, t.key); err != nil {
				tally.Lost++
			} else if mended {
				tally.Mended++
			}
		}
		p, err := t.load(&pointer, level)
		if err != nil || p.level() == 0 {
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
