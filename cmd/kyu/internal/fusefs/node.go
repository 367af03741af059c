//go:build !386 && !arm

package fusefs

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"github.com/hugelgupf/p9/p9"
	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// A node is a file under one name, or under all those that hard links give it.
type node struct {
	fs.Inode
	volume *Volume
	place  place
	seen   atomic.Pointer[remote.Info] // what the machine last said of it; never nil
	losses atomic.Int64                // how many restarts of the machine may have undone changes to it
	ahead  atomic.Pointer[lookahead]   // set in a directory that has been listed lately

	mu      sync.RWMutex // held for reading while a handle's file is borrowed
	handles []*handle
}

var _ interface {
	fs.NodeGetattrer
	fs.NodeSetattrer
	fs.NodeReadlinker
	fs.NodeStatfser
	fs.NodeFsyncer
	fs.NodeLseeker
	fs.NodeGetxattrer
	fs.NodeListxattrer
	fs.NodeSetxattrer
	fs.NodeRemovexattrer
} = (*node)(nil)

// is reports whether n stands for the file q.
func (n *node) is(q p9.QID) bool {
	return n.IsRoot() || n.StableAttr().Ino == inode(q) && n.Mode() == kind(q.Type, n.Mode())
}

// see takes in what the machine says of the file under n's name, and fails if that is another file.
func (n *node) see(i remote.Info) error {
	if !n.is(i.Qid) {
		return syscall.ESTALE // has the host look the name up again
	}
	n.seen.Store(&i)
	return nil
}

// rewritten notes that the file's contents have changed and it has a new size. If it is then removed while
// a program holds it with O_PATH, this is all that can be known of it.
func (n *node) rewritten(size uint64) {
	i, now := *n.seen.Load(), time.Now()
	i.Size, i.MTimeSeconds, i.MTimeNanoSeconds = size, uint64(now.Unix()), uint64(now.Nanosecond())
	n.seen.Store(&i)
}

// refresh asks the machine about f, which is n's file.
func (n *node) refresh(f *remote.File) error {
	i, err := f.Stat()
	if err != nil {
		return err
	}
	return n.see(i)
}

// withFile makes a call on n's file. It borrows one that is open if it can, since the file may have no name any more.
func (n *node) withFile(s *session, call func(*remote.File) error) error {
	n.mu.RLock()
	defer n.mu.RUnlock()
	for _, h := range n.handles {
		if f := h.fileOn(s); f != nil {
			return call(f)
		}
	}
	return n.withName(s, "", func(name string) error {
		f, err := s.Find(name)
		if err != nil {
			return err
		}
		defer f.Close()
		return call(f)
	})
}

// inspect makes a call on n's file that changes nothing.
func (n *node) inspect(call func(*remote.File) error) syscall.Errno {
	return n.volume.repeatable(func(s *session) error { return n.withFile(s, call) })
}

// alter makes a call that changes n's file.
func (n *node) alter(ctx context.Context, call func(*remote.File) error) syscall.Errno {
	return n.volume.unrepeatable(func(s *session) error {
		if err := n.withFile(s, call); err != nil {
			return err
		}
		return n.changed(ctx, s, n.name())
	})
}

func (n *node) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	errno := n.inspect(n.refresh)
	out.Attr = attrOf(*n.seen.Load())
	if errno == syscall.ENOENT && n.name() == "" { // it was removed while a program held it, as its working directory perhaps
		out.Nlink = 0
		return 0
	}
	return errno
}

func (n *node) Setattr(ctx context.Context, _ fs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	errno := n.alter(ctx, func(f *remote.File) error {
		if err := f.Change(changeOf(in)); err != nil {
			return err
		}
		return n.refresh(f)
	})
	if errno == syscall.ENOENT && n.name() == "" && n.Mode() == syscall.S_IFIFO {
		n.changeRemoved(changeOf(in))
		errno = 0
	}
	out.Attr = attrOf(*n.seen.Load())
	out.SetTimeout(cacheTime)
	return errno
}

// changeRemoved makes a change to a FIFO that was removed while it was open. The host opens a FIFO
// by itself, so the machine has let go of this one, and nothing is left of it but what n has seen.
func (n *node) changeRemoved(c remote.Change) {
	i := *n.seen.Load()
	i.NLink = 0
	i.Attr.Apply(c.Mask, c.Attr)
	n.seen.Store(&i)
}

func (n *node) Readlink(context.Context) (target []byte, errno syscall.Errno) {
	errno = n.volume.repeatable(func(s *session) error {
		return n.withName(s, "", func(name string) error {
			text, err := s.Readlink(name)
			target = []byte(text)
			return err
		})
	})
	return target, errno
}

// Fsync fails if a restart of the machine may have undone a change to the file, or to anything under the directory.
func (n *node) Fsync(ctx context.Context, open fs.FileHandle, _ uint32) syscall.Errno {
	h, isFile := open.(*handle)
	if !isFile {
		h = open.(*listing).handle
	}
	lost := false
	return n.volume.repeatable(func(s *session) error {
		lost = n.volume.ledger.takeLoss(ctx, h) || lost
		if err := h.sync(s); err != nil || !lost {
			return err
		}
		return syscall.EIO
	})
}

// Lseek leaves SEEK_DATA and SEEK_HOLE to the host, which then takes each file to have no holes.
func (n *node) Lseek(context.Context, fs.FileHandle, uint64, uint32) (uint64, syscall.Errno) {
	return 0, syscall.ENOSYS
}

func (n *node) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	return n.inspect(func(f *remote.File) error {
		s, err := f.Space()
		if errors.Is(err, ns.ErrUnsupported) {
			err = nil
		}
		*out = fuse.StatfsOut{
			Blocks: s.Blocks, Bfree: s.BlocksFree, Bavail: s.BlocksAvailable, Files: s.Files, Ffree: s.FilesFree,
			Bsize: s.BlockSize, Frsize: s.BlockSize, NameLen: ns.MaxName,
		}
		return err
	})
}

// readAttr gives the host an attribute's value or a list of them, or the room that it needs.
func (n *node) readAttr(dest []byte, get func(*remote.File) ([]byte, error)) (size uint32, errno syscall.Errno) {
	errno = n.inspect(func(f *remote.File) error {
		value, err := get(f)
		size = uint32(len(value))
		if copy(dest, value) < len(value) {
			return syscall.ERANGE
		}
		return err
	})
	return size, errno
}

// isKept reports whether the machine keeps attributes of that name. The host asks for others at every write and listing.
func isKept(attr string) bool { return strings.HasPrefix(attr, "user.") }

func (n *node) Getxattr(_ context.Context, attr string, dest []byte) (uint32, syscall.Errno) {
	if !isKept(attr) {
		return 0, syscall.ENOTSUP // after which ls -l stops asking about each file's ACL
	}
	return n.readAttr(dest, func(f *remote.File) ([]byte, error) { return f.Attr(attr) })
}

func (n *node) Listxattr(_ context.Context, dest []byte) (uint32, syscall.Errno) {
	return n.readAttr(dest, func(f *remote.File) (list []byte, err error) {
		attrs, err := f.Attrs()
		for _, attr := range attrs {
			list = append(append(list, attr...), 0)
		}
		return list, err
	})
}

func (n *node) Setxattr(ctx context.Context, attr string, value []byte, hostFlags uint32) syscall.Errno {
	if !isKept(attr) {
		return syscall.ENOTSUP
	}
	var flags uint32
	if hostFlags&unix.XATTR_CREATE != 0 {
		flags |= ninep.XattrCreate
	}
	if hostFlags&unix.XATTR_REPLACE != 0 {
		flags |= ninep.XattrReplace
	}
	return n.alter(ctx, func(f *remote.File) error { return f.SetAttr(attr, value, flags) })
}

func (n *node) Removexattr(ctx context.Context, attr string) syscall.Errno {
	if !isKept(attr) {
		return fs.ENOATTR
	}
	return n.alter(ctx, func(f *remote.File) error { return f.RemoveAttr(attr) })
}
