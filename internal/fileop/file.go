package fileop

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const damagedSuffix = ".damaged"

// copyFile copies anything but a directory.
func (c *copier) copyFile(item Item) error {
	l, err := c.prepare(&item)
	switch {
	case err != nil:
		return err
	case c.CheckOnly:
		c.note(func(r *Result) { r.Bytes += item.Info.Size })
		return nil
	case c.keepsLinks(item):
		return c.copyLinked(item, l)
	}
	return c.copyPrepared(item, l)
}

// copyPrepared makes the copy, where it can, under another name and renames it once it is whole, so that the final
// name holds the old file or all of the new one. Where it cannot, and the directory allows, it overwrites.
func (c *copier) copyPrepared(item Item, l *label.Label) error {
	if !item.Info.Mode.IsRegular() {
		return c.copyNode(item, l)
	}
	in, err := open(item)
	if err != nil {
		return err
	}
	to, part := item.To, item.To.Part()
	overwriter, mayOverwrite := to.Dir.(Overwriter)
	mayOverwrite = mayOverwrite && !c.neverHalf && canHave(item, l)
	if mayOverwrite && overwriter.MustOverwrite(to.Name) {
		return c.overwrite(item, in, l)
	}
	out, err := to.Dir.Create(part.Name, workingPerm(item.Info), l)
	if err != nil {
		if mayOverwrite && !errors.Is(err, ns.ErrNoSpace) { // the directory is closed, but the file need not be
			return c.overwrite(item, in, l)
		}
		in.Close()
		return to.Blame(err, part)
	}
	err = c.fill(item, in, out, true)
	if errors.Is(err, ErrDamaged) {
		return keepDamaged(to, part, err)
	}
	if err == nil {
		err = c.install(item, part)
		if err == nil {
			return nil
		}
		// As on a mount point. The label is looked at again, since it may be why the file could not be replaced.
		if mayOverwrite && !errors.Is(err, ns.ErrNoSpace) && !errors.Is(err, ns.ErrExist) && c.Ctx.Err() == nil && canHave(item, l) {
			err = c.overwriteFrom(item, part, l)
		}
	}
	to.Dir.Remove(part.Name)
	return to.Blame(err, part)
}

// canHave reports whether item's copy would have the label l if it were written in place. A file's label never changes.
func canHave(item Item, l *label.Label) bool {
	if item.Old == nil || l == nil {
		return true
	}
	has, err := item.To.Dir.Label(item.To.Name)
	return err == nil && has == *l
}

// open opens an item's source. A stream is read only if the user named it.
func open(item Item) (Reader, error) {
	if item.Info.MayBeStream && item.Inside {
		return emptyFile{}, nil
	}
	return item.From.Dir.Open(item.From.Name)
}

// install gives a part that is whole its attributes and its final name.
func (c *copier) install(item Item, part Target) error {
	err := c.stopped(c.setInfo(item, part, true))
	if err == nil && c.Before != nil {
		err = c.Before()
	}
	if err != nil {
		return err
	}
	return item.takePlace(part.Name, c.Taken == nil)
}

// takePlace renames a file to the item's target. If no file had that name, it replaces a newcomer only with replaceAny.
func (item Item) takePlace(from string, replaceAny bool) error {
	m, onMachine := item.To.Dir.(Machine)
	if !onMachine {
		return item.To.Dir.Rename(from, item.To.Name)
	}
	var how Renaming
	if item.Old == nil && !replaceAny {
		how |= NoReplace
	}
	if item.chosen {
		how |= KeepLabel
	}
	return m.RenameAs(from, item.To.Name, how)
}

// copyNode copies a symbolic link or a special file.
func (c *copier) copyNode(item Item, l *label.Label) (err error) {
	file := ns.NewFile{Mode: item.Info.Mode.Type() | item.Info.Mode.Perm(), Major: item.Info.Major, Minor: item.Info.Minor}
	if item.Info.IsLink() {
		if file.Target, err = item.From.Dir.Readlink(item.From.Name); err != nil {
			return err
		}
	}
	part := item.To.Part()
	if err = part.Dir.Make(part.Name, file, l); err == ErrSpecial {
		return specialError(item)
	} else if err == nil {
		err = c.install(item, part)
	}
	if err != nil {
		part.Dir.Remove(part.Name)
	}
	return item.To.Blame(err, part)
}

// overwrite writes the contents of in under item's final name, and closes in.
func (c *copier) overwrite(item Item, in Reader, l *label.Label) error {
	to, isNew := item.To, item.Old == nil
	var out Writer
	var err error
	if isNew {
		out, err = to.Dir.Create(to.Name, workingPerm(item.Info), l)
	} else {
		out, err = to.Dir.(Overwriter).Overwrite(to.Name)
	}
	if err != nil {
		in.Close()
		return err
	}
	if err := c.fill(item, in, out, false); err != nil {
		if isNew {
			to.Dir.Remove(to.Name) // half a file would pass for a whole one
		}
		return err
	}
	return c.setInfo(item, to, isNew)
}

// overwriteFrom is overwrite from a part that could not be installed. The source may be a stream that is used up.
func (c *copier) overwriteFrom(item Item, part Target, l *label.Label) error {
	in, err := part.Dir.Open(part.Name)
	if err != nil {
		return err
	}
	return c.overwrite(item, in, l)
}

// fill copies the bytes of in to out, which is empty, and closes both.
func (c *copier) fill(item Item, in Reader, out Writer, holes bool) error {
	p := pump{job: c, source: item.From, in: in, out: out, holes: holes}
	err := p.run(item.Info.Size)
	if err == nil && c.Durable {
		// The batch's files sync with no change in between, so that the first commit covers them all.
		item.copiers.meet()
		err = out.Sync()
		item.copiers.meet()
	}
	return cmp.Or(err, out.Close(), in.Close())
}

// keepDamaged gives a part that has zeros for bad blocks a name that says so, or removes it if that name is taken.
func keepDamaged(to, part Target, damage error) error {
	name := to.Name[:min(len(to.Name), ns.MaxName-len(damagedSuffix))] + damagedSuffix
	if _, err := to.Dir.Stat(name); !errors.Is(err, fs.ErrNotExist) || to.Dir.Rename(part.Name, name) != nil {
		return errors.Join(damage, to.Dir.Remove(part.Name))
	}
	return fmt.Errorf("%w; what could be copied is in %q", damage, name)
}
