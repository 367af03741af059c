// Package hostdir lets package fileop copy to and from the directories of the host.
// It keeps modes, times, hard links and FIFOs, but no labels, owners, extended attributes or device nodes.
//
// Read hostdir.go first.
package hostdir

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A dir is confined by os.Root, so that neither a name nor a link from a server or a disk leads out of it.
type dir struct{ root *os.Root }

// Open opens a directory of this host.
func Open(name string) (fileop.WritableDir, error) {
	root, err := os.OpenRoot(name)
	return dir{root}, err
}

func (d dir) Close() error            { return d.root.Close() }
func (d dir) Path(name string) string { return filepath.Join(d.root.Name(), name) }

// fail puts the whole name in an error, and plain words for the system call.
func (d dir) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return &fs.PathError{Op: op, Path: d.Path(name), Err: err}
}

func (d dir) Stat(name string) (fileop.Info, error) {
	st, err := d.root.Lstat(name)
	if err != nil {
		return fileop.Info{}, d.fail("stat", name, err)
	}
	host := st.Sys().(*syscall.Stat_t)
	return fileop.Info{
		Mode: st.Mode(), Size: st.Size(), Atime: accessTime(host), Mtime: st.ModTime(),
		Links: int(host.Nlink), Inode: fileop.Inode{Device: uint64(host.Dev), Number: host.Ino},
		Major: unix.Major(uint64(host.Rdev)), Minor: unix.Minor(uint64(host.Rdev)),
	}, nil
}

func (dir) Label(string) (label.Label, error) { return label.Public(), nil }

// itself makes a call on the directory as an open file.
func (d dir) itself(call func(*os.File) error) error {
	f, err := d.root.Open(".")
	if err != nil {
		return err
	}
	defer f.Close()
	return call(f)
}

func (d dir) List() (iter.Seq2[string, error], error) {
	var names []string
	err := d.itself(func(f *os.File) (err error) {
		names, err = f.Readdirnames(0)
		return err
	})
	slices.Sort(names)
	return fileop.Names(names, d.fail("list", ".", err))
}

func (d dir) Enter(name string) (fileop.Dir, error) {
	root, err := d.root.OpenRoot(name)
	return dir{root}, d.fail("open", name, err)
}

func (d dir) Open(name string) (fileop.Reader, error) {
	f, err := d.root.OpenFile(name, os.O_RDONLY|largeFile, 0)
	return f, d.fail("open", name, err)
}

func (d dir) Readlink(name string) (string, error) {
	target, err := d.root.Readlink(name)
	return target, d.fail("readlink", name, err)
}

// Create and Make keep a copy from other users of the host until SetInfo has given it its mode.
func (d dir) Create(name string, _ fs.FileMode, _ *label.Label) (fileop.Writer, error) {
	f, err := d.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL|largeFile, 0o600)
	return f, d.fail("create", name, err)
}

// Make makes no device node, since that would let a server or a disk open this host's hardware to its users.
func (d dir) Make(name string, file ns.NewFile, _ *label.Label) error {
	switch kind, isSpecial := specialKinds[file.Mode.Type()]; {
	case file.Mode.IsDir():
		return d.fail("mkdir", name, d.root.Mkdir(name, 0o700))
	case file.Mode.Type() == fs.ModeSymlink:
		return d.fail("symlink", name, d.root.Symlink(file.Target, name))
	case isSpecial:
		return d.fail("make", name, d.mknod(name, kind|0o600))
	}
	return fileop.ErrSpecial
}

func (d dir) Link(oldName, newName string) error {
	return d.fail("link", newName, d.root.Link(oldName, newName))
}

// SetInfo leaves out setuid and setgid, which are not for a server or a disk to give.
func (d dir) SetInfo(name string, i fileop.Info) error {
	err := d.itself(func(f *os.File) error {
		if i.Mtime.IsZero() {
			return nil
		}
		times := []unix.Timespec{timespec(i.Atime), timespec(i.Mtime)}
		return unix.UtimesNanoAt(int(f.Fd()), name, times, unix.AT_SYMLINK_NOFOLLOW)
	})
	if err == nil && !i.IsLink() {
		err = d.root.Chmod(name, i.Mode&(fs.ModePerm|fs.ModeSticky))
	}
	return d.fail("set the mode and times of", name, err)
}

func timespec(t time.Time) unix.Timespec {
	ts, _ := unix.TimeToTimespec(t) // zero if this host cannot hold it
	return ts
}

func (d dir) Rename(from, to string) error { return d.fail("rename to", to, d.root.Rename(from, to)) }
func (d dir) Remove(name string) error     { return d.fail("remove", name, d.root.Remove(name)) }

func (d dir) Sync(name string) error {
	f, err := d.root.Open(name)
	if err == nil {
		defer f.Close()
		err = f.Sync()
	}
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // some file systems cannot sync a directory
	}
	return d.fail("sync", name, err)
}
