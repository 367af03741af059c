package btree

import (
	"bytes"

	"github.com/kyu-os/kyu/internal/store/block"
)

// An Auditor is told of all that Audit finds.
type Auditor struct {
	Page func(p block.Pointer) (enter bool)
	Item func(key, value []byte)
	// Fault reports a page that cannot be read or is out of place. Lost says that its items are skipped.
	Fault func(err error, lost bool)
}

// Audit verifies a tree that has no dirty page. It reads both copies of every page from the disk,
// and goes on past those that are damaged.
func (t *Tree) Audit(a Auditor) {
	if !t.root.IsZero() {
		t.audit(a, t.root, -1, nil, nil)
	}
}

// audit checks the page at pointer, whose keys must be from low up to high, if that is not nil.
func (t *Tree) audit(a Auditor, pointer block.Pointer, level int, low, high []byte) {
	if !a.Page(pointer) {
		return
	}
	var p *page
	for _, addr := range [...]block.Addr{pointer.Addr, pointer.Twin} {
		read := &page{b: new([block.Size]byte)}
		if err := t.forest.blocks.ReadCopy(addr, &pointer, t.key, block.Page, read.b[:]); err != nil {
			a.Fault(err, p == nil && addr == pointer.Twin)
		} else {
			p = read
		}
	}
	if p == nil {
		return
	}
	if err := p.validate(t.pointerSize()); err != nil {
		a.Fault(malformed(&pointer, err.Error()), true)
		return
	}
	n, first := p.count(), min(p.level(), 1)
	if level >= 0 && p.level() != level ||
		first < n && (bytes.Compare(p.key(first), low) < 0 || high != nil && bytes.Compare(p.key(n-1), high) >= 0) {
		a.Fault(malformed(&pointer, "it is in the wrong place"), true)
		return
	}
	for i := range n {
		if p.level() == 0 {
			a.Item(p.key(i), p.value(i))
			continue
		}
		next := high
		if i+1 < n {
			next = p.key(i + 1)
		}
		t.audit(a, p.child(i), p.level()-1, low, next)
		low = next
	}
}
