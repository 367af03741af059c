//go:build linux || darwin

package host

import (
	"context"
	"io/fs"
	"os"
	"path"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A node is a file that is in use. Such files form a tree, so that a rename moves all that are below it.
// Each call checks that the name still means the same file, since the host may have changed it.
type node struct {
	d   *device
	qid ns.Qid

	refs     int   // users, and children
	parent   *node // nil for the root, and once the file has lost its name
	name     string
	children map[string]*node
	listing  []entry // of a directory that is being listed

	remains     *os.File // keeps a removed file usable, and its inode number taken
	created     *os.File // for the first Open, which the new file's mode might forbid
	createdFlag ns.OpenFlag

	appending sync.Mutex
}

var errGone = ns.ErrNotExist.With("file has been removed, or moved by the host")

func (n *node) Qid() ns.Qid               { return n.qid }
func (*node) Label(ns.Caller) label.Label { return label.Public() }

func (n *node) hold() *node {
	n.refs++
	return n
}

func (n *node) Release() {
	n.d.mu.Lock()
	defer n.d.mu.Unlock()
	n.release()
}

func (n *node) release() {
	for ; n != nil; n = n.detach() {
		n.refs--
		if n.refs > 0 {
			return
		}
		n.remains.Close() // either may be nil
		n.created.Close()
	}
}

// attach enters child in n, in place of any node that had the name.
func (n *node) attach(child *node, name string) {
	child.parent, child.name = n.hold(), name
	if old := n.children[name]; old != nil {
		old.detach().release()
	}
	if n.children == nil {
		n.children = map[string]*node{}
	}
	n.children[name] = child
}

// detach takes n out of the tree. It returns its parent, if it had one, which is still to be released.
func (n *node) detach() *node {
	parent := n.parent
	if parent != nil {
		delete(parent.children, n.name)
		n.parent = nil
	}
	return parent
}

// adopt returns the held node for a file that has just been found in n.
func (n *node) adopt(name string, info fs.FileInfo) *node {
	child, qid := n.children[name], n.d.qid(info)
	if child == nil || child.qid != qid {
		child = &node{d: n.d, qid: qid}
		n.attach(child, name)
	}
	return child.hold()
}

// find returns n's path in the folder, and what the host says of it.
func (n *node) find() (string, fs.FileInfo, error) {
	var names []string
	for at := n; at != n.d.root; at = at.parent {
		if at.parent == nil {
			return "", nil, errGone
		}
		names = append(names, at.name)
	}
	slices.Reverse(names)
	name := path.Clean(path.Join(names...))
	info, err := n.d.folder.Lstat(name)
	if err == nil && n.d.qid(info) != n.qid {
		err = errGone
	}
	return name, info, err
}

// info is find for a file that may have been removed.
func (n *node) info() (fs.FileInfo, error) {
	if n.remains != nil {
		return n.remains.Stat()
	}
	_, info, err := n.find()
	return info, err
}

// open opens a plain file or a directory. Should the host swap a FIFO in meanwhile, it does not wait for it.
func (n *node) open(flag int) (*os.File, error) {
	name, info, err := n.find()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() && !info.IsDir() {
		return nil, ns.ErrUnsupported.With("the host's FIFOs, sockets and devices cannot be opened")
	}
	f, err := n.d.folder.OpenFile(name, flag|largeFile|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	if info, err = f.Stat(); err != nil || n.d.qid(info) != n.qid {
		f.Close()
		return nil, errGone
	}
	return f, nil
}

// with makes a call on n as an open file, also when it has been removed.
func (n *node) with(flag int, call func(*os.File) error) error {
	if n.remains != nil {
		return call(n.remains)
	}
	f, err := n.open(flag)
	if err != nil {
		return err
	}
	defer f.Close()
	return call(f)
}

func (n *node) Stat(_ context.Context, who ns.Caller) (ns.Stat, error) {
	return locked(n.d, who, func() (ns.Stat, error) {
		info, err := n.info()
		if err != nil {
			return ns.Stat{}, err
		}
		host := info.Sys().(*syscall.Stat_t)
		st := ns.Stat{
			Mode: info.Mode(), Size: info.Size(), Used: host.Blocks * 512, UID: host.Uid, GID: host.Gid,
			Major: unix.Major(uint64(host.Rdev)), Minor: unix.Minor(uint64(host.Rdev)), Mtime: info.ModTime(), Removed: n.remains != nil,
		}
		if !st.Removed {
			st.Links = int(host.Nlink)
		}
		st.Atime, st.Ctime = otherTimes(host)
		return st, nil
	})
}

func (n *node) Readlink(_ context.Context, who ns.Caller) (string, error) {
	return locked(n.d, who, func() (string, error) {
		name, _, err := n.find()
		if err != nil {
			return "", err
		}
		return n.d.folder.Readlink(name)
	})
}

// Sync makes the file durable, and its name.
func (n *node) Sync(_ context.Context, who ns.Caller) error {
	var files []*os.File
	err := n.d.do(who, func() error {
		if n.remains != nil {
			return nil // it will not outlast a crash in any case
		}
		for _, n := range []*node{n, n.parent} {
			if n == nil || n.qid.Type == ns.QTSymlink {
				continue
			}
			f, err := n.open(os.O_RDONLY)
			if os.IsPermission(err) {
				f, err = n.open(os.O_WRONLY)
			}
			if err != nil {
				return err
			}
			files = append(files, f)
		}
		return nil
	})
	for _, f := range files { // with no lock held, as it is slow
		if err == nil {
			err = translate(f.Sync())
		}
		f.Close()
	}
	return err
}

func (n *node) Space(_ context.Context, who ns.Caller) (ns.Space, error) {
	return locked(n.d, who, func() (ns.Space, error) {
		f, err := n.open(os.O_RDONLY)
		if err != nil { // a link, say; most likely it is on the root's file system
			f, err = n.d.root.open(os.O_RDONLY)
		}
		if err != nil {
			return ns.Space{}, err
		}
		defer f.Close()
		var st unix.Statfs_t
		err = unix.Fstatfs(int(f.Fd()), &st)
		unit := blockUnit(&st)
		return ns.Space{Total: int64(st.Blocks) * unit, Free: int64(st.Bfree) * unit, Avail: int64(st.Bavail) * unit}, err
	})
}
