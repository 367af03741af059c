package files

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Node is a file of any kind that is in use, with the name that it was reached by.
// A file with hard links has a Node for each of its names that is in use. The store's lock guards them.
type Node struct {
	*fileState
	refs int
	// A name belongs to its directory's label, so the disk does not keep it with the file.
	// Every node is reached by a walk, which fills these in.
	parent *Node // nil for a root, and once the name is removed
	name   string
}

// A fileState is what the Nodes of one file share.
type fileState struct {
	vol     *volume
	id      nodeID
	kind    kind
	path    uint64                      // of its qid
	version atomic.Uint32               // likewise
	revoked atomic.Uint64               // the kernel's
	shown   atomic.Pointer[label.Label] // what the kernel sees of its label
	writing sync.Mutex                  // held through a write or a change of size, which may take several steps

	// The store's lock guards the rest.
	nodes        int // that share this
	namedNodes   int // those of them that have a parent
	loaded       bool
	stored       bool // the tree has its inode, as it has of all but a root that was never changed
	inode        inode
	removed      bool
	beingFreed   bool         // its last user is freeing it
	heir         *label.Label // of a live directory that has been withdrawn
	ended        bool         // it was withdrawn, and has gone
	needsFreeing bool         // the next user to let go of it is to see to that
	found        *finding     // the copy of it that was last found, or nil
}

var _ interface {
	ns.Dir
	ns.Releaser
	ns.Creator
	ns.Labeler
	ns.Revocable
	ns.Linker
	ns.Remover
	ns.Renamer
	ns.Exchanger
	ns.Keeper
	ns.Sparse
	ns.Locator
	ns.Changer
	ns.Link
	ns.Syncer
	ns.Volume
	ns.Attributer
} = (*Node)(nil)

// load makes n.inode and n.vol.tree ready.
func (n *Node) load() error {
	if n.ended {
		return errWithdrawn
	} else if err := n.vol.open(); err != nil || n.loaded {
		return err
	}
	value, found, err := n.vol.tree.Get(n.id.key(inodeTag))
	if err != nil {
		return err
	}
	in := inode{kind: directory, version: 1, Info: meta.New(ns.NewFile{Mode: 0o777}, time.Unix(0, n.vol.fs.record.Created))}
	if found || n.id != rootID {
		if in, err = decodeInode(value); err != nil {
			return err
		}
	}
	if in.kind != n.kind {
		return malformed("a file")
	}
	n.set(&in)
	n.stored = found
	return nil
}

func (n *Node) set(in *inode) {
	n.inode, n.loaded, n.removed = *in, true, in.flags&unlinked != 0
	n.version.Store(in.version)
}

// save makes in the inode of n.
func (n *Node) save(in *inode) error {
	var buf [longInodeSize]byte
	if err := n.vol.edit().Put(n.id.key(inodeTag), in.encode(buf[:0])); err != nil {
		return err
	}
	growth := in.cost()
	if n.stored {
		growth -= n.inode.cost()
	}
	n.set(in)
	n.stored = true
	return n.charge(growth)
}

// read calls do with the lock held and n loaded.
func (n *Node) read(do func() error) error {
	fs := n.vol.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if err := n.load(); err != nil {
		return err
	}
	return do()
}

// change is FS.change with n loaded, and the reserve open to it if its label has a write= part.
func (n *Node) change(c claim, do func() error) error {
	if n.vol.snapshot != nil {
		return errSnapshot
	}
	c.guarded, c.node = c.guarded || n.vol.label.Guarded(), cmp.Or(c.node, n.id)
	c.in = n
	return n.vol.fs.change(c, func() error {
		if err := n.load(); err != nil {
			return err
		}
		return do()
	})
}

// isSetting reports whether n lies below one of the settings' roots. The owner's other files may have the same label.
func (n *Node) isSetting() bool {
	if n.vol.label != settings.Label && n.vol.label != settings.KeyLabel {
		return false
	}
	for n.parent != nil && n.parent.vol == n.vol {
		n = n.parent
	}
	return n.id == rootID
}

func (n *Node) now() time.Time { return n.vol.fs.config.Now() }

// Qid implements ns.Node.
func (n *Node) Qid() ns.Qid {
	return ns.Qid{Path: n.path, Version: n.version.Load(), Type: n.kind.qidType()}
}

// Label implements ns.Node.
func (n *Node) Label(ns.Caller) label.Label { return *n.shown.Load() }

// Stat implements ns.Node.
func (n *Node) Stat(context.Context, ns.Caller) (st ns.Stat, err error) {
	err = n.read(func() error {
		st = n.inode.stat(n.Qid())
		return nil
	})
	return st, err
}

// Change implements ns.Changer.
func (n *Node) Change(_ context.Context, who ns.Caller, c ns.Change) error {
	if c.Fields&ns.SetSize != 0 {
		return n.resize(who, c)
	} else if c.Fields == 0 {
		return nil
	}
	room := claim{purpose: adjusting, payer: who.User}
	if n.id == rootID { // this may be its label's first record
		room.purpose = adding
	}
	return n.change(room, func() error {
		if err := n.checkQuota(0); err != nil {
			return err
		}
		in := n.inode
		in.Apply(c, n.now())
		return n.save(&in)
	})
}

// Locate implements ns.Locator.
func (n *Node) Locate(context.Context, ns.Caller) (ns.Node, string, error) {
	fs := n.vol.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch {
	case n.id == rootID:
		return nil, "", ns.ErrBusy
	case n.parent == nil:
		return nil, "", ns.ErrNotExist
	}
	if err := n.parent.vol.open(); err != nil {
		return nil, "", err
	}
	n.parent.refs++
	return n.parent, n.name, nil
}

// Sync implements ns.Syncer. It commits the whole store.
func (n *Node) Sync(context.Context, ns.Caller) error {
	if n.vol.snapshot != nil {
		return nil
	}
	return n.vol.fs.Sync()
}

// Space implements ns.Volume. It does not count files, which would tell of secret ones.
func (n *Node) Space(_ context.Context, who ns.Caller) (ns.Space, error) {
	fs := n.vol.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return n.roomWithin(fs.toStored.name(who.User), fs.room(claim{guarded: n.vol.label.Guarded(), payer: who.User}))
}
