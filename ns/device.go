// Package ns defines what a namespace is made of: devices, their files, names and errors.
//
// A device implements Device and Node, and whichever of the optional interfaces it can.
// Most are easier to write on package vtree. Programs use package kernel instead.
//
// Read device.go first: it is the whole contract. stat.go and caller.go have what its calls pass,
// errors.go how they fail, and name.go what a name may be.
package ns

import (
	"context"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns/label"
)

// A Device is a file server in the kernel, named by '#' and a letter.
//
// All its methods, and those of its nodes and handles, may be called concurrently.
// One that blocks must return soon after its context is done.
// The kernel has checked labels and the form of names before it calls.
type Device interface {
	Letter() byte // printable ASCII
	Name() string
	// Attach returns the root of the tree that spec selects: the text between the letter and the first slash.
	Attach(ctx context.Context, who Caller, spec string) (Node, error)
}

// A Node is a file or directory of a device.
type Node interface {
	// Qid identifies the file for as long as it exists. It never blocks.
	Qid() Qid
	// Label returns the label that protects the file's contents and attributes. It never blocks.
	Label(who Caller) label.Label
	// Stat describes the file. The kernel fills in Name and Qid.
	Stat(ctx context.Context, who Caller) (Stat, error)
	// Open prepares a file for I/O. It is not called on a directory, a symbolic link or a QTSpecial file.
	// The device honours OTrunc, and OAppend atomically.
	Open(ctx context.Context, who Caller, flag OpenFlag) (Handle, error)
}

// A Handle is an open file. Its Node is held until after Close.
type Handle interface {
	// Read returns 0, nil at the end of the file. It may return fewer bytes than asked for.
	Read(ctx context.Context, who Caller, p []byte, off int64) (int, error)
	// Write returns an error if it wrote fewer than len(p) bytes. It does not keep p.
	Write(ctx context.Context, who Caller, p []byte, off int64) (int, error)
	Close() error
}

// A Dir is a Node that can be walked and listed. A Node whose Qid has QTDir must be one.
type Dir interface {
	Node
	// Walk returns the entry called name, which is never "." or "..".
	Walk(ctx context.Context, who Caller, name string) (Node, error)
	// ReadDir returns up to max entries whose Cookie is above after, in rising order; none means the end.
	// An entry keeps its Cookie while others come and go.
	ReadDir(ctx context.Context, who Caller, after uint64, max int) ([]Dirent, error)
}

// A Releaser is a Node that counts its users. Release is called exactly once
// for each time that Attach, Walk, Create, Locate or LabelRoot returned it.
type Releaser interface {
	Release()
}

// A Creator is a Dir in which files can be made. Create fails with ErrExist if the name is taken.
// A device that cannot keep file.Label refuses it, and one that keeps no FIFOs, sockets or device nodes gives ErrSpecial.
type Creator interface {
	Create(ctx context.Context, who Caller, name string, file NewFile) (Node, error)
}

// A Labeler is a Dir on a device whose files can each have a label of their own.
// FindLabel returns the name of an entry whose label is wanted, or "" if there is none.
// It may pass over entries that have the directory's own label. Wanted does not call the device.
type Labeler interface {
	Dir
	FindLabel(ctx context.Context, who Caller, wanted func(label.Label) bool) (name string, err error)
}

// A Revocable is a Node that can be taken from those who hold it. It has only to keep a number for the kernel,
// which starts at 0 and is the same one under all the file's names for as long as any of them is held.
type Revocable interface {
	Revoked() *atomic.Uint64
}

// A Linker is a Dir in which a file that is not a directory can be given a further name: a hard link.
// Link fails with ErrExist if the name is taken, with ErrNotExist if the file has lost all its names,
// and with ErrCrossDevice if it belongs to another tree.
//
// Each name of such a file is a Node of its own. They share the Qid and all else but what Locate says.
type Linker interface {
	Link(ctx context.Context, who Caller, name string, file Node) error
}

// A Remover is a Dir from which files and empty directories can be removed.
// Victim is the node whose label was checked: if name now means another, Remove fails with ErrStale.
// A removed file that has contents of its own stays usable until it is released.
type Remover interface {
	Remove(ctx context.Context, who Caller, name string, victim Node) error
}

// A Renamer is a Dir from which files can be moved, atomically, within their device.
// It refuses to move a directory into itself (ErrInvalid) or over one that has entries (ErrNotEmpty).
type Renamer interface {
	Rename(ctx context.Context, who Caller, m Move) error
}

// A Move describes a rename. File and Victim are the nodes whose labels were checked:
// if either name now means something else, Rename fails with ErrStale.
// They differ, and are both directories or both not.
type Move struct {
	OldName string
	File    Node
	NewDir  Node
	NewName string
	Victim  Node // what NewName replaces, or nil
}

// An Exchanger is a Dir that can swap one of its entries, atomically, with another of its device.
// In its Move, Victim is the other file, which gets the old name. The two may be of any kinds, and neither may lie inside the other (ErrInvalid).
type Exchanger interface {
	Exchange(ctx context.Context, who Caller, m Move) error
}

// A Locator is a Node that can be renamed, and so knows where it is now.
// Locate fails with ErrNotExist once its name is removed, and with ErrBusy for a root.
type Locator interface {
	Locate(ctx context.Context, who Caller) (dir Node, name string, err error)
}

// A Changer is a Node whose attributes can be set. All of a Change happens, or none.
type Changer interface {
	Change(ctx context.Context, who Caller, c Change) error
}

// A Link is a symbolic link. The kernel never follows one.
type Link interface {
	Readlink(ctx context.Context, who Caller) (string, error)
}

// A Syncer is a Node on lasting storage. When Sync returns, all earlier changes to it are durable.
type Syncer interface {
	Sync(ctx context.Context, who Caller) error
}

// A Volume is a Node that can report the space on its device.
type Volume interface {
	Space(ctx context.Context, who Caller) (Space, error)
}

// A Keeper is a Node on a device that keeps old versions. Withdraw says that a copy with the label l has taken the place
// of the file, or of the whole tree, which is about to be removed. Those who cannot read l then lose the old versions too.
type Keeper interface {
	Withdraw(ctx context.Context, who Caller, l label.Label) error
}

// A Rooted is a Node on a device that has a root for each label. LabelRoot returns that of the node's own, to be released.
type Rooted interface {
	LabelRoot() Node
}

// A Sparse is a Node that knows where its holes are. DataFrom returns the least offset,
// not below off, that may hold data, or the file's size if the rest is a hole.
type Sparse interface {
	DataFrom(ctx context.Context, who Caller, off int64) (int64, error)
}

// An Attributer is a Node with extended attributes. A missing one is ErrNoAttr.
type Attributer interface {
	Attrs(ctx context.Context, who Caller) ([]string, error)
	Attr(ctx context.Context, who Caller, name string) ([]byte, error)
	SetAttr(ctx context.Context, who Caller, name string, value []byte) error
	RemoveAttr(ctx context.Context, who Caller, name string) error
}

// A Portal is a Node that leads into a task's namespace: to its root,
// or, if mount is not 0, straight to the tree of the entry with that number in its table.
type Portal interface {
	Enter(ctx context.Context, who Caller) (into Pid, mount int, err error)
}

// Release lets go of a node that a device returned.
func Release(n Node) {
	if r, ok := n.(Releaser); ok {
		r.Release()
	}
}
