package btree

import (
	"bytes"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// A Space gives a tree its blocks and takes them back.
type Space interface {
	// NewPage returns a pointer, without its proof, to two unused blocks.
	NewPage() (block.Pointer, error)
	Free(p block.Pointer)
}

// A Tree maps keys to values. Slices that it returns are valid until the forest's next change.
// A call that fails leaves the map as it was.
type Tree struct {
	forest *Forest
	space  Space
	key    *seal.Key
	owner  *Hash // of a sealed tree
	root   block.Pointer
}

// Open returns the plain tree at root, a pointer that was read from the disk.
func (f *Forest) Open(root block.Pointer, space Space) *Tree {
	if root.Addr == 0 {
		root = block.Pointer{}
	}
	return &Tree{forest: f, space: space, root: root}
}

// OpenSealed is Open for a tree that is sealed with the key of the label owner.
func (f *Forest) OpenSealed(root block.Pointer, space Space, key *seal.Key, owner Hash) *Tree {
	t := f.Open(root, space)
	t.key, t.owner = key, &owner
	return t
}

// Root returns the pointer to a tree that has no dirty page. It is zero if the tree is empty.
func (t *Tree) Root() block.Pointer { return t.root }

// Key returns the key that seals t, or nil.
func (t *Tree) Key() *seal.Key { return t.key }

func (t *Tree) pointerSize() int { return block.PointerSize(t.key != nil) }

// Get returns the value of key, and whether there is one.
func (t *Tree) Get(key []byte) (value []byte, found bool, err error) {
	if t.root.IsZero() {
		return nil, false, nil
	}
	p, err := t.load(&t.root, -1)
	for err == nil && p.level() > 0 {
		child := p.child(p.route(key))
		p, err = t.load(&child, p.level()-1)
	}
	if err != nil {
		return nil, false, err
	}
	if i, found := p.search(key); found {
		return p.value(i), true, nil
	}
	return nil, false, nil
}

// Scan visits in order the items whose keys begin with prefix and are not below from, until visit wants no more or fails.
// A nil from stands for prefix. Visit may read trees but not change them.
func (t *Tree) Scan(prefix, from []byte, visit func(key, value []byte) (more bool, err error)) error {
	if t.root.IsZero() {
		return nil
	} else if from == nil {
		from = prefix
	}
	s := scan{tree: t, prefix: prefix, from: from, visit: visit}
	_, err := s.page(t.root, -1)
	return err
}

// Each visits all the items whose keys begin with prefix, until visit fails.
func (t *Tree) Each(prefix []byte, visit func(key, value []byte) error) error {
	return t.Scan(prefix, nil, func(key, value []byte) (bool, error) { return true, visit(key, value) })
}

// First returns the first item that Scan would visit. The key is a copy, and is nil if there is none.
func (t *Tree) First(prefix, from []byte) (key, value []byte, err error) {
	err = t.Scan(prefix, from, func(k, v []byte) (bool, error) {
		key, value = bytes.Clone(k), v
		return false, nil
	})
	return key, value, err
}

type scan struct {
	tree         *Tree
	prefix, from []byte
	last         []byte // the greatest key of the leaves so far
	visit        func(key, value []byte) (bool, error)
}

func (s *scan) page(pointer block.Pointer, level int) (more bool, err error) {
	p, err := s.tree.load(&pointer, level)
	if err != nil {
		return false, err
	}
	if p.level() > 0 {
		first := p.route(s.from)
		for i := first; i < p.count(); i++ {
			if i > first && !bytes.HasPrefix(p.key(i), s.prefix) {
				return false, nil
			}
			if more, err := s.page(p.child(i), p.level()-1); !more {
				return false, err
			}
		}
		return true, nil
	}
	// Without this a forged tree that shares its pages could make a scan all but endless.
	if s.last != nil && bytes.Compare(s.last, p.key(0)) >= 0 {
		return false, malformed(&pointer, "its keys are out of order")
	}
	s.last = p.key(p.count() - 1)
	for i, _ := p.search(s.from); i < p.count(); i++ {
		if !bytes.HasPrefix(p.key(i), s.prefix) {
			return false, nil
		} else if more, err := s.visit(p.key(i), p.value(i)); !more || err != nil {
			return false, err
		}
	}
	return true, nil
}

// A path leads through dirty pages from the root to a leaf.
type path struct {
	depth int // the index of the leaf
	pages [maxLevel + 2]*page
	index [maxLevel + 2]int // of the child taken
}

// makeDirty makes the page at *pointer dirty, giving its blocks back, and updates the pointer.
func (t *Tree) makeDirty(pointer *block.Pointer, level int) (*page, error) {
	p, err := t.load(pointer, level)
	if err == nil && pointer.Addr != 0 {
		t.forest.evict(p)
		t.space.Free(*pointer)
		*pointer = t.forest.addDirty(p)
	}
	return p, err
}

func (t *Tree) makeChildDirty(parent *page, i int) (*page, error) {
	child := parent.child(i)
	wasClean := child.Addr != 0
	p, err := t.makeDirty(&child, parent.level()-1)
	if wasClean {
		child.Encode(parent.value(i))
	}
	return p, err
}

func (t *Tree) descend(key []byte, path *path) (leaf *page, err error) {
	p, err := t.makeDirty(&t.root, -1)
	for ; err == nil && p.level() > 0; path.depth++ {
		i := p.route(key)
		path.pages[path.depth], path.index[path.depth] = p, i
		p, err = t.makeChildDirty(p, i)
	}
	path.pages[path.depth] = p
	return p, err
}

// Put sets the value of key. Neither may be a slice that a tree returned.
func (t *Tree) Put(key, value []byte) error {
	if len(key) > MaxKey || len(value) > MaxValue {
		return ns.ErrInvalid.With("a key of %d bytes with a value of %d is too long for a tree", len(key), len(value))
	}
	if t.root.IsZero() {
		t.root = t.forest.addDirty(newPage(0))
	}
	var path path
	p, err := t.descend(key, &path)
	if err != nil {
		return err
	}
	t.forest.changes++
	i, found := p.search(key)
	if found {
		if old := p.value(i); len(old) == len(value) {
			copy(old, value)
			return nil
		}
		p.remove(i)
	}
	for depth := path.depth; cost(key, value) > p.room(); depth-- {
		right, separator := p.split(i, key, value)
		key, value = separator, t.encode(t.forest.addDirty(right))
		if depth > 0 {
			p, i = path.pages[depth-1], path.index[depth-1]+1
			continue
		}
		p, i = newPage(p.level()+1), 1
		p.insert(0, nil, t.encode(t.root))
		t.root = t.forest.addDirty(p)
	}
	p.insert(i, key, value)
	return nil
}

func (t *Tree) encode(pointer block.Pointer) []byte {
	b := make([]byte, t.pointerSize())
	pointer.Encode(b)
	return b
}

// Delete removes key, if it is there.
func (t *Tree) Delete(key []byte) error {
	if t.root.IsZero() {
		return nil
	}
	var path path
	leaf, err := t.descend(key, &path)
	if err != nil {
		return err
	}
	i, found := leaf.search(key)
	if !found {
		return nil
	}
	t.forest.changes++
	leaf.remove(i)
	for depth := path.depth; depth > 0 && path.pages[depth].used() < capacity/4; depth-- {
		parent, i := path.pages[depth-1], path.index[depth-1]
		if path.pages[depth].count() == 0 {
			t.dropChild(parent, i)
		} else if !t.merge(parent, i-1) && !t.merge(parent, i) {
			break
		}
	}
	t.collapseRoot()
	return nil
}

// dropChild removes child i, which is dirty and no longer needed, from parent.
func (t *Tree) dropChild(parent *page, i int) {
	t.forest.dropDirty(parent.child(i).Twin)
	parent.remove(i)
	if i == 0 && parent.count() > 0 {
		first := t.encode(parent.child(0))
		parent.remove(0)
		parent.insert(0, nil, first)
	}
}

// merge joins children i and i+1 of parent if they can be read and fit well in one page.
func (t *Tree) merge(parent *page, i int) bool {
	if i < 0 || i+1 >= parent.count() {
		return false
	}
	separator := parent.key(i + 1)
	total := len(separator)
	for _, pointer := range [...]block.Pointer{parent.child(i), parent.child(i + 1)} {
		p, err := t.load(&pointer, parent.level()-1)
		if err != nil {
			return false
		}
		total += p.used()
	}
	if total > capacity*7/8 {
		return false
	}
	left, leftErr := t.makeChildDirty(parent, i)
	right, rightErr := t.makeChildDirty(parent, i+1)
	if leftErr != nil || rightErr != nil {
		return false
	}
	for j := range right.count() {
		key := right.key(j)
		if j == 0 && right.level() > 0 {
			key = separator
		}
		left.insert(left.count(), key, right.value(j))
	}
	t.dropChild(parent, i+1)
	return true
}

// collapseRoot drops dirty roots that have no item or only one child.
func (t *Tree) collapseRoot() {
	for t.root.Addr == 0 && !t.root.IsZero() {
		number := t.root.Twin
		switch p := t.forest.dirty[number]; {
		case p.count() == 0:
			t.root = block.Pointer{}
		case p.count() == 1 && p.level() > 0:
			t.root = p.child(0)
		default:
			return
		}
		t.forest.dropDirty(number)
	}
}

// Discard erases the dirty pages of t, which must not be used again.
func (t *Tree) Discard() {
	if t.root.Addr == 0 && !t.root.IsZero() {
		t.forest.discard(t.root.Twin)
	}
	t.root = block.Pointer{}
}

// Write gives the dirty pages of t their blocks and queues them, children first.
func (t *Tree) Write() error {
	if t.root.Addr != 0 || t.root.IsZero() {
		return nil
	}
	placed, err := t.write(t.root.Twin)
	if err == nil {
		t.root = placed
	}
	return err
}

// write returns where it has put the dirty page of a number.
func (t *Tree) write(number block.Addr) (placed block.Pointer, err error) {
	f := t.forest
	p := f.dirty[number]
	for i := 0; p.level() > 0 && i < p.count(); i++ {
		if value := p.value(i); isDirty(value) {
			if placed, err = t.write(block.DecodePointer(value).Twin); err != nil {
				return placed, err
			}
			placed.Encode(value)
		}
	}
	if placed, err = t.space.NewPage(); err == nil {
		err = f.blocks.Put(&placed, t.key, block.Page, p.b[:])
	}
	if err == nil {
		f.dropDirty(number)
		f.addClean(t, p, &placed)
	}
	return placed, err
}
