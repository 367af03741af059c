//go:build !386 && !arm

package fusefs

import (
	"cmp"
	"context"
	"path"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/hugelgupf/p9/p9"
	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/ninep"
)

var _ interface {
	fs.NodeLookuper
	fs.NodeCreater
	fs.NodeMknoder
	fs.NodeMkdirer
	fs.NodeSymlinker
	fs.NodeUnlinker
	fs.NodeRmdirer
	fs.NodeRenamer
	fs.NodeLinker
} = (*node)(nil)

// renameNoReplace is Linux's RENAME_NOREPLACE.
const renameNoReplace = 1

// generation tells apart the nodes of a file that binds have given several names.
var generation atomic.Uint64

// known returns the node that an entry has, or nil.
func (n *node) known(entry string) *node {
	if child := n.GetChild(entry); child != nil {
		return child.Operations().(*node)
	}
	return nil
}

// child returns the node for an entry: the one that it had, if that is still the same file, or that of a hard link.
func (n *node) child(ctx context.Context, entry string, i remote.Info, out *fuse.EntryOut) *node {
	for _, old := range [...]*node{n.known(entry), n.volume.linkedNode(i)} {
		if old != nil && old.foundAt(spot{n, entry}, i, out) == nil {
			return old
		}
	}
	return n.newChild(ctx, entry, i, out)
}

func (n *node) newChild(ctx context.Context, entry string, i remote.Info, out *fuse.EntryOut) *node {
	at := spot{n, entry}
	child := &node{volume: n.volume, place: place{spot: at}}
	n.NewInode(ctx, child, fs.StableAttr{Mode: kind(i.Qid.Type, uint32(i.Mode)), Ino: inode(i.Qid), Gen: generation.Add(1)})
	child.foundAt(at, i, out) // cannot fail, since the node was made for this file
	return child
}

func (n *node) Lookup(ctx context.Context, entry string, out *fuse.EntryOut) (found *fs.Inode, errno syscall.Errno) {
	errno = n.volume.repeatable(func(s *session) error {
		return n.withName(s, entry, func(name string) error {
			i, age, ok := n.statAhead(s, path.Dir(name), entry)
			if !ok {
				var err error
				if i, err = s.Stat(name); err != nil {
					return err
				}
			}
			found = &n.child(ctx, entry, i, out).Inode
			left := max(cacheTime-age, time.Nanosecond) // to the library, 0 means cacheTime
			out.SetEntryTimeout(left)
			out.SetAttrTimeout(left)
			return nil
		})
	})
	return found, errno
}

// alterEntry makes a call that makes, moves or removes an entry of n.
func (n *node) alterEntry(entry string, call func(s *session, name string) error) syscall.Errno {
	return n.volume.unrepeatable(func(s *session) error {
		return n.withName(s, entry, func(name string) error { return call(s, name) })
	})
}

// giveOwner gives a file just made in n the owner and group that it would have in a local folder, and describes it.
// The machine gives every file of this connection the user and group 0.
func (n *node) giveOwner(ctx context.Context, f *remote.File) (remote.Info, error) {
	i, err := f.Stat()
	if err != nil || i.Qid.Version == 0 { // a synthetic file has no owner to give
		return i, err
	}
	caller, _ := fuse.FromContext(ctx)
	want, has := caller.Owner, ownerOf(i)
	var change remote.Change
	if dir := *n.seen.Load(); dir.Mode&p9.Setgid != 0 {
		want.Gid = ownerOf(dir).Gid
		change.Mask.Permissions, change.Attr.Permissions = i.Mode.IsDir(), i.Mode.Permissions()|p9.Setgid
	}
	change.Mask.UID, change.Attr.UID = want.Uid != has.Uid, p9.UID(want.Uid)
	change.Mask.GID, change.Attr.GID = want.Gid != has.Gid, p9.GID(want.Gid)
	if change.Mask.Empty() {
		return i, nil
	}
	if err := f.Change(change); err != nil {
		return i, err
	}
	return f.Stat()
}

// make makes an entry and its node. Create returns the new file, which make closes unless keep takes it.
func (n *node) make(ctx context.Context, entry string, out *fuse.EntryOut, create creator, keep func(*session, *node, *remote.File)) (made *fs.Inode, errno syscall.Errno) {
	errno = n.alterEntry(entry, func(s *session, name string) error {
		f, err := create(s, name)
		if err != nil {
			return err
		}
		i, err := n.giveOwner(ctx, f)
		if err != nil {
			f.Close()
			return err
		}
		child := n.newChild(ctx, entry, i, out)
		made, err = &child.Inode, child.changed(ctx, s, name)
		if err == nil && keep != nil {
			keep(s, child, f)
		} else {
			f.Close()
		}
		return err
	})
	return made, errno
}

// A creator makes the file called name, and returns it.
type creator func(s *session, name string) (*remote.File, error)

// find is the end of a creator whose call gave only err.
func (s *session) find(name string, err error) (*remote.File, error) {
	if err != nil {
		return nil, err
	}
	return s.Find(name)
}

// Create always asks for a new file, since the host has checked no permission for one that another client
// has made meanwhile. ESTALE has it look again, and then open that one.
func (n *node) Create(ctx context.Context, entry string, flags, mode uint32, out *fuse.EntryOut) (made *fs.Inode, h fs.FileHandle, how uint32, errno syscall.Errno) {
	create := func(s *session, name string) (*remote.File, error) {
		return s.Create(name, openFlags(flags)|remote.Exclusive, p9.FileMode(mode), nil)
	}
	made, errno = n.make(ctx, entry, out, create, func(s *session, child *node, f *remote.File) {
		h, how = child.newHandle(s, f, openFlags(flags))
	})
	if errno == syscall.EEXIST && flags&syscall.O_EXCL == 0 {
		errno = syscall.ESTALE
	}
	return made, h, how, errno
}

func (n *node) Mknod(ctx context.Context, entry string, mode, device uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.make(ctx, entry, out, func(s *session, name string) (*remote.File, error) {
		if mode&syscall.S_IFMT == syscall.S_IFREG {
			return s.Create(name, p9.WriteOnly|remote.Exclusive, p9.FileMode(mode), nil)
		}
		return s.find(name, s.Mknod(name, p9.FileMode(mode), unix.Major(uint64(device)), unix.Minor(uint64(device)), nil))
	}, nil)
}

func (n *node) Mkdir(ctx context.Context, entry string, mode uint32, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.make(ctx, entry, out, func(s *session, name string) (*remote.File, error) {
		return s.find(name, s.Mkdir(name, p9.FileMode(mode), nil))
	}, nil)
}

func (n *node) Symlink(ctx context.Context, target, entry string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	return n.make(ctx, entry, out, func(s *session, name string) (*remote.File, error) {
		return s.find(name, s.Symlink(target, name, nil))
	}, nil)
}

func (n *node) Unlink(ctx context.Context, entry string) syscall.Errno {
	return n.remove(ctx, entry, false)
}
func (n *node) Rmdir(ctx context.Context, entry string) syscall.Errno {
	return n.remove(ctx, entry, true)
}

func (n *node) remove(ctx context.Context, entry string, isDir bool) syscall.Errno {
	removed := n.known(entry)
	if removed == nil {
		return syscall.ESTALE // has the host look the name up again
	}
	return n.alterEntry(entry, func(s *session, name string) error {
		if err := s.Remove(name, isDir); err != nil {
			return err
		}
		removed.lose(spot{n, entry})
		return removed.changed(ctx, s, name)
	})
}

func (n *node) Rename(ctx context.Context, entry string, dir fs.InodeEmbedder, newEntry string, flags uint32) syscall.Errno {
	prefix := ""
	if flags == renameNoReplace {
		prefix = ninep.NoReplace
	} else if flags != 0 {
		return syscall.EINVAL // the machine cannot exchange two names
	}
	moved, into := n.known(entry), dir.(*node)
	if moved == nil {
		return syscall.ESTALE
	}
	return into.alterEntry(newEntry, func(s *session, to string) error {
		return n.withName(s, entry, func(from string) error {
			if err := moved.move(spot{n, entry}, spot{into, newEntry}, func() error { return s.RenameAs(from, to, prefix) }); err != nil {
				return err
			}
			if replaced := into.known(newEntry); replaced != nil && replaced != moved {
				replaced.lose(spot{into, newEntry})
			}
			return cmp.Or(moved.changed(ctx, s, from), moved.changed(ctx, s, to))
		})
	})
}
