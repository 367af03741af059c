package btree

import (
	"bytes"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
)

// A Rewriter makes new versions of trees, in which items are altered or left out. Trees that shared a page go on sharing its new version.
type Rewriter struct {
	// Done has what has become of each page so far, by its old place.
	Done map[block.Addr]block.Pointer
	// Item may alter the bytes of value. It must do the same with the same item in every tree.
	Item func(key, value []byte) (keep bool, err error)
	// Replace stores contents in place of the page at old. If they are nil, nothing takes its place.
	Replace func(old block.Pointer, contents []byte) (block.Pointer, error)

	isCopy bool // a page that stays the same is replaced too
}

// Prune shows r the items whose keys begin with one of prefixes, in a tree that has no dirty page, and returns the new root.
func (t *Tree) Prune(r Rewriter, prefixes [][]byte) (block.Pointer, error) {
	if t.root.IsZero() {
		return t.root, nil
	}
	slices.SortFunc(prefixes, bytes.Compare)
	return t.rewrite(r, t.root, -1, prefixes)
}

// Copy is Prune, but shows r every item and has it replace every page, children first. That takes a tree to another store.
func (t *Tree) Copy(r Rewriter) (block.Pointer, error) {
	r.isCopy = true
	return t.Prune(r, [][]byte{nil})
}

func (t *Tree) rewrite(r Rewriter, old block.Pointer, level int, prefixes [][]byte) (fresh block.Pointer, err error) {
	if fresh, ok := r.Done[old.Addr]; ok {
		return fresh, nil
	}
	original, err := t.load(&old, level)
	if err != nil {
		return fresh, err
	}
	altered, kept := page{b: new(*original.b)}, newPage(original.level())
	var below [][]byte
	for i := range altered.count() {
		key, value, keep := altered.key(i), altered.value(i), true
		if altered.level() == 0 {
			if slices.ContainsFunc(prefixes, func(prefix []byte) bool { return bytes.HasPrefix(key, prefix) }) {
				keep, err = r.Item(key, value)
			}
		} else if below, prefixes = altered.prefixesBelow(i, prefixes); len(below) > 0 {
			fresh, err = t.rewrite(r, altered.child(i), altered.level()-1, below)
			fresh.Encode(value)
			keep = !fresh.IsZero()
		}
		if err != nil {
			return fresh, err
		}
		if altered.level() > 0 && kept.count() == 0 {
			key = nil
		}
		if keep {
			kept.insert(kept.count(), key, value)
		}
	}
	switch {
	case kept.count() == 0:
		fresh, err = r.Replace(old, nil)
	case kept.count() < altered.count() || *altered.b != *original.b || r.isCopy:
		fresh, err = r.Replace(old, kept.b[:])
	default:
		fresh = old
	}
	r.Done[old.Addr] = fresh
	return fresh, err
}

// prefixesBelow returns those of some sorted prefixes that a key under child i may begin with, and perhaps a few more.
// Rest is those that are left for it and the later children.
func (p *page) prefixesBelow(i int, prefixes [][]byte) (below, rest [][]byte) {
	for len(prefixes) > 0 && bytes.Compare(prefixes[0], p.key(i)) < 0 && !bytes.HasPrefix(p.key(i), prefixes[0]) {
		prefixes = prefixes[1:]
	}
	end := len(prefixes)
	if i+1 < p.count() {
		end, _ = slices.BinarySearchFunc(prefixes, p.key(i+1), bytes.Compare)
	}
	return prefixes[:end], prefixes
}
