//go:build linux || darwin

package host

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"syscall"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// An entry's cookie is a hash of its name, since the host's own offsets do not survive changes everywhere.
type entry struct {
	cookie uint64
	name   string
}

// lookup returns the path of name in n, and what the host says of it: nil if there is no such file.
func (n *node) lookup(name string) (string, fs.FileInfo, error) {
	dir, _, err := n.find()
	if err = cmp.Or(err, ns.CheckName(name)); err != nil {
		return "", nil, err
	}
	name = path.Join(dir, name)
	info, err := n.d.folder.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return name, nil, nil
	}
	return name, info, err
}

func (n *node) Walk(_ context.Context, who ns.Caller, name string) (ns.Node, error) {
	return locked(n.d, who, func() (ns.Node, error) {
		_, info, err := n.lookup(name)
		if info == nil {
			return nil, cmp.Or(err, error(ns.ErrNotExist))
		}
		return n.adopt(name, info), nil
	})
}

// ReadDir reads the names when a listing starts, and keeps them until one ends, so that its cost is not quadratic.
func (n *node) ReadDir(_ context.Context, who ns.Caller, after uint64, max int) ([]ns.Dirent, error) {
	return locked(n.d, who, func() (entries []ns.Dirent, _ error) {
		dir, _, err := n.find()
		if err == nil && (after == 0 || n.listing == nil) {
			err = n.with(os.O_RDONLY, n.readNames)
		}
		if err != nil {
			return nil, err
		}
		first, found := slices.BinarySearchFunc(n.listing, after, func(e entry, after uint64) int { return cmp.Compare(e.cookie, after) })
		if found {
			first++
		}
		for i := first; i < len(n.listing) && len(entries) < max; i++ {
			e := n.listing[i]
			info, err := n.d.folder.Lstat(path.Join(dir, e.name))
			if err == nil {
				entries = append(entries, ns.Dirent{Name: e.name, Qid: n.d.qid(info), Type: info.Mode().Type(), Cookie: e.cookie})
			} else if !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
		}
		if len(entries) == 0 {
			n.listing = nil
		}
		return entries, nil
	})
}

func (n *node) readNames(dir *os.File) error {
	names, err := dir.Readdirnames(0)
	if err != nil {
		return err
	}
	listing := make([]entry, len(names))
	for i, name := range names {
		listing[i] = entry{1 + xxhash.Sum64String(name)%(ns.MaxCookie-1<<32), name} // with room to move up
	}
	slices.SortFunc(listing, func(a, b entry) int { return cmp.Or(cmp.Compare(a.cookie, b.cookie), cmp.Compare(a.name, b.name)) })
	for i := 1; i < len(listing); i++ {
		listing[i].cookie = max(listing[i].cookie, listing[i-1].cookie+1) // names that collide
	}
	n.listing = listing
	return nil
}

func (n *node) Create(_ context.Context, who ns.Caller, name string, file ns.NewFile) (ns.Node, error) {
	if file.Label != label.Public() {
		return nil, ns.ErrUnsupported.With("the host's files cannot have a label")
	}
	if file.IsSpecial() {
		return nil, ns.ErrSpecial
	}
	if err := checkMode(file.Mode, file.Mode.IsDir()); err != nil {
		return nil, err
	}
	return locked(n.d, who, func() (ns.Node, error) {
		where, _, err := n.lookup(name)
		if err != nil {
			return nil, err
		}
		f, err := n.d.make(where, file)
		if err != nil {
			return nil, err
		}
		if file.Mode.Type() != fs.ModeSymlink {
			n.d.folder.Chmod(where, file.Mode) // undoes the host's umask, if its file system keeps modes
		}
		info, err := n.d.folder.Lstat(where)
		if err != nil {
			f.Close()
			return nil, err
		}
		child := n.adopt(name, info)
		child.created.Close()
		child.created, child.createdFlag = f, file.Flag&^ns.OTrunc
		return child, nil
	})
}

// make creates a file of any kind. It returns it open if that is the only chance to have it so.
func (d *device) make(where string, file ns.NewFile) (*os.File, error) {
	switch file.Mode.Type() {
	case fs.ModeDir:
		return nil, d.folder.Mkdir(where, file.Mode.Perm())
	case fs.ModeSymlink:
		return nil, d.folder.Symlink(file.Target, where)
	}
	f, err := d.folder.OpenFile(where, hostFlag(file.Flag)|largeFile|os.O_CREATE|os.O_EXCL, file.Mode.Perm())
	if err == nil && (file.Flag == 0 || file.Mode&0o600 == 0o600) {
		return nil, f.Close()
	}
	return f, err
}

// expect returns the path of name in n, if that means file, or nothing when file is nil.
func (n *node) expect(name string, file ns.Node) (string, error) {
	where, info, err := n.lookup(name)
	if err == nil && ((info == nil) != (file == nil) || info != nil && n.d.qid(info) != file.Qid()) {
		err = ns.ErrStale
	}
	return where, err
}

// displace makes a call that takes name away from the file that has it, and keeps that usable.
func (n *node) displace(name string, call func() error) error {
	victim := n.children[name]
	if victim == nil {
		return call()
	}
	remains, err := victim.open(os.O_RDWR)
	if err != nil {
		remains, _ = victim.open(os.O_RDONLY) // without it only the handles that are open go on working
	}
	if err := call(); err != nil {
		remains.Close()
		if errors.Is(err, syscall.EEXIST) { // which POSIX allows for this
			return ns.ErrNotEmpty
		}
		return err
	}
	victim.remains = remains
	victim.detach().release()
	return nil
}

func (n *node) Remove(_ context.Context, who ns.Caller, name string, victim ns.Node) error {
	return n.d.do(who, func() error {
		where, err := n.expect(name, victim)
		if err != nil {
			return err
		}
		return n.displace(name, func() error { return n.d.folder.Remove(where) })
	})
}

func (n *node) Rename(_ context.Context, who ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*node)
	if !ok || to.d != n.d {
		return ns.ErrCrossDevice
	}
	return n.d.do(who, func() error {
		_, oldErr := n.expect(m.OldName, m.File)
		_, newErr := to.expect(m.NewName, m.Victim)
		if err := cmp.Or(oldErr, newErr); err != nil {
			return err
		}
		if err := to.displace(m.NewName, func() error { return n.rename(m.OldName, to, m.NewName) }); err != nil {
			return err
		}
		if file := n.children[m.OldName]; file != nil {
			defer file.detach().release()
			to.attach(file, m.NewName)
		}
		return nil
	})
}

// rename is the system call itself, which unlike package os's lets a directory replace an empty one.
func (n *node) rename(oldName string, to *node, newName string) error {
	return n.with(os.O_RDONLY, func(from *os.File) error {
		return to.with(os.O_RDONLY, func(into *os.File) error {
			return unix.Renameat(int(from.Fd()), oldName, int(into.Fd()), newName)
		})
	})
}

func (n *node) Locate(_ context.Context, who ns.Caller) (dir ns.Node, name string, _ error) {
	err := n.d.do(who, func() error {
		if n == n.d.root {
			return ns.ErrBusy.With("the root cannot be moved or removed")
		}
		_, _, err := n.find()
		if err == nil {
			dir, name = n.parent.hold(), n.name
		}
		return err
	})
	return dir, name, err
}
