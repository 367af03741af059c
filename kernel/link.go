package kernel

import (
	"context"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Link gives the file the further name name in the directory dir, which must be on its device.
// The file keeps its label. The task must be able to read and to write both the file and the directory.
// A directory that protects its files better than this one is protected gives ns.ErrCrossDevice.
func (f *Fid) Link(ctx context.Context, dir *Fid, name string) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	return dir.onVacant(ctx, name, func(_ *names.Union, into place) error {
		if err := into.mayLink(ctx, f.t.use(f.c), name); err != nil {
			return into.unlessTaken(ctx, name, err)
		}
		err := into.dir.(ns.Linker).Link(ctx, into.who, name, f.c.Node())
		if err == nil {
			into.noteArrival(f.Label())
		}
		return err
	})
}

func (p place) mayLink(ctx context.Context, file fileCall, name string) error {
	switch _, canLink := p.dir.(ns.Linker); {
	case file.Qid().IsDir():
		return ns.ErrNotPermitted.With("a directory cannot have a second name; bind it instead")
	case p.letter != file.Letter():
		return ns.ErrCrossDevice.With("cannot link between devices")
	case !canLink:
		return ns.ErrNotPermitted.With("hard links cannot be made here")
	}
	if err := p.t.mayLink(file.label(), p.label()); err != nil {
		return err
	}
	if dir, err := file.Holder(); err == nil && dir.Qid().Path == p.id().path && covers(file.label(), p.t.vacated.labelOf(p.id(), name)) {
		return nil
	}
	usual, err := p.copyLabel(ctx, name, label.Public())
	if err == nil && !p.t.mayHaveNameIn(file.label(), usual, p.label()) {
		err = ns.ErrCrossDevice.With("a link would keep the label %s, which does not suit that directory; copy the file", file.label())
	}
	return err
}

// Link makes newName a hard link to the file called oldName, as Fid.Link does.
func (t *Task) Link(oldName, newName string) error {
	file, err := t.Lookup(t.ctx, oldName)
	if err != nil {
		return t.fail("link", oldName, err)
	}
	defer file.Close()
	dir, last, err := t.lookupParent(newName)
	if err != nil {
		return t.fail("link", newName, err)
	}
	defer dir.Close()
	return t.fail("link", newName, file.Link(t.ctx, dir, last))
}
