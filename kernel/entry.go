package kernel

// Making, removing and moving names.

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxRetries bounds how often a call starts over because a name changed between its check and its use.
const maxRetries = 16

// retry repeats call for as long as it fails with ErrStale.
func retry(call func() error) (err error) {
	for range maxRetries {
		err = call()
		if !errors.Is(err, ns.ErrStale) {
			break
		}
	}
	return err
}

// SetCreateLabel sets the label of the files that t creates from now on. Its later children inherit it,
// unless they are logins. With nil, as at the start, each gets its directory's.
func (t *Task) SetCreateLabel(l *label.Label) error {
	if l != nil {
		if err := t.MayWrite(*l); err != nil {
			return err
		}
		l = new(*l)
	}
	t.createLabel.Store(l)
	return nil
}

// CreateLabel returns the label that SetCreateLabel gave. If there is none, each new file gets its directory's.
func (t *Task) CreateLabel() (l label.Label, ok bool) {
	if set := t.createLabel.Load(); set != nil {
		return *set, true
	}
	return label.Label{}, false
}

// Create makes a file of any kind in the directory f, and fails if the name is taken.
// Its label is not file.Label but the one that SetCreateLabel gave, or else the directory's.
func (f *Fid) Create(ctx context.Context, name string, file ns.NewFile) (*Fid, error) {
	return f.create(ctx, name, &file, f.t.createLabel.Load())
}

func (f *Fid) create(ctx context.Context, name string, file *ns.NewFile, l *label.Label) (*Fid, error) {
	if err := checkNewFile(file); err != nil {
		return nil, err
	}
	if err := f.begin(); err != nil {
		return nil, err
	}
	defer f.c.Close()
	v := &f.t.ownView
	union, err := f.c.Union(v)
	if err != nil {
		return nil, err
	}
	defer union.Close()
	if err := union.Vacant(ctx, v, name); err != nil {
		return nil, err
	}
	dir, who, err := union.Creator(v)
	if err != nil {
		return nil, err
	}
	dirLabel := dir.Label(who)
	file.Label = dirLabel
	if l != nil {
		file.Label = *l
	}
	creator, err := f.t.creatorOf(dir, dirLabel, file)
	if err != nil {
		return nil, unlessTaken(ctx, dir, who, name, err)
	}
	file.Flag &= deviceFlags
	node, err := creator.Create(ctx, who, name, *file)
	if err != nil {
		return nil, err
	}
	return f.t.newFid(union.Created(ctx, v, name, node))
}

// unlessTaken returns the refusal to make name in dir, or ErrExist if that is there already, as mkdir -p expects.
func unlessTaken(ctx context.Context, dir ns.Dir, who ns.Caller, name string, refusal error) error {
	taken, missing := dir.Walk(ctx, who, name)
	if missing != nil {
		return refusal
	}
	ns.Release(taken)
	return ns.ErrExist
}

func checkNewFile(file *ns.NewFile) error {
	switch kind := file.Mode.Type(); {
	case kind == fs.ModeSymlink && len(file.Target) >= ns.MaxPath:
		return ns.ErrNameTooLong
	case kind == fs.ModeSymlink && (file.Target == "" || strings.IndexByte(file.Target, 0) >= 0):
		return ns.ErrInvalid.With("a link's target can neither be empty nor hold a NUL")
	case kind != 0 && ns.QidTypeOf(kind) == 0:
		return ns.ErrNotPermitted.With("no kind of file has the mode %v", kind)
	}
	return nil
}

// creatorOf checks that file may be made in dir, which has been read and has the label l.
func (t *Task) creatorOf(dir ns.Node, l label.Label, file *ns.NewFile) (ns.Creator, error) {
	creator, ok := dir.(ns.Creator)
	if !ok {
		return nil, ns.ErrPermission.With("permission denied: files cannot be made here")
	}
	if err := t.MayWrite(l); err != nil {
		return nil, err
	}
	return creator, t.mayMake(file)
}

// An entry is a file together with the directory that has its name now.
type entry struct {
	fileCall
	dir     ns.Node
	name    string
	located bool // dir came from Locate, and must be released
}

func (e entry) close() {
	if e.located {
		ns.Release(e.dir)
	}
}

// locate finds h's entry, if its directory may be read.
func (h fileCall) locate(ctx context.Context) (e entry, err error) {
	e = entry{fileCall: h, name: h.Name()}
	if e.dir, err = h.Holder(); err != nil {
		return entry{}, err
	}
	if node, ok := h.node.(ns.Locator); ok {
		if err := h.t.mayUse(h.node, h.who); err != nil {
			return entry{}, err
		}
		e.dir, e.name, err = node.Locate(ctx, h.who)
		if errors.Is(err, ns.ErrBusy) { // a root, as it always was
			return entry{}, err
		} else if err != nil {
			return entry{}, cmp.Or(h.t.read(h.node, h.who), err) // as readPlace explains
		}
		e.located = true
	}
	if err := h.t.readPlace(h.node, e.dir, h.who); err != nil {
		e.close()
		return entry{}, err
	}
	return e, nil
}

// locateToUnlink is locate for one who means to take the name away, which needs write access to both directory and file.
func (h fileCall) locateToUnlink(ctx context.Context, allowed check) (entry, error) {
	e, err := h.locate(ctx)
	if err != nil {
		return entry{}, err
	}
	if err := e.mayUnlink(allowed); err != nil {
		e.close()
		return entry{}, err
	}
	return e, nil
}

// mayUnlink makes the given check of e's file, and then checks a write to its directory.
func (e entry) mayUnlink(allowed check) error {
	if err := allowed(e.t, e.node, e.who); err != nil {
		return err
	}
	return e.t.write(e.dir, e.who)
}

// Remove removes the file, or the empty directory, from wherever it is now. f must still be closed.
func (f *Fid) Remove(ctx context.Context) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	return f.t.use(f.c).remove(ctx)
}

func (h fileCall) remove(ctx context.Context) error {
	return retry(func() error {
		e, err := h.locateToUnlink(ctx, (*Task).mayRemove)
		if err != nil {
			return err
		}
		defer e.close()
		dir, ok := e.dir.(ns.Remover)
		if !ok {
			return ns.ErrPermission.With("permission denied: files cannot be removed here")
		}
		return dir.Remove(ctx, h.who, e.name, h.node)
	})
}

// Rename moves the file to name in the directory to, or in the one that it is in if to is nil.
// A file of that name is replaced atomically, or, without replace, is ns.ErrExist.
func (f *Fid) Rename(ctx context.Context, to *Fid, name string, replace bool) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	h := f.t.use(f.c)
	if err := ns.CheckName(name); err != nil {
		return err
	}
	if to != nil {
		if err := to.begin(); err != nil {
			return err
		}
		defer to.c.Close()
	}
	return retry(func() error {
		e, err := h.locateToUnlink(ctx, (*Task).write)
		if err != nil {
			return err
		}
		defer e.close()
		if to == nil {
			return e.move(ctx, e.dir, name, replace)
		}
		return e.moveInto(ctx, to.c, name, replace)
	})
}

// moveInto moves e to the member of the directory into that has name, or else e, or else takes new files.
func (e entry) moveInto(ctx context.Context, into *names.Chan, name string, replace bool) error {
	union, err := into.Union(&e.t.ownView)
	if err != nil {
		return err
	}
	defer union.Close()
	dir, err := union.Destination(ctx, &e.t.ownView, e.Chan, e.dir, name)
	if err != nil {
		return err
	}
	return e.move(ctx, dir, name, replace)
}

// move renames e into the directory to, which is on its device.
func (e entry) move(ctx context.Context, to ns.Node, name string, replace bool) error {
	t := e.t
	from, ok := e.dir.(ns.Renamer)
	if !ok {
		return ns.ErrNotPermitted.With("files cannot be renamed here")
	}
	if err := t.modify(to, e.who); err != nil {
		return err
	}
	victim, err := to.(ns.Dir).Walk(ctx, e.who, name)
	switch {
	case errors.Is(err, ns.ErrNotExist):
		victim = nil
	case err != nil:
		return err
	default:
		defer ns.Release(victim)
		sameFile := victim.Qid().Path == e.node.Qid().Path
		sameName := name == e.name && to.Qid().Path == e.dir.Qid().Path
		if sameFile && (replace || sameName) { // as on Unix, two names of one file both stay
			return nil
		}
		if err := e.mayReplace(victim, replace); err != nil {
			return err
		}
	}
	// Looking at the destination may have raised the label, and whether the file moves would tell what was seen.
	if err := cmp.Or(e.mayUnlink((*Task).write), t.write(to, e.who)); err != nil {
		return err
	}
	return from.Rename(ctx, e.who, ns.Move{OldName: e.name, File: e.node, NewDir: to, NewName: name, Victim: victim})
}

func (e entry) mayReplace(victim ns.Node, replace bool) error {
	switch isDir := e.node.Qid().IsDir(); {
	case !replace:
		return ns.ErrExist
	case e.Covered(&e.t.ownView, victim):
		return ns.ErrBusy.With("file is a mount point")
	case isDir && !victim.Qid().IsDir():
		return ns.ErrNotDir
	case !isDir && victim.Qid().IsDir():
		return ns.ErrIsDir
	}
	return e.t.mayRemove(victim, e.who)
}
