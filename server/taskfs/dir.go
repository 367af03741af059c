// Package taskfs works on trees of files in a task's namespace, for the shell and for servers.
// It has only the task's system calls, so the kernel checks all that it does.
//
// Read dir.go first: it lets package fileop copy within a namespace. In calls.go are helpers that take names,
// in replace.go those that put a file or a tree in place in one step, and in remove.go the removal of a tree.
package taskfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A dir is a directory in a task's namespace. It keeps all that a fileop.Info has.
type dir struct {
	ctx  context.Context // ends reads and writes, but not the calls that tidy up after them
	t    *kernel.Task
	name string
}

// Place returns a name in t's namespace as package fileop takes it.
func Place(ctx context.Context, t *kernel.Task, name string) fileop.Target {
	clean := ns.Cleanname(name)
	parent, last := path.Split(clean)
	switch {
	case name == "":
		last = ""
	case last == "" || last == ".." || parent == "" && last[0] == '#': // a name that is no directory's entry
		parent, last = clean, "."
	}
	return fileop.Target{Dir: dir{ctx, t, cmp.Or(parent, ".")}, Name: last}
}

func (d dir) Path(name string) string {
	if name == "" {
		return "" // which names no file, and least of all this directory
	}
	return Child(d.name, name)
}

func (dir) Close() error                             { return nil }
func (d dir) Label(name string) (label.Label, error) { return d.t.LabelOf(d.Path(name)) }
func (d dir) Enter(name string) (fileop.Dir, error)  { return dir{d.ctx, d.t, d.Path(name)}, nil }
func (d dir) Readlink(name string) (string, error)   { return d.t.Readlink(d.Path(name)) }
func (d dir) Rename(from, to string) error           { return d.t.Rename(d.Path(from), d.Path(to)) }
func (d dir) Remove(name string) error               { return d.t.Remove(d.Path(name)) }
func (d dir) Sync() error                            { return Sync(d.ctx, d.t, d.name) }

// Stat shows a working device as a plain file, since here it is read and written like one. A stored one keeps its kind.
func (d dir) Stat(name string) (fileop.Info, error) {
	st, err := d.t.Stat(d.Path(name))
	return fileop.Info{
		Mode: st.Mode&^fs.ModeType | st.Qid.Kind(), Size: st.Size, Atime: st.Atime, Mtime: st.Mtime,
		Owner: &fileop.Owner{UID: st.UID, GID: st.GID}, Attrs: d.attrs(d.Path(name)), ID: st.Qid.Path,
		Links: st.Links, Inode: fileop.Inode{Number: st.Qid.Path}, Major: st.Major, Minor: st.Minor,
	}, err
}

func (d dir) List() (iter.Seq2[string, error], error) {
	f, err := d.t.Open(d.name) // to fail before a copy of the directory is made
	if err != nil {
		return nil, err
	}
	return Entries(d.t, d.name), f.Close()
}

func (d dir) Open(name string) (fileop.Reader, error) { return d.open(name, ns.ORead) }

func (d dir) Overwrite(name string) (fileop.Writer, error) {
	return d.open(name, ns.OWrite|ns.OTrunc)
}

func (d dir) open(name string, flag ns.OpenFlag) (*file, error) {
	f, err := d.t.OpenFile(d.Path(name), flag, 0)
	return &file{File: f, ctx: d.ctx, name: d.Path(name)}, err
}

func (d dir) Create(name string, perm fs.FileMode, l *label.Label) (fileop.Writer, error) {
	if err := Make(d.t, d.Path(name), perm, l); err != nil {
		return nil, err
	}
	f, err := d.open(name, ns.OWrite)
	if err != nil {
		d.Remove(name)
	}
	return f, err
}

func (d dir) Mkdir(name string, perm fs.FileMode, l *label.Label) error {
	return Make(d.t, d.Path(name), fs.ModeDir|perm, l)
}

func (d dir) Symlink(target, name string, l *label.Label) error {
	return d.t.Make(d.Path(name), ns.NewFile{Mode: fs.ModeSymlink | fs.ModePerm, Target: target}, l)
}

// MustOverwrite is true of a device, of a file with nothing to lose, and of all files on a server that keeps nothing.
// It is true as well of a file on another Kyu whose label is not its directory's, since no new file could be given that.
func (d dir) MustOverwrite(name string) bool {
	name = d.Path(name)
	st, err := d.t.Stat(name)
	switch {
	case err != nil:
		name = d.name
	case st.Mode&fs.ModeSymlink != 0 || st.Qid.IsSpecial():
		return false
	case st.Size == 0 || !st.Mode.IsRegular() || FarLabel(d.ctx, d.t, name) != FarLabel(d.ctx, d.t, d.name):
		return true
	}
	space, _ := Space(d.ctx, d.t, name)
	return space.Total == 0
}

// attrs yields the extended attributes of a file that a user can set.
func (d dir) attrs(name string) iter.Seq2[fileop.Attr, error] {
	return func(yield func(fileop.Attr, error) bool) {
		err := at(d.ctx, d.t, name, func(fid *kernel.Fid) error {
			attrs, err := fid.Attrs(d.ctx)
			for _, attr := range attrs {
				if attr == labelAttribute || !strings.HasPrefix(attr, "user.") {
					continue
				}
				value, err := fid.Attr(d.ctx, attr)
				if err != nil || !yield(fileop.Attr{Name: attr, Value: value}, nil) {
					return err
				}
			}
			return err
		})
		if err != nil && !errors.Is(err, ns.ErrUnsupported) {
			yield(fileop.Attr{}, err)
		}
	}
}

// SetInfo, like Unix's cp, keeps the owner only where that is allowed. So it is with the times of a link.
func (d dir) SetInfo(name string, info fileop.Info) error {
	return at(d.ctx, d.t, d.Path(name), func(fid *kernel.Fid) error {
		if info.Owner != nil {
			fid.Change(d.ctx, ns.Change{Fields: ns.SetUID | ns.SetGID, UID: info.Owner.UID, GID: info.Owner.GID})
		}
		change := ns.Change{Mode: info.Mode, Atime: info.Atime, Mtime: info.Mtime}
		if !info.Mtime.IsZero() {
			change.Fields = ns.SetAtime | ns.SetMtime
		}
		if info.IsLink() {
			fid.Change(d.ctx, change)
			return nil
		}
		if err := d.setAttrs(fid, info); err != nil {
			return err
		}
		change.Fields |= ns.SetMode
		return fid.Change(d.ctx, change)
	})
}

func (d dir) setAttrs(fid *kernel.Fid, info fileop.Info) error {
	if info.Attrs == nil {
		return nil
	}
	for attr, err := range info.Attrs {
		if err != nil {
			return err
		}
		if err := fid.SetAttr(d.ctx, attr.Name, attr.Value); err != nil {
			return fmt.Errorf("cannot keep the attribute %.80s: %w", attr.Name, err)
		}
	}
	return nil
}

// A file is an open file whose reads and writes end when a context does. It is not for a parallel copy.
type file struct {
	*kernel.File
	ctx     context.Context
	name    string // as the user gave it, for errors
	written int64  // where the last write ended
}

func (f *file) ReadAt(p []byte, off int64) (total int, _ error) {
	for total < len(p) {
		n, err := f.Pread(f.ctx, p[total:], off+int64(total))
		total += n
		if err = cmp.Or(err, f.ctx.Err()); err != nil { // a file that never blocks need not look at the context
			return total, PathError(f.name, err)
		}
		if n == 0 {
			return total, io.EOF
		}
	}
	return total, nil
}

// NextData implements fileop.SparseReader. After an error it skips nothing, so that a read meets the error.
func (f *file) NextData(off int64) int64 {
	fid, err := f.Fid()
	if err != nil {
		return off
	}
	defer fid.Close()
	next, err := fid.DataFrom(f.ctx, off)
	if err != nil {
		return off
	}
	return next
}

// WriteAt moves the file's offset too. /fd/1 shares that with whoever writes to it before and after.
func (f *file) WriteAt(p []byte, off int64) (int, error) {
	if off != f.written {
		if _, err := f.Seek(off, io.SeekStart); err != nil {
			return 0, err
		}
	}
	n, err := f.WriteContext(f.ctx, p)
	f.written = off + int64(n)
	return n, PathError(f.name, err)
}

func (f *file) Truncate(size int64) error {
	fid, err := f.Fid()
	if err == nil {
		defer fid.Close()
		err = fid.Change(f.ctx, ns.Change{Fields: ns.SetSize, Size: size})
	}
	return PathError(f.name, err)
}
