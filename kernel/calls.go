package kernel

// The system calls that take names. Their errors are *fs.PathError.

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// at makes a call on the file called name.
func (t *Task) at(op, name string, call func(*Fid) error) error {
	f, err := t.Lookup(t.ctx, name)
	if err == nil {
		defer f.Close()
		err = call(f)
	}
	return t.fail(op, name, err)
}

// lookupParent returns the directory of name, and its last element. A name that has none gives ErrExist.
func (t *Task) lookupParent(name string) (*Fid, string, error) {
	clean := ns.Cleanname(name)
	dir, last := path.Split(clean)
	switch {
	case name == "":
		return nil, "", ns.ErrNotExist
	case last == "" || last == "." || last == ".." || dir == "" && last[0] == '#':
		f, err := t.Lookup(t.ctx, name)
		if err == nil {
			f.Close()
			err = ns.ErrExist
		}
		return nil, "", err
	case dir == "":
		dir = "."
	}
	f, err := t.Lookup(t.ctx, dir)
	return f, last, err
}

// make creates name, with the label l if that is not nil.
func (t *Task) make(name string, file ns.NewFile, l *label.Label) (*Fid, error) {
	dir, last, err := t.lookupParent(name)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.create(t.ctx, last, &file, l)
}

func (t *Task) makeAndClose(op, name string, file ns.NewFile, l *label.Label) error {
	f, err := t.make(name, file, l)
	if err == nil {
		f.Close()
	}
	return t.fail(op, name, err)
}

// OpenFile opens a file. If OCreate makes it, it has the permissions perm.
func (t *Task) OpenFile(name string, flag ns.OpenFlag, perm fs.FileMode) (*File, error) {
	var fid *Fid
	err := retry(func() (err error) {
		exclusive := flag&(ns.OCreate|ns.OExcl) == ns.OCreate|ns.OExcl
		if !exclusive {
			fid, err = t.Lookup(t.ctx, name)
			if flag&ns.OCreate == 0 || !errors.Is(err, ns.ErrNotExist) {
				return err
			}
		}
		fid, err = t.make(name, ns.NewFile{Mode: perm &^ fs.ModeType, Flag: flag}, nil)
		if !exclusive && errors.Is(err, ns.ErrExist) {
			return ns.ErrStale // another has made it since the lookup
		}
		return err
	})
	if err != nil {
		return nil, t.fail("open", name, err)
	}
	defer fid.Close()
	f, err := fid.Open(t.ctx, flag)
	return f, t.fail("open", name, err)
}

// Open opens a file or directory for reading.
func (t *Task) Open(name string) (*File, error) { return t.OpenFile(name, ns.ORead, 0) }

// Create opens a file for writing, and makes it or empties it.
func (t *Task) Create(name string) (*File, error) {
	return t.OpenFile(name, ns.OWrite|ns.OCreate|ns.OTrunc, 0o644)
}

// ReadFile returns a file's contents, and fails with ns.ErrTooBig rather than read a very large one.
func (t *Task) ReadFile(name string) ([]byte, error) {
	v, err := t.beginView()
	if err != nil {
		return nil, t.fail("open", name, err)
	}
	defer v.close()
	return v.readFile(t.ctx, name, limits.MaxReadFile, func(*openFile) error { return nil })
}

func (v *view) readFile(ctx context.Context, name string, limit int, allowed func(*openFile) error) ([]byte, error) {
	o, err := v.open(ctx, name, ns.ORead)
	if err != nil {
		return nil, v.t.fail("open", name, err)
	}
	defer o.Close()
	if err := allowed(o); err != nil {
		return nil, v.t.fail("open", name, err)
	}
	data, err := io.ReadAll(io.LimitReader(reader{ctx, v.t, o}, int64(limit)+1))
	if len(data) > limit {
		data, err = nil, ns.ErrTooBig.With("file is longer than %d bytes", limit)
	}
	return data, v.t.fail("read", name, err)
}

// A reader reads a file that has no descriptor.
type reader struct {
	ctx context.Context
	t   *Task
	o   *openFile
}

func (r reader) Read(p []byte) (int, error) {
	if err := r.t.begin(); err != nil {
		return 0, err
	}
	return r.t.readOn(r.ctx, r.o, p)
}

// WriteFile creates a file and writes data to it, in one write.
func (t *Task) WriteFile(name string, data []byte) error {
	f, err := t.Create(name)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return cmp.Or(err, f.Close())
}

// ReadDir returns a directory's entries, sorted by name.
func (t *Task) ReadDir(name string) ([]ns.Dirent, error) {
	f, err := t.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var entries []ns.Dirent
	for e, err := range f.Entries() {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b ns.Dirent) int { return strings.Compare(a.Name, b.Name) })
	return entries, nil
}

// Stat describes a file, as Fid.Stat does.
func (t *Task) Stat(name string) (st ns.Stat, err error) {
	err = t.at("stat", name, func(f *Fid) (err error) {
		st, err = f.Stat(t.ctx)
		return err
	})
	return st, err
}

// LabelOf returns the label of a file.
func (t *Task) LabelOf(name string) (l label.Label, err error) {
	err = t.at("stat", name, func(f *Fid) error {
		l = f.Label()
		return nil
	})
	return l, err
}

// Change sets a file's attributes.
func (t *Task) Change(name string, c ns.Change) error {
	return t.at("change", name, func(f *Fid) error { return f.Change(t.ctx, c) })
}

// Mkdir makes a directory.
func (t *Task) Mkdir(name string, perm fs.FileMode) error {
	return t.makeAndClose("mkdir", name, ns.NewFile{Mode: perm | fs.ModeDir}, nil)
}

// MakeLabeled makes an empty file, or with fs.ModeDir a directory, that has the label l.
func (t *Task) MakeLabeled(name string, mode fs.FileMode, l label.Label) error {
	return t.Make(name, ns.NewFile{Mode: mode}, &l)
}

// Make makes a file of any kind. Its label is l, or if that is nil the one that Fid.Create would give it.
// Kyu stores FIFOs, sockets and device nodes for its Unix clients, and cannot open them itself.
func (t *Task) Make(name string, file ns.NewFile, l *label.Label) error {
	return t.makeAndClose("create", name, file, l)
}

// Symlink makes name a symbolic link to target. The kernel stores links but never follows them.
func (t *Task) Symlink(target, name string) error {
	return t.makeAndClose("symlink", name, ns.NewFile{Mode: fs.ModeSymlink | 0o777, Target: target}, nil)
}

// Readlink returns the text of a symbolic link.
func (t *Task) Readlink(name string) (target string, err error) {
	err = t.at("readlink", name, func(f *Fid) (err error) {
		target, err = f.Readlink(t.ctx)
		return err
	})
	return target, err
}

// Remove removes a file or an empty directory.
func (t *Task) Remove(name string) error {
	return t.at("remove", name, func(f *Fid) error { return f.Remove(t.ctx) })
}

// Rename moves a file within its device, and atomically replaces any that is called newName. See Fid.Rename.
func (t *Task) Rename(oldName, newName string) error {
	dir, last, err := t.lookupParent(newName)
	if err != nil {
		return t.fail("rename", newName, err)
	}
	defer dir.Close()
	return t.at("rename", oldName, func(f *Fid) error { return f.Rename(t.ctx, dir, last, Replace) })
}

// Chdir changes the working directory.
func (t *Task) Chdir(name string) error { return t.chdir(t.ctx, name) }

func (t *Task) chdir(ctx context.Context, name string) error {
	return t.fail("cd", name, t.inView(func(v *view) error {
		if err := v.cd(ctx, name); err != nil {
			return err
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.dot != nil {
			t.dot, v.dot = v.dot, t.dot
		}
		return nil
	}))
}

// Getwd returns the absolute name by which the working directory was reached.
func (t *Task) Getwd() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.dot == nil {
		return "/"
	}
	return t.dot.Path()
}
