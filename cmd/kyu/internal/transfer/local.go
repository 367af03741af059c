package transfer

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/ns/label"
)

// A localDir is confined by os.Root, so that neither a name nor a link that a server sent leads out of it.
type localDir struct{ *os.Root }

// Local opens a directory of this host.
func Local(name string) (Dir, error) {
	root, err := os.OpenRoot(name)
	return localDir{root}, err
}

func (d localDir) path(name string) string { return filepath.Join(d.Name(), name) }

// fail puts the whole name in an error, and plain words for the system call.
func (d localDir) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return &fs.PathError{Op: op, Path: d.path(name), Err: err}
}

func (d localDir) stat(name string) (info, error) {
	st, err := d.Lstat(name)
	if err != nil {
		return info{}, d.fail("stat", name, err)
	}
	return info{mode: st.Mode(), size: st.Size(), atime: accessTime(st.Sys().(*syscall.Stat_t)), mtime: st.ModTime()}, nil
}

func (localDir) label(string) (label.Label, error) { return label.Public(), nil }

// itself makes a call on the directory as an open file.
func (d localDir) itself(call func(*os.File) error) error {
	f, err := d.Open(".")
	if err != nil {
		return err
	}
	defer f.Close()
	return call(f)
}

func (d localDir) list() (names []string, err error) {
	err = d.itself(func(f *os.File) (err error) {
		names, err = f.Readdirnames(0)
		return err
	})
	return names, d.fail("list", ".", err)
}

func (d localDir) enter(name string) (Dir, error) {
	root, err := d.OpenRoot(name)
	return localDir{root}, d.fail("open", name, err)
}

func (d localDir) open(name string) (source, error) {
	f, err := d.Open(name)
	return f, d.fail("open", name, err)
}

func (d localDir) readlink(name string) (string, error) {
	target, err := d.Readlink(name)
	return target, d.fail("readlink", name, err)
}

func (d localDir) create(name string, _ *label.Label) (sink, error) {
	f, err := d.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	return f, d.fail("create", name, err)
}

func (d localDir) mkdir(name string, _ *label.Label) error {
	return d.fail("mkdir", name, d.Mkdir(name, 0o700))
}

func (d localDir) symlink(target, name string, _ *label.Label) error {
	return d.fail("symlink", name, d.Symlink(target, name))
}

// stamp leaves out setuid and setgid, which are not a server's to give.
func (d localDir) stamp(name string, i info) error {
	err := d.itself(func(f *os.File) error {
		times := []unix.Timespec{timespec(i.atime), timespec(i.mtime)}
		return unix.UtimesNanoAt(int(f.Fd()), name, times, unix.AT_SYMLINK_NOFOLLOW)
	})
	if err == nil && !i.isLink() {
		err = d.Chmod(name, i.mode&(fs.ModePerm|fs.ModeSticky))
	}
	return d.fail("set the mode and times of", name, err)
}

func timespec(t time.Time) unix.Timespec {
	ts, _ := unix.TimeToTimespec(t) // zero if this host cannot hold it
	return ts
}

func (d localDir) rename(from, to string) error { return d.fail("rename to", to, d.Rename(from, to)) }
func (d localDir) remove(name string) error     { return d.fail("remove", name, d.Remove(name)) }

func (d localDir) sync() error {
	err := d.itself((*os.File).Sync)
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // some file systems cannot sync a directory
	}
	return d.fail("sync", ".", err)
}
