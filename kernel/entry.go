package kernel

// Making and removing names.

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
// unless they are logins. With nil, as at the start, each gets the one that Fid.NewLabel says.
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

// CreateLabel returns the label that SetCreateLabel gave, if there is one.
func (t *Task) CreateLabel() (l label.Label, ok bool) {
	if set := t.createLabel.Load(); set != nil {
		return *set, true
	}
	return label.Label{}, false
}

// Create makes a file of any kind in the directory f, and fails if the name is taken.
// Its label is not file.Label but the one that NewLabel says.
func (f *Fid) Create(ctx context.Context, name string, file ns.NewFile) (*Fid, error) {
	return f.create(ctx, name, &file, nil)
}

// create is Create, with the label l if that is not nil.
func (f *Fid) create(ctx context.Context, name string, file *ns.NewFile, l *label.Label) (*Fid, error) {
	if err := checkNewFile(file); err != nil {
		return nil, err
	}
	var made *names.Chan
	err := f.onVacant(ctx, name, func(union *names.Union, p place) (err error) {
		if l != nil {
			file.Label = *l
		} else if file.Label, err = p.copyLabel(ctx, name, unknownSource); err != nil {
			return err
		}
		creator, err := f.t.creatorOf(p.dir, p.label(), file)
		if err != nil {
			return p.unlessTaken(ctx, name, err)
		}
		file.Flag &= deviceFlags
		node, err := creator.Create(ctx, p.who, name, *file)
		if err != nil {
			return err
		}
		p.welcome(ctx, node)
		made, err = union.Created(ctx, &f.t.ownView, name, node)
		return err
	})
	fid, err := f.t.newFid(made, err)
	if err == nil {
		fid.isNew = true
	}
	return fid, err
}

// welcome is called once node has a new name in p.
func (p place) welcome(ctx context.Context, node ns.Node) {
	p.noteArrival(node.Label(p.who))
	p.claim(ctx, node)
}

// unlessTaken returns the refusal to make name in p, or ErrExist if that is there already, as mkdir -p expects.
func (p place) unlessTaken(ctx context.Context, name string, refusal error) error {
	taken, missing := p.dir.(ns.Dir).Walk(ctx, p.who, name)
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

func (e entry) place() place { return place{e.t, e.dir, e.who, e.Letter()} }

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
	if err := e.mayUnlink(ctx, allowed); err != nil {
		e.close()
		return entry{}, err
	}
	return e, nil
}

// mayUnlink makes the given check of e's file, and then checks a write to its directory. One who presides there needs neither.
func (e entry) mayUnlink(ctx context.Context, allowed check) error {
	err := cmp.Or(allowed(e.t, e.node, e.who), e.t.write(e.dir, e.who))
	switch {
	case err == nil:
		return e.place().mayTake(ctx, e.node)
	case e.place().presides(ctx):
		return nil
	}
	return err
}

// MayRemove returns why the task may not remove or move the file, or nil.
func (f *Fid) MayRemove(ctx context.Context) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	e, err := f.t.use(f.c).locateToUnlink(ctx, (*Task).mayRemove)
	e.close()
	return err
}

// Remove removes the file, or the empty directory, from wherever it is now. f must still be closed.
// The machine's owner, and a user inside a directory of their own, can also remove one that they cannot read.
// If its name starts with ns.PartPrefix, all that is in it is destroyed. If they have just been refused a listing of it,
// it moves with all that is in it to the root of its own label.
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
		err = dir.Remove(ctx, h.who, e.name, h.node)
		if errors.Is(err, ns.ErrNotEmpty) && !h.t.knows(h.label()) {
			err = e.removeUnread(ctx, dir)
		}
		if err == nil {
			e.noteDeparture()
		}
		return err
	})
}
