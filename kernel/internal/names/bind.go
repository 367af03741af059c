package names

import (
	"slices"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns"
)

// MaxUnion is the most directories in one union.
const MaxUnion = 1024

// namesPerMount is how many bytes of remembered names weigh as much as a mount.
const namesPerMount = 512

// A Mount is an entry of a mount table: one tree on one mount point. It never changes, so copies of a table share it.
type Mount struct {
	id      uint64 // rises with time, and is unique among all tables
	number  int    // rises likewise within its table; it is shown, where id would tell of other tables
	flag    ns.BindFlag
	tree    source
	point   *file // held, so that pointID goes on meaning the same file
	pointID uint64

	// The rest is for saying how the entry came about.
	new, old origin
	server   *Server
	call     *call
	implicit bool // it is the mount point itself, put in the union by the first -a or -b
}

// A Server names a file server, and the tree asked of it.
type Server struct {
	Name, Aname string
	Connection  string // the network's data file, if Name is only a descriptor for it, which will not last
}

// A call is one bind or mount. It makes several entries when it copies a union.
type call struct {
	flag    ns.BindFlag
	entries int
}

// lastMount is the id of the newest Mount in any table. A revocation takes an id too, so that it can be told from later walks.
var lastMount atomic.Uint64

func (m *Mount) hold() {
	m.tree.hold()
	m.point.hold()
}

// weigh counts mounts against a limit: one for each, and one more for each namesPerMount bytes that it remembers.
func weigh(union []*Mount) (weight int) {
	for _, m := range union {
		weight += 1 + (m.new.size()+m.old.size())/namesPerMount
	}
	return weight
}

func releaseMounts(union []*Mount) {
	for _, m := range union {
		m.tree.release()
		m.point.release()
	}
}

// A Binding is a request to mount New on Old, in the namespace that Old lies in.
type Binding struct {
	New, Old *Chan
	Flag     ns.BindFlag
	Server   *Server // set if New is the root of a server's tree
	Limit    int     // the most entries that the table may come to
}

// Owner returns the task in whose namespace a bind on c would be made, or 0 for the walker's own.
func (c *Chan) Owner() ns.Pid { return c.base.self }

// Bind carries b out.
func Bind(w Walker, b Binding) error {
	order := b.Flag &^ ns.Create
	isDir := b.Old.base.node.Qid().IsDir()
	switch {
	case order > ns.After:
		return ns.ErrInvalid.With("a bind goes before or after, not both")
	case isDir && !b.New.Qid().IsDir():
		return ns.ErrNotDir.With("cannot bind a file on a directory")
	case !isDir && b.New.Qid().IsDir():
		return ns.ErrNotDir.With("cannot bind a directory on a file")
	case !isDir && order != ns.Replace:
		return ns.ErrNotDir.With("only directories make unions")
	}
	pg, err := w.Pgrp(b.Old.Owner())
	if err != nil {
		return err
	}
	members, err := b.New.members(w, nil)
	if err != nil {
		return err
	}
	defer releaseAll(members)
	if isDir && b.Flag&ns.Create != 0 && !slices.ContainsFunc(members, source.creatable) {
		return errNoCreate
	}
	self, added := b.entries(w, pg, members)
	return pg.edit(self.pointID, func(old []*Mount) ([]*Mount, error) {
		kept := old
		if order == ns.Replace {
			kept = nil
		} else if old == nil {
			kept = []*Mount{self}
		}
		union := slices.Concat(kept, added)
		if order == ns.Before {
			union = slices.Concat(added, kept)
		}
		switch {
		case len(union) > MaxUnion:
			return nil, ns.ErrNoSpace.With("a union has at most %d directories", MaxUnion)
		case pg.weight+weigh(union)-weigh(old) > b.Limit:
			return nil, ns.ErrNoSpace.With("a namespace has at most %d mounts, and fewer with long names", b.Limit)
		}
		pg.number(self, added, order)
		return union, nil
	})
}

// entries makes the entry for the mount point itself, and one for each member of b.New.
func (b Binding) entries(w Walker, pg *Pgrp, members []source) (self *Mount, added []*Mount) {
	old, new := b.Old.origin(w, pg), b.New.origin(w, pg).through(w, pg, b.New, members)
	made := &call{b.Flag, len(members)}
	entry := func(tree source, flag ns.BindFlag, from origin) *Mount {
		m := &Mount{flag: flag, tree: tree, point: b.Old.base.file, pointID: b.Old.base.id(), new: from, old: old, call: made}
		m.tree.priv, m.tree.via = tree.caller(w.Actor()).Priv, m
		if home, _ := w.Pgrp(tree.self); home == pg {
			m.tree.self = 0
		}
		return m
	}
	self = entry(b.Old.base, ns.Replace, old)
	self.implicit = true
	for _, member := range members {
		flag, from := b.Flag, new
		if !member.creatable() {
			flag &^= ns.Create
		}
		if member.via != nil {
			from.physical = member.via.new.physical
		}
		m := entry(member, flag, from)
		m.server = b.Server
		if m.server != nil {
			m.new = origin{name: m.server.Name}
		}
		added = append(added, m)
	}
	return self, added
}

// number gives new entries their ids, such that binding each alone in that order makes the same union.
func (pg *Pgrp) number(self *Mount, added []*Mount, order ns.BindFlag) {
	self.id = lastMount.Add(uint64(len(added))+1) - uint64(len(added))
	self.number = pg.numbered + 1
	for i, m := range added {
		if order == ns.Before {
			i = len(added) - 1 - i
		}
		m.id, m.number = self.id+1+uint64(i), self.number+1+i
	}
	pg.numbered += len(added) + 1
}

// An Unbinding is a request to undo binds in the namespace of Owner. Old is the mount point;
// if it could not be reached, as below a dead server, it is nil and OldName is sought in the table.
// With NewName set only that is taken away: what was bound by that name, or else the file New.
type Unbinding struct {
	New, Old         *Chan
	NewName, OldName string
	Owner            ns.Pid
}

// ErrNotMounted reports an Unbinding that matches nothing.
var ErrNotMounted = ns.ErrInvalid.With("not mounted")

// Unbind carries u out.
func Unbind(w Walker, u Unbinding) error {
	pg, point, err := u.point(w)
	if err != nil {
		return err
	}
	return pg.edit(point, func(old []*Mount) ([]*Mount, error) {
		union := slices.DeleteFunc(slices.Clone(old), func(m *Mount) bool {
			return u.NewName == "" || m.new.name == u.NewName
		})
		if len(union) == len(old) && u.New != nil {
			union = slices.DeleteFunc(union, func(m *Mount) bool { return m.tree.id() == u.New.top.id() })
		}
		switch {
		case len(union) == len(old):
			return nil, ErrNotMounted
		case len(union) == 1 && union[0].implicit:
			return nil, nil // back to the plain directory, in which files can be made
		}
		return union, nil
	})
}

func (u Unbinding) point(w Walker) (*Pgrp, uint64, error) {
	pg, err := w.Pgrp(u.Owner)
	if err != nil {
		return nil, 0, err
	}
	if u.Old != nil {
		return pg, u.Old.base.id(), nil
	}
	for _, m := range slices.Backward(pg.Mounts(1)) {
		if m.old.name == u.OldName {
			return pg, m.pointID, nil
		}
	}
	return nil, 0, ErrNotMounted
}
