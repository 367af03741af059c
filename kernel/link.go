package kernel

import (
	"context"

	"github.com/kyu-os/kyu/ns"
)

// Link gives the file the further name name in the directory dir, which must be on its device.
// The file keeps its label. The task must be able to read and to write both the file and the directory.
func (f *Fid) Link(ctx context.Context, dir *Fid, name string) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	if err := dir.begin(); err != nil {
		return err
	}
	defer dir.c.Close()

	v := &f.t.ownView
	union, err := dir.c.Union(v)
	if err != nil {
		return err
	}
	defer union.Close()
	if err := union.Vacant(ctx, v, name); err != nil {
		return err
	}
	into, who, err := union.Creator(v)
	if err != nil {
		return err
	}

	linker, canLink := into.(ns.Linker)
	switch {
	case f.c.Qid().IsDir():
		err = ns.ErrNotPermitted.With("a directory cannot have a second name; bind it instead")
	case union.CreatorLetter() != f.c.Letter():
		err = ns.ErrCrossDevice.With("cannot link between devices")
	case !canLink:
		err = ns.ErrNotPermitted.With("hard links cannot be made here")
	default:
		err = f.t.mayLink(f.Label(), into.Label(who))
	}
	if err != nil {
		return unlessTaken(ctx, into, who, name, err)
	}
	return linker.Link(ctx, who, name, f.c.Node())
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
