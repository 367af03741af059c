// Package taskfs lets package fileop work in a task's namespace, for the shell and for servers.
// It has only the task's system calls, so the kernel checks all that it does.
//
// Read dir.go first, which is the adapter. file.go has its open files, and calls.go some helpers that take names.
package taskfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A dir is a directory in a task's namespace. It keeps all that a fileop.Info has.
type dir struct {
	ctx  context.Context // ends reads and writes, but not the calls that tidy up after them
	t    *kernel.Task
	name string // or "" for the namespace as a whole, in which names are what they are to the task
}

// Job returns a job that works in t's namespace, on whole trees, until ctx ends.
func Job(ctx context.Context, t *kernel.Task) *fileop.Job {
	return &fileop.Job{Ctx: ctx, Root: dir{ctx, t, ""}, Options: fileop.Options{Recursive: true}}
}

func (d dir) Path(name string) string {
	if name == "" {
		return "" // which names no file, and least of all this directory
	} else if d.name == "" {
		return ns.Cleanname(name)
	}
	return fileop.Child(d.name, name)
}

func (dir) Close() error                            { return nil }
func (d dir) Enter(name string) (fileop.Dir, error) { return dir{d.ctx, d.t, d.Path(name)}, nil }
func (d dir) Rename(from, to string) error          { return d.t.Rename(d.Path(from), d.Path(to)) }
func (d dir) Remove(name string) error              { return d.t.Remove(d.Path(name)) }
func (d dir) Link(oldName, newName string) error    { return d.t.Link(d.Path(oldName), d.Path(newName)) }
func (d dir) Sync(name string) error                { return Sync(d.t.Context(), d.t, d.Path(name)) }
func (d dir) Abs(name string) string {
	if name = d.Path(name); strings.HasPrefix(name, "/") || strings.HasPrefix(name, "#") {
		return name
	}
	return fileop.Child(d.t.Getwd(), name)
}

func (d dir) Clearance() (label.Label, error) { return d.t.Clearance(), nil }

// at makes a call on the file called name.
func (d dir) at(name string, call func(context.Context, *kernel.Fid) error) error {
	return at(d.t.Context(), d.t, d.Path(name), call)
}

// LabelOf returns the label that protects a file: on another Kyu, the one that it has there.
func LabelOf(ctx context.Context, fid *kernel.Fid) label.Label {
	return cmp.Or(farLabel(ctx, fid, labelAttribute), fid.Label())
}

func (d dir) Label(name string) (l label.Label, err error) {
	err = d.at(name, func(ctx context.Context, fid *kernel.Fid) error {
		l = LabelOf(ctx, fid)
		return nil
	})
	return l, err
}

func (d dir) CopyLabel(name string, source label.Label) (l label.Label, err error) {
	err = d.at(fileop.Child(name, ".."), func(ctx context.Context, folder *kernel.Fid) error {
		l, err = folder.CopyLabel(ctx, path.Base(name), source)
		l = cmp.Or(farLabel(ctx, folder, ninep.NewLabelAttr), farLabel(ctx, folder, labelAttribute), l)
		return err
	})
	return l, err
}

// farLabel returns a label that another Kyu shows in an attribute. For any other file it is public.
func farLabel(ctx context.Context, fid *kernel.Fid, attr string) (l label.Label) {
	if fid.Qid().Type&ns.QTObserved != 0 {
		text, _ := fid.Attr(ctx, attr)
		l, _ = label.Parse(string(text))
	}
	return l
}

// Make cannot choose a label on another Kyu, but need not if it is the usual one there.
func (d dir) Make(name string, file ns.NewFile, l *label.Label) error {
	err := d.t.Make(d.Path(name), file, l)
	if err != nil && l != nil && !errors.Is(err, ns.ErrExist) {
		if usual, _ := d.CopyLabel(name, label.Top()); usual == *l {
			return d.t.Make(d.Path(name), file, nil)
		}
	}
	return err
}

// Readlink refuses a link that is not safe to follow, since a copy of it would be the user's own, and so be trusted.
func (d dir) Readlink(name string) (target string, err error) {
	err = d.at(name, func(ctx context.Context, fid *kernel.Fid) error {
		target, err = fid.Follow(ctx)
		return err
	})
	return target, err
}

func (d dir) Keeps(name string) bool {
	space, _ := Space(d.t.Context(), d.t, d.Path(name))
	return space.Total > 0
}

// Space knows nothing of a mounted server, which may compress what it keeps.
func (d dir) Space(name string) (space ns.Space) {
	d.at(name, func(ctx context.Context, fid *kernel.Fid) (err error) {
		if fid.Qid().Type&ns.QTObserved == 0 {
			space, err = fid.Space(ctx)
		}
		return err
	})
	return space
}

func (d dir) MayRemove(name string) error {
	return d.at(name, func(ctx context.Context, fid *kernel.Fid) error { return fid.MayRemove(ctx) })
}

func (d dir) Revoke(name string) error {
	return d.at(name, func(ctx context.Context, fid *kernel.Fid) error { return fid.Revoke(ctx) })
}

func (d dir) Withdraw(name string, l label.Label) error {
	return d.at(name, func(ctx context.Context, fid *kernel.Fid) error { return fid.Withdraw(ctx, l) })
}

func (d dir) RenameAs(from, to string, how fileop.Renaming) error {
	flag := kernel.Replace
	if how&fileop.NoReplace != 0 {
		flag = 0
	}
	if how&fileop.KeepLabel != 0 {
		flag |= kernel.KeepLabel
	}
	return d.at(from, func(ctx context.Context, file *kernel.Fid) error {
		into, err := d.t.Lookup(ctx, d.Path(fileop.Child(to, "..")))
		if err != nil {
			return err
		}
		defer into.Close()
		return file.Rename(ctx, into, path.Base(to), flag)
	})
}

func (d dir) Exchange(a, b string) error {
	return d.at(a, func(ctx context.Context, first *kernel.Fid) error {
		second, err := d.t.Lookup(ctx, d.Path(b))
		if err == nil {
			defer second.Close()
			err = first.Exchange(ctx, second)
		}
		return err
	})
}

// Stat shows a working device as a plain file, since here it is read and written like one. A stored one keeps its kind.
func (d dir) Stat(name string) (fileop.Info, error) {
	st, err := d.t.Stat(d.Path(name))
	return fileop.Info{
		Mode: st.Mode&^fs.ModeType | st.Qid.Kind(), Size: st.Size, Atime: st.Atime, Mtime: st.Mtime, Ctime: st.Ctime,
		Owner: &fileop.Owner{UID: st.UID, GID: st.GID}, Attrs: d.attrs(name), ID: st.Qid.Path,
		Links: st.Links, Inode: fileop.Inode{Number: st.Qid.Path}, Major: st.Major, Minor: st.Minor,
		Version: st.Qid.Version, Hidden: st.Hidden, Far: st.Qid.Type&ns.QTObserved != 0,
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
	f, err := d.t.OpenFile(d.Path(name), flag|ns.OVetted, 0)
	return &file{File: f, ctx: d.ctx, name: d.Path(name)}, err
}

func (d dir) Create(name string, perm fs.FileMode, l *label.Label) (fileop.Writer, error) {
	if err := d.Make(name, ns.NewFile{Mode: perm}, l); err != nil {
		return nil, err
	}
	f, err := d.open(name, ns.OWrite)
	if err != nil {
		d.Remove(name)
	}
	return f, err
}

// MustOverwrite is true of a device, of a file with nothing to lose, and of all files on a server that keeps nothing.
// It is true as well of one that cannot be replaced, such as a mount point, and of one on another Kyu
// whose label no new file there could be given.
func (d dir) MustOverwrite(name string) bool {
	st, err := d.t.Stat(d.Path(name))
	switch {
	case err != nil:
		return !d.Keeps(fileop.Child(name, ".."))
	case st.Mode&fs.ModeSymlink != 0 || st.Qid.IsSpecial():
		return false
	case st.Size == 0 || !st.Mode.IsRegular() || !d.Keeps(name) || !d.mayReplace(name):
		return true
	case st.Qid.Type&ns.QTObserved == 0:
		return false
	}
	has, _ := d.Label(name)
	usual, _ := d.CopyLabel(name, label.Top())
	return has != usual
}

// mayReplace is true as well of another's shared file, which its writers may replace though they may not remove it.
func (d dir) mayReplace(name string) bool {
	mayWrite := func(name string) bool {
		l, err := d.Label(name)
		return err == nil && d.t.MayWrite(l) == nil
	}
	err := d.MayRemove(name)
	return err == nil || errors.Is(err, ns.ErrPermission) && mayWrite(name) && mayWrite(fileop.Child(name, ".."))
}

// attrs yields the extended attributes of a file that a user can set.
func (d dir) attrs(name string) iter.Seq2[fileop.Attr, error] {
	return func(yield func(fileop.Attr, error) bool) {
		err := d.at(name, func(ctx context.Context, fid *kernel.Fid) error {
			attrs, err := fid.Attrs(ctx)
			for _, attr := range attrs {
				if attr == labelAttribute || !strings.HasPrefix(attr, "user.") {
					continue
				}
				value, err := fid.Attr(ctx, attr)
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
	return d.at(name, func(ctx context.Context, fid *kernel.Fid) error {
		if info.Owner != nil {
			fid.Change(ctx, ns.Change{Fields: ns.SetUID | ns.SetGID, UID: info.Owner.UID, GID: info.Owner.GID})
		}
		change := ns.Change{Mode: info.Mode, Atime: info.Atime, Mtime: info.Mtime}
		if !info.Mtime.IsZero() {
			change.Fields = ns.SetAtime | ns.SetMtime
		}
		if info.IsLink() {
			fid.Change(ctx, change)
			return nil
		}
		if err := d.setAttrs(fid, info); err != nil {
			return err
		}
		change.Fields |= ns.SetMode
		return fid.Change(ctx, change)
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
