package ram

import (
	"context"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Each directory entry is in two indexes: by its name for lookups, and by its place in a listing.
type (
	nameKey struct {
		dir  uint64
		name string
		file *node
	}
	placeKey struct {
		dir, cookie uint64
		file        *node
	}
)

func (a nameKey) before(b nameKey) bool { return a.dir < b.dir || a.dir == b.dir && a.name < b.name }
func (a placeKey) before(b placeKey) bool {
	return a.dir < b.dir || a.dir == b.dir && a.cookie < b.cookie
}

var errRemoved = ns.ErrNotExist.With("file has been removed")

func (n *node) child(name string) *node {
	entry, _ := n.d.byName.Get(nameKey{dir: n.path, name: name})
	return entry.file
}

// hasEntry reports whether name means file in n, or nothing if file is nil.
func (n *node) hasEntry(name string, file ns.Node) bool {
	child := n.child(name)
	if child == nil {
		return file == nil
	}
	other, ok := file.(*node)
	return ok && other.file == child.file
}

func (n *node) mayTakeEntries() error {
	switch {
	case n.kind != fs.ModeDir:
		return ns.ErrNotDir
	case n.removed():
		return errRemoved
	}
	return nil
}

// link enters file in n. With cookie 0 it goes at the end.
func (n *node) link(file *node, name string, cookie uint64) {
	if cookie == 0 {
		n.lastCookie++
		cookie = n.lastCookie
	}
	file.parent, file.name, file.cookie = n, strings.Clone(name), cookie
	n.d.byName.ReplaceOrInsert(nameKey{n.path, file.name, file})
	n.d.byCookie.ReplaceOrInsert(placeKey{n.path, cookie, file})
	n.entries++
	n.modified()
}

// unlink takes n out of its directory.
func (n *node) unlink() {
	dir := n.parent
	n.d.byName.Delete(nameKey{dir: dir.path, name: n.name})
	n.d.byCookie.Delete(placeKey{dir: dir.path, cookie: n.cookie})
	dir.entries--
	dir.modified()
	n.parent, n.info.Ctime = nil, dir.info.Ctime
}

// discard unlinks n for good.
func (n *node) discard() {
	n.unlink()
	n.links--
	if n.links > 0 {
		n.refund(int64(nameCost + len(n.name)))
	}
	if n.refs.Add(-1) == 0 {
		n.free()
	}
}

func (n *node) Walk(_ context.Context, _ ns.Caller, name string) (ns.Node, error) {
	n.d.mu.RLock()
	defer n.d.mu.RUnlock()
	if child := n.child(name); child != nil {
		return child.hold(), nil
	}
	return nil, ns.ErrNotExist
}

func (n *node) ReadDir(_ context.Context, _ ns.Caller, after uint64, max int) (entries []ns.Dirent, _ error) {
	if after >= ns.MaxCookie || max <= 0 {
		return nil, nil
	}
	n.d.mu.RLock()
	defer n.d.mu.RUnlock()
	n.d.byCookie.AscendGreaterOrEqual(placeKey{dir: n.path, cookie: after + 1}, func(e placeKey) bool {
		if e.dir != n.path {
			return false
		}
		qid := e.file.Qid()
		qid.Version = 0 // the file's own label protects it
		entries = append(entries, ns.Dirent{Name: e.file.name, Qid: qid, Type: e.file.kind, Cookie: e.cookie})
		return len(entries) < max
	})
	return entries, nil
}

// findEntry returns the first of n's entries that is wanted, or nil.
func (n *node) findEntry(wanted func(*node) bool) (found *node) {
	n.d.byCookie.AscendRange(placeKey{dir: n.path}, placeKey{dir: n.path + 1}, func(e placeKey) bool {
		if wanted(e.file) {
			found = e.file
		}
		return found == nil
	})
	return found
}

func (n *node) FindLabel(_ context.Context, _ ns.Caller, wanted func(label.Label) bool) (string, error) {
	n.d.mu.RLock()
	defer n.d.mu.RUnlock()
	if found := n.findEntry(func(entry *node) bool { return entry.label != n.label && wanted(entry.label) }); found != nil {
		return found.name, nil
	}
	return "", nil
}

func (n *node) Create(_ context.Context, _ ns.Caller, name string, file ns.NewFile) (ns.Node, error) {
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	if err := n.mayTakeEntries(); err != nil {
		return nil, err
	}
	if n.child(name) != nil {
		return nil, ns.ErrExist
	}
	child := n.d.newNode(file)
	if err := child.charge(int64(nodeCost + len(name) + len(child.target) + len(file.Label.String()))); err != nil {
		return nil, err
	}
	n.d.files++
	n.link(child, name, 0)
	return child.hold(), nil
}

func (n *node) Link(_ context.Context, _ ns.Caller, name string, file ns.Node) error {
	old, ok := file.(*node)
	if !ok || old.d != n.d {
		return ns.ErrCrossDevice
	}
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	if err := n.mayTakeEntries(); err != nil {
		return err
	}
	if n.child(name) != nil {
		return ns.ErrExist
	}
	if err := meta.CheckLink(old.kind, old.links); err != nil {
		return err
	}
	if err := old.charge(int64(nameCost + len(name))); err != nil {
		return err
	}
	n.link(old.newName(), name, 0)
	old.info.Ctime = n.info.Ctime
	return nil
}

func (n *node) Remove(_ context.Context, _ ns.Caller, name string, victim ns.Node) error {
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	switch child := n.child(name); {
	case child == nil || !n.hasEntry(name, victim):
		return ns.ErrStale
	case child.entries > 0:
		return ns.ErrNotEmpty
	default:
		child.discard()
		return nil
	}
}

func (n *node) Rename(_ context.Context, _ ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*node)
	if !ok || to.d != n.d {
		return ns.ErrCrossDevice
	}
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	if err := to.mayTakeEntries(); err != nil {
		return err
	}
	file, victim := n.child(m.OldName), to.child(m.NewName)
	switch {
	case file == nil || !n.hasEntry(m.OldName, m.File) || !to.hasEntry(m.NewName, m.Victim):
		return ns.ErrStale
	case victim != nil && victim.file == file.file:
		return nil
	case to != n && file.contains(to):
		return ns.ErrInvalid.With("cannot move a directory into itself")
	case victim != nil && victim.entries > 0:
		return ns.ErrNotEmpty
	}
	if err := file.charge(int64(len(m.NewName) - len(m.OldName))); err != nil {
		return err
	}
	// A listing in progress then sees a replaced name once, and does not meet a renamed file again.
	var cookie uint64
	if victim != nil {
		cookie = victim.cookie
		victim.discard()
	} else if to == n {
		cookie = file.cookie
	}
	file.unlink()
	to.link(file, m.NewName, cookie)
	return nil
}

// contains reports whether dir is n or below it.
func (n *node) contains(dir *node) bool {
	for n.entries > 0 && dir != nil && dir != n {
		dir = dir.parent
	}
	return dir == n
}

func (n *node) Locate(context.Context, ns.Caller) (ns.Node, string, error) {
	n.d.mu.RLock()
	defer n.d.mu.RUnlock()
	switch {
	case n.isRoot:
		return nil, "", ns.ErrBusy.With("the root cannot be moved or removed")
	case n.removed():
		return nil, "", errRemoved
	}
	return n.parent.hold(), n.name, nil
}

func (n *node) Exchange(_ context.Context, _ ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*node)
	if !ok || to.d != n.d {
		return ns.ErrCrossDevice
	}
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	file, other := n.child(m.OldName), to.child(m.NewName)
	switch {
	case file == nil || other == nil || !n.hasEntry(m.OldName, m.File) || !to.hasEntry(m.NewName, m.Victim):
		return ns.ErrStale
	case file.file == other.file:
		return nil
	case file.contains(to) || other.contains(n):
		return ns.ErrInvalid.With("cannot move a directory into itself")
	}
	growth := int64(len(m.NewName) - len(m.OldName))
	grows, shrinks := file, other
	if growth < 0 {
		grows, shrinks, growth = other, file, -growth
	}
	if err := grows.charge(growth); err != nil {
		return err
	}
	shrinks.refund(growth)
	here, there := file.cookie, other.cookie
	file.unlink()
	other.unlink()
	n.link(other, m.OldName, here)
	to.link(file, m.NewName, there)
	return nil
}
