package ram

import (
	"context"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A node is one name of a file.
type node struct {
	*file
	parent *node // nil for the root, and once the name is removed
	isRoot bool
	name   string
	cookie uint64
}

// A file is of any kind. Its contents and entries lie in the device's indexes.
type file struct {
	d       *Device
	path    uint64
	kind    fs.FileMode // the fs.ModeType bits
	label   label.Label
	target  string
	version atomic.Uint32
	revoked atomic.Uint64
	refs    atomic.Int64 // one for each name, and one for each user

	major, minor uint32

	links  int
	info   meta.Info
	size   int64
	cost   int64  // all that it counts against the limit
	stored int64  // the part of cost that is data
	attrs  []attr // by name

	entries    int
	lastCookie uint64
}

// newNode makes a file, and returns its first name.
func (d *Device) newNode(spec ns.NewFile) *node {
	f := &file{d: d, path: ns.NewQidPath(spec.Label), kind: spec.Mode.Type(), label: spec.Label, info: meta.New(spec, d.now())}
	if f.kind == fs.ModeSymlink {
		f.target, f.size = strings.Clone(spec.Target), int64(len(spec.Target))
	}
	if f.kind&fs.ModeDevice != 0 {
		f.major, f.minor = spec.Major, spec.Minor
	}
	f.version.Store(1)
	return f.newName()
}

// newName returns one more name for f, which has yet to be entered in a directory.
func (f *file) newName() *node {
	f.links++
	f.refs.Add(1)
	return &node{file: f}
}

func (n *node) hold() *node {
	n.refs.Add(1)
	return n
}

func (n *node) Release() {
	if n.refs.Add(-1) == 0 {
		n.d.mu.Lock()
		defer n.d.mu.Unlock()
		n.free()
	}
}

// free gives back the space of a file that has neither a name nor a user.
func (n *node) free() {
	n.dropPages(0)
	n.attrs = nil
	n.refund(n.cost)
	n.d.files--
}

// removed reports whether this name has gone. The file may have others.
func (n *node) removed() bool { return n.parent == nil && !n.isRoot }

// modified records a change to the contents.
func (n *node) modified() {
	n.info.Mtime = n.d.now()
	n.info.Ctime = n.info.Mtime
	n.version.Store(max(n.version.Load()+1, 1))
}

func (n *node) Qid() ns.Qid {
	return ns.Qid{Path: n.path, Version: n.version.Load(), Type: ns.QidTypeOf(n.kind)}
}

func (n *node) Label(ns.Caller) label.Label { return n.label }

func (n *node) Revoked() *atomic.Uint64 { return &n.revoked }

func (n *node) Stat(context.Context, ns.Caller) (ns.Stat, error) {
	n.d.mu.RLock()
	defer n.d.mu.RUnlock()
	st := n.info.Stat(n.kind)
	st.Size, st.Used = n.size, n.stored
	st.Links, st.Removed = n.links, n.links == 0
	st.Major, st.Minor = n.major, n.minor
	return st, nil
}

func (n *node) Change(_ context.Context, who ns.Caller, c ns.Change) error {
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	if c.Fields&ns.SetSize != 0 { // first, as nothing else can fail
		if err := n.truncate(who, c.Size); err != nil {
			return err
		}
	}
	n.info.Apply(c, n.d.now())
	return nil
}

func (n *node) Readlink(context.Context, ns.Caller) (string, error) {
	if n.kind != fs.ModeSymlink {
		return "", ns.ErrInvalid.With("not a symbolic link")
	}
	return n.target, nil
}

// Sync has nothing to do, as nothing here lasts.
func (*node) Sync(context.Context, ns.Caller) error { return nil }
