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
func (j *job) copyFile(item Item) error {
	l, err := j.prepare(&item)
	if err != nil {
		return err
	}
	return j.copyPrepared(item, l)
}

// copyPrepared makes the copy, where it can, under another name and renames it once it is whole, so that the final
// name holds the old file or all of the new one. Where it cannot, and the directory allows, it overwrites.
func (j *job) copyPrepared(item Item, l *label.Label) error {
	switch {
	case item.Info.IsLink():
		return j.copyLink(item, l)
	case item.Info.IsSpecial():
		return j.copySpecial(item, l)
	}
	in, err := open(item)
	if err != nil {
		return err
	}
	to, part := item.To, item.To.Part()
	overwriter, mayOverwrite := to.Dir.(Overwriter)
	mayOverwrite = mayOverwrite && canHave(item, l)
	if mayOverwrite && overwriter.MustOverwrite(to.Name) {
		return j.overwrite(item, in, l)
	}
	out, err := to.Dir.Create(part.Name, workingPerm(item.Info), l)
	if err != nil {
		if mayOverwrite && !errors.Is(err, ns.ErrNoSpace) { // the directory is closed, but the file need not be
			return j.overwrite(item, in, l)
		}
		in.Close()
		return to.Blame(err, part)
	}
	err = j.fill(item, in, out, true)
	if errors.Is(err, ErrDamaged) {
		return keepDamaged(to, part, err)
	}
	if err == nil {
		err = j.install(item, part)
		if err == nil {
			return nil
		}
		if mayOverwrite && !errors.Is(err, ns.ErrNoSpace) && j.ctx.Err() == nil { // as on a mount point
			err = j.overwriteFrom(item, part, l)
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
func (j *job) install(item Item, part Target) error {
	if err := j.setInfo(item, part, true); err != nil {
		return err
	}
	return part.Dir.Rename(part.Name, item.To.Name)
}

func (j *job) copyLink(item Item, l *label.Label) error {
	target, err := item.From.Dir.Readlink(item.From.Name)
	if err != nil {
		return err
	}
	part := item.To.Part()
	return j.installOrRemove(item, part, part.Dir.Symlink(target, part.Name, l))
}

// installOrRemove installs a part that has no contents, unless making it ended in err. It leaves no part behind.
func (j *job) installOrRemove(item Item, part Target, err error) error {
	if err == nil {
		err = j.install(item, part)
	}
	if err != nil {
		part.Dir.Remove(part.Name)
	}
	return item.To.Blame(err, part)
}

// overwrite writes the contents of in under item's final name, and closes in.
func (j *job) overwrite(item Item, in Reader, l *label.Label) error {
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
	if err := j.fill(item, in, out, false); err != nil {
		if isNew {
			to.Dir.Remove(to.Name) // half a file would pass for a whole one
		}
		return err
	}
	return j.setInfo(item, to, isNew)
}

// overwriteFrom is overwrite from a part that could not be installed. The source may be a stream that is used up.
func (j *job) overwriteFrom(item Item, part Target, l *label.Label) error {
	in, err := part.Dir.Open(part.Name)
	if err != nil {
		return err
	}
	return j.overwrite(item, in, l)
}

// fill copies the bytes of in to out, which is empty, and closes both.
func (j *job) fill(item Item, in Reader, out Writer, holes bool) error {
	p := pump{job: j, source: item.From, in: in, out: out, holes: holes}
	err := p.run(item.Info.Size)
	if err == nil && j.Durable {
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
