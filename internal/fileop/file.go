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
func (c *copier) copyFile(item copyItem) error {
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

// copyPrepared makes the copy under another name and renames it once it is whole, so that the final name
// holds the old file or all of the new one. Only a file for which no other can stand in is overwritten.
func (c *copier) copyPrepared(item copyItem, l *label.Label) error {
	if !item.Info.Mode.IsRegular() {
		return c.copyNode(item, l)
	}
	in, err := open(item)
	if err != nil {
		return err
	}
	to, part := item.To, c.partFor(item)
	if o, ok := to.Dir.(Overwriter); ok && !c.neverHalf && !item.isNew && o.MustOverwrite(to.Name) && canHave(item, l) {
		return c.overwrite(item, in, l)
	}
	out, err := to.Dir.Create(part.Name, workingPerm(item.Info), l)
	if err != nil {
		in.Close()
		return to.blame(err, part)
	}
	if err = c.checkRoom(item.From, item.Info.Size, part, 0); err != nil {
		in.Close()
		out.Close()
		err = failure(to, err)
	} else if err = c.fill(item, in, out, true); errors.Is(err, ErrDamaged) {
		return keepDamaged(to, part, err)
	}
	return c.install(item, part, err)
}

// partFor returns the name that an item's copy has until it is whole.
func (c *copier) partFor(item copyItem) Target {
	if c.intoPart {
		return item.To
	}
	return item.To.part()
}

// canHave reports whether item's copy would have the label l if it were written in place. A file's label never changes.
func canHave(item copyItem, l *label.Label) bool {
	if item.Old == nil || l == nil {
		return true
	}
	has, err := item.To.Dir.Label(item.To.Name)
	return err == nil && has == *l
}

// open opens an item's source. A stream is read only if the user named it.
func open(item copyItem) (Reader, error) {
	if item.Info.MayBeStream && item.Inside {
		return emptyFile{}, nil
	}
	return item.From.Dir.Open(item.From.Name)
}

// install gives a part its attributes and its final name, unless making it has ended in err. It leaves no part behind.
func (c *copier) install(item copyItem, part Target, err error) error {
	if err == nil {
		err = c.stopped(c.setInfo(item, part, true))
	}
	if err == nil && c.Before != nil {
		err = c.Before()
	}
	if err == nil && !c.intoPart {
		err = item.takePlace(part.Name, c.Taken == nil)
	}
	if err != nil {
		part.Dir.Remove(part.Name)
	}
	return item.To.blame(err, part)
}

// takePlace renames a file to the item's target. If no file had that name, it replaces a newcomer only with replaceAny.
func (item copyItem) takePlace(from string, replaceAny bool) error {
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
func (c *copier) copyNode(item copyItem, l *label.Label) (err error) {
	file := ns.NewFile{Mode: item.Info.Mode.Type() | item.Info.Mode.Perm(), Major: item.Info.Major, Minor: item.Info.Minor}
	if item.Info.IsLink() {
		if file.Target, err = item.From.Dir.Readlink(item.From.Name); err != nil {
			return err
		}
	}
	part := c.partFor(item)
	if err = part.Dir.Make(part.Name, file, l); err == ErrSpecial {
		return specialError(item)
	}
	return c.install(item, part, err)
}

// overwrite writes the contents of in under item's final name, and closes in.
func (c *copier) overwrite(item copyItem, in Reader, l *label.Label) error {
	to, isNew := item.To, item.Old == nil
	var out Writer
	var err error
	if isNew {
		out, err = to.Dir.Create(to.Name, workingPerm(item.Info), l)
	} else if err = c.checkRoom(item.From, item.Info.Size, to, item.Old.Size); err != nil {
		err = failure(to, err)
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

// fill copies the bytes of in to out, which is empty, and closes both.
func (c *copier) fill(item copyItem, in Reader, out Writer, holes bool) error {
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
