// Package term serves folders of the host to a machine, over 9P2000.L, and nothing that lies outside them.
//
// The machine's programs are not trusted. Every name goes through an os.Root, only plain files are opened,
// and no link, device or setuid file can be made. A link that stays inside its folder is shown as what it leads to.
package term

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"syscall"
	"time"

	"github.com/hugelgupf/p9/fsimpl/templatefs"
	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
)

// Serve serves a tree whose top has the given folders, by name, until the connection ends.
func Serve(conn io.ReadWriteCloser, folders map[string]*os.Root) error {
	return p9.NewServer(&top{folders: folders}).Handle(conn, conn)
}

// A top is the root of the tree.
type top struct {
	p9.DefaultWalkGetAttr
	templatefs.NoopFile
	folders map[string]*os.Root
}

var topQID = p9.QID{Type: p9.TypeDir}

func (t *top) Attach() (p9.File, error)                  { return t, nil }
func (t *top) Open(p9.OpenFlags) (p9.QID, uint32, error) { return topQID, 0, nil }

func (t *top) GetAttr(p9.AttrMask) (p9.QID, p9.AttrMask, p9.Attr, error) {
	return topQID, p9.AttrMaskAll, p9.Attr{Mode: p9.ModeDirectory | 0o555, NLink: 1}, nil
}

func (t *top) Walk(names []string) ([]p9.QID, p9.File, error) {
	if len(names) == 0 {
		return nil, t, nil
	}
	if t.folders[names[0]] == nil {
		return nil, nil, linux.ENOENT
	}
	return (&file{root: t.folders[names[0]]}).Walk([]string{"."})
}

func (t *top) Readdir(offset uint64, count uint32) (p9.Dirents, error) {
	return entries(t, slices.Sorted(maps.Keys(t.folders)), offset, count), nil
}

// entries describes the names in dir that come after offset, and at least as many as count bytes hold.
func entries(dir p9.File, names []string, offset uint64, count uint32) (list p9.Dirents) {
	for room := int(count); offset < uint64(len(names)) && room > 0; offset++ {
		if qids, _, err := dir.Walk(names[offset:][:1]); err == nil {
			list = append(list, p9.Dirent{QID: qids[0], Offset: offset + 1, Type: qids[0].Type, Name: names[offset]})
			room -= (&ninep.Dirent{Name: names[offset]}).Size()
		}
	}
	return list
}

// A file is a name in one of the folders. Package p9 walks one name at a time, and has checked its form.
type file struct {
	p9.DefaultWalkGetAttr
	templatefs.NoopFile
	root   *os.Root
	parent *file // nil for the folder itself
	base   string
	open   *os.File
	names  []string // of an open directory
}

func (f *file) name() string {
	if f.parent == nil {
		return "."
	}
	return path.Join(f.parent.name(), f.base)
}

func (f *file) child(name string) *file { return &file{root: f.root, parent: f, base: name} }

// refusal gives an error that has no number, as os.Root's for a name that leads outside, that of a refusal.
func refusal(err error) error {
	if _, numbered := errors.AsType[syscall.Errno](err); err != nil && !numbered {
		return linux.EACCES
	}
	return err
}

func (f *file) stat() (info fs.FileInfo, qid p9.QID, err error) {
	if f.open != nil {
		info, err = f.open.Stat()
	} else if info, err = f.root.Stat(f.name()); err != nil {
		info, err = f.root.Lstat(f.name()) // a link that leads outside or nowhere
	}
	if err != nil {
		return nil, qid, refusal(err)
	}
	st := info.Sys().(*syscall.Stat_t)
	return info, p9.QID{Type: p9.FileMode(ninep.LinuxMode(info.Mode())).QIDType(), Path: st.Ino ^ uint64(st.Dev)<<40}, nil
}

func (f *file) Walk(names []string) ([]p9.QID, p9.File, error) {
	if len(names) == 0 {
		return nil, &file{root: f.root, parent: f.parent, base: f.base}, nil
	}
	child := f.child(names[0])
	_, qid, err := child.stat()
	return []p9.QID{qid}, child, err
}

func (f *file) GetAttr(p9.AttrMask) (p9.QID, p9.AttrMask, p9.Attr, error) {
	info, qid, err := f.stat()
	if err != nil {
		return qid, p9.AttrMask{}, p9.Attr{}, err
	}
	seconds, nanoseconds := uint64(info.ModTime().Unix()), uint64(info.ModTime().Nanosecond())
	return qid, p9.AttrMaskAll, p9.Attr{
		Mode: p9.FileMode(ninep.LinuxMode(info.Mode())), NLink: 1, Size: uint64(info.Size()),
		ATimeSeconds: seconds, MTimeSeconds: seconds, MTimeNanoSeconds: nanoseconds, CTimeSeconds: seconds,
	}, nil
}

func (f *file) SetAttr(asked p9.SetAttrMask, to p9.SetAttr) (err error) {
	if asked.UID || asked.GID {
		return linux.EPERM
	}
	if asked.Size {
		var opened *os.File
		if opened, err = f.openHost(os.O_WRONLY, 0); err == nil {
			err = errors.Join(opened.Truncate(int64(to.Size)), opened.Close())
		}
	}
	if err == nil && asked.Permissions {
		err = f.root.Chmod(f.name(), fs.FileMode(to.Permissions).Perm())
	}
	if err == nil && asked.MTime {
		mtime := time.Now()
		if asked.MTimeNotSystemTime {
			mtime = time.Unix(int64(to.MTimeSeconds), int64(to.MTimeNanoSeconds))
		}
		err = f.root.Chtimes(f.name(), time.Time{}, mtime)
	}
	return refusal(err)
}

// Linux's flags, which 9P2000.L carries whatever the host is.
var openFlags = map[p9.OpenFlags]int{p9.WriteOnly: os.O_WRONLY, p9.ReadWrite: os.O_RDWR, 0o1000: os.O_TRUNC, 0o2000: os.O_APPEND}

func hostFlags(flags p9.OpenFlags) (host int) {
	for bit, meaning := range openFlags {
		if flags&bit != 0 {
			host |= meaning
		}
	}
	return host
}

func (f *file) openHost(flags int, perm p9.FileMode) (*os.File, error) {
	if info, err := f.root.Stat(f.name()); err == nil && !info.IsDir() && !info.Mode().IsRegular() {
		return nil, linux.EACCES
	}
	return f.root.OpenFile(f.name(), flags, fs.FileMode(perm).Perm())
}

func (f *file) Open(flags p9.OpenFlags) (p9.QID, uint32, error) { return f.openAs(hostFlags(flags), 0) }

func (f *file) openAs(flags int, perm p9.FileMode) (qid p9.QID, _ uint32, err error) {
	if f.open, err = f.openHost(flags, perm); err == nil {
		_, qid, err = f.stat()
	}
	return qid, 0, refusal(err)
}

func (f *file) Create(name string, flags p9.OpenFlags, perm p9.FileMode, _ p9.UID, _ p9.GID) (p9.File, p9.QID, uint32, error) {
	child := f.child(name)
	qid, _, err := child.openAs(hostFlags(flags)|os.O_CREATE|os.O_EXCL, perm)
	return child, qid, 0, err
}

func (f *file) Mkdir(name string, perm p9.FileMode, _ p9.UID, _ p9.GID) (p9.QID, error) {
	child := f.child(name)
	if err := f.root.Mkdir(child.name(), fs.FileMode(perm).Perm()); err != nil {
		return p9.QID{}, refusal(err)
	}
	_, qid, err := child.stat()
	return qid, err
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) { return f.open.ReadAt(p, offset) }
func (f *file) FSync() error                               { return f.open.Sync() }

// WriteAt is not the os.File's, which refuses a file that was opened to append.
func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	n, err := syscall.Pwrite(int(f.open.Fd()), p, offset)
	return max(n, 0), err
}

func (f *file) Readdir(offset uint64, count uint32) (_ p9.Dirents, err error) {
	if offset == 0 {
		if _, err = f.open.Seek(0, io.SeekStart); err == nil {
			f.names, err = f.open.Readdirnames(0)
		}
	}
	return entries(f, f.names, offset, count), err
}

func (f *file) UnlinkAt(name string, _ uint32) error {
	return refusal(f.root.Remove(f.child(name).name()))
}

func (f *file) RenameAt(name string, dir p9.File, newName string) error {
	to, ok := dir.(*file)
	if !ok || to.root != f.root {
		return linux.EXDEV
	}
	return refusal(f.root.Rename(f.child(name).name(), to.child(newName).name()))
}

func (f *file) Renamed(dir p9.File, name string) {
	if parent, ok := dir.(*file); ok {
		f.parent, f.base = parent, name
	}
}

func (f *file) Close() error {
	if f.open == nil {
		return nil
	}
	return f.open.Close()
}
