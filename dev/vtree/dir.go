package vtree

import (
	"cmp"
	"context"
	"hash/maphash"
	"slices"

	"github.com/kyu-os/kyu/ns"
)

var pathSeed = maphash.MakeSeed()

// described makes a node for a file that a hook of n gave. The same description always gets the same Qid.
func (n *Node) described(f *File) *Node {
	type identity struct {
		dir, key uint64
		name     string
		index    int
	}
	path := maphash.Comparable(pathSeed, identity{n.path, f.Key, f.Name, f.Index})&ns.MaxQidPath | 1<<55
	child := &Node{parent: n, path: path, cookie: uint64(f.Index), made: n.made}
	child.file.Store(f)
	return child
}

// present returns n's description, unless n or a directory above it has been deleted.
func (n *Node) present() (*File, error) {
	for above := n; above != nil; above = above.parent {
		if above.deleted.Load() {
			return nil, errDeleted
		}
	}
	return n.file.Load(), nil
}

// access is present for a caller who needs the given rights.
func (n *Node) access(who ns.Caller, want rights) (*File, error) {
	f, err := n.present()
	if err == nil && (f.rights(who) == 0 || want&^f.rights(who) != 0) {
		return nil, ns.ErrPermission
	}
	return f, err
}

// A portal is a Node that has an Enter hook.
type portal struct{ *Node }

func (p portal) Enter(ctx context.Context, who ns.Caller) (into ns.Pid, mount int, err error) {
	return p.file.Load().Enter(ctx, who)
}

// Walk implements ns.Dir.
func (n *Node) Walk(ctx context.Context, who ns.Caller, name string) (ns.Node, error) {
	child, err := n.lookup(ctx, who, name)
	switch {
	case err != nil:
		return nil, err
	case child == nil || child.file.Load().rights(who) == 0:
		return nil, ns.ErrNotExist
	case child.file.Load().Enter != nil:
		return portal{child}, nil
	}
	return child, nil
}

func (n *Node) lookup(ctx context.Context, who ns.Caller, name string) (*Node, error) {
	dir, err := n.access(who, 0)
	if err != nil {
		return nil, err
	}
	if dir.Lookup != nil {
		f, err := dir.Lookup(ctx, who, n, name)
		if err != nil {
			return nil, err
		}
		if f != nil {
			return n.described(f), nil
		}
		return n.Child(name), nil
	}
	for after := 0; dir.List != nil; {
		files, err := dir.List(ctx, who, n, after)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(files, func(f File) bool { return f.Name == name }); i >= 0 {
			return n.described(new(files[i])), nil
		}
		if len(files) == 0 || files[len(files)-1].Index <= after {
			break
		}
		after = files[len(files)-1].Index
	}
	return n.Child(name), nil
}

// ReadDir implements ns.Dir.
func (n *Node) ReadDir(ctx context.Context, who ns.Caller, after uint64, max int) ([]ns.Dirent, error) {
	dir, err := n.access(who, mayRead)
	if err != nil {
		return nil, err
	}
	var entries []ns.Dirent
	add := func(child *Node) {
		// Crossings are not listed inside one, or a walk over the whole tree would never end.
		if f := child.file.Load(); f.rights(who) != 0 && (f.Enter == nil || !who.Crossed) {
			entries = append(entries, ns.Dirent{Name: f.Name, Qid: child.Qid(), Type: f.Mode.Type(), Cookie: child.cookie})
		}
	}
	for from := int(min(after, uint64(dir.Indexed))); dir.List != nil && len(entries) < max; {
		files, err := dir.List(ctx, who, n, from)
		if err != nil {
			return nil, err
		}
		start := from
		for i := range files {
			if f := &files[i]; f.Index < 1 || f.Index > dir.Indexed {
				return nil, ns.ErrRange.With("%s: index %d is outside its directory's 1 to %d", f.Name, f.Index, dir.Indexed)
			} else if f.Index > from && len(entries) < max {
				add(n.described(f))
				from = f.Index
			}
		}
		if from == start {
			break
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	first, _ := n.find(after + 1)
	for i, full := first, len(entries)+max; i < len(n.children) && len(entries) < full; i++ {
		add(n.children[i])
	}
	slices.SortFunc(entries, func(a, b ns.Dirent) int { return cmp.Compare(a.Cookie, b.Cookie) })
	return entries[:min(len(entries), max)], nil
}

// Create implements ns.Creator.
func (n *Node) Create(ctx context.Context, who ns.Caller, name string, file ns.NewFile) (ns.Node, error) {
	if _, err := n.Walk(ctx, who, name); err == nil {
		return nil, ns.ErrExist
	}
	dir, err := n.access(who, mayWrite)
	switch {
	case err != nil:
		return nil, err
	case dir.Create == nil:
		return nil, ns.ErrPermission
	case file.IsSpecial():
		return nil, ns.ErrSpecial
	case file.Label != n.Label(who):
		return nil, ns.ErrUnsupported.With("files here cannot have a label of their own")
	}
	if err := dir.Create(ctx, who, n, name, file); err != nil {
		return nil, err
	}
	return n.Walk(ctx, who, name)
}

// Remove implements ns.Remover.
func (n *Node) Remove(ctx context.Context, who ns.Caller, name string, victim ns.Node) error {
	dir, err := n.access(who, mayWrite)
	if err != nil {
		return err
	}
	if dir.Remove == nil {
		return ns.ErrPermission
	}
	child, err := n.lookup(ctx, who, name)
	if err != nil {
		return err
	}
	if child == nil || child.path != victim.Qid().Path {
		return errDeleted // files here never move, so the victim is gone
	}
	return dir.Remove(ctx, who, child)
}
