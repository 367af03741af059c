package fileop

// Moving and relabeling. A file's label is fixed and it cannot leave its device, so either may take a copy.
// The original goes only once the copy is whole and in place, and only if no one has changed it meanwhile.

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Move gives a file or a tree a new name, and the label that goes with its new place.
func (j *Job) Move(from, to string) error {
	if j.Root.Abs(from) == j.Root.Abs(to) && j.Label != nil {
		return j.Relabel(from, *j.Label)
	}
	return j.finish(j.move(from, to), parent(to))
}

func (j *Job) move(from, to string) (err error) {
	item := copyItem{From: j.at(from).Source(), To: j.at(to)}
	if item.Info, err = j.Root.Stat(from); err != nil {
		return err
	}
	if err := j.checkApart(from, to); err != nil {
		return err
	}
	if j.Root.Abs(from) == j.Root.Abs(to) {
		return j.Root.MayRemove(from)
	}
	if item.Old, err = j.claim(&item.To); err != nil {
		return err
	}
	j.note(func(r *Result) { r.Name = item.To.String() })
	if j.Taken != nil && item.Old != nil && item.Old.Mode.IsDir() && item.Info.Mode.IsDir() {
		return j.merge(from, to)
	}
	switch {
	case j.Label != nil:
	case j.CheckOnly && item.Old == nil && j.labelsAlike(from, to):
		return j.count(j.Root.MayRemove(from))
	case !j.CheckOnly:
		// The kernel renames only what has the right label already. If it refuses for want of permission,
		// that may be because a blind copy would give a secret away. If it is not, the survey will find out.
		if err := j.count(item.takePlace(from, false)); !errors.Is(err, ns.ErrCrossDevice) && !errors.Is(err, ns.ErrPermission) {
			return err
		}
	}
	return j.moveByCopy(item)
}

// labelsAlike reports whether new files get the same label under both names, so that one can be renamed to the other.
func (j *Job) labelsAlike(a, b string) bool {
	here, err1 := j.Root.CopyLabel(a, label.Public())
	there, err2 := j.Root.CopyLabel(b, label.Public())
	return err1 == nil && err2 == nil && here == there
}

// merge moves the entries of one directory into another, and removes the first unless some were skipped.
func (j *Job) merge(from, to string) error {
	skipped := j.Result().Skipped
	err := j.eachEntry(from, nil, func(entry string) error {
		if err := j.move(Child(from, entry), Child(to, entry)); err != errSkip {
			return err
		}
		return nil
	})
	j.note(func(r *Result) { r.Name = j.Root.Path(to) })
	if err != nil || j.CheckOnly || j.Result().Skipped > skipped {
		return err
	}
	return j.Root.Remove(from)
}

func (j *Job) moveByCopy(item copyItem) error {
	from, to := j.at(item.From.Name), item.To
	l, err := j.labelAfterMove(&item)
	if err != nil {
		return err
	}
	before, err := j.survey(from, l)
	if err != nil || j.CheckOnly {
		return err
	}
	if j.Label != nil && !before.changes {
		if err := j.count(item.takePlace(from.Name, false)); !errors.Is(err, ns.ErrCrossDevice) {
			return err
		}
	}
	part := to.part()
	err = before.copyTo(part, to)
	if err == nil && item.Old != nil {
		if now, missing := j.Root.Stat(to.Name); missing != nil {
			item.Old = nil
		} else if now.Inode != item.Old.Inode || now.Version != item.Old.Version {
			err = failure(to, ns.ErrExist.With("was replaced or changed during the move, and is left as it is"))
		}
	}
	if err == nil {
		err = item.takePlace(part.Name, false)
	}
	if err != nil {
		j.discard(part)
		return to.blame(err, part)
	}
	if err := j.Root.Sync(parent(to.Name)); err != nil {
		return err
	}
	// If a mount leads back to this machine, the two names may be one, and the original is already gone.
	if now, err := j.Root.Stat(from.Name); err != nil || now.Inode != item.Info.Inode {
		return cmp.Or(err, failure(from, fmt.Errorf("not removed, since %w", ErrChanged)))
	}
	if err := j.Root.Withdraw(from.Name, l); err != nil {
		return failure(from, fmt.Errorf("is copied to %s, but not removed: %w", to, err))
	}
	// The original is put inside a part, so that no one opens it by its name, and a power cut leaves none of it.
	holder := from.beside(before.asidePrefix())
	aside := j.at(Child(holder.Name, path.Base(from.Name)))
	if j.Root.Make(holder.Name, holderMode, &before.old) != nil || j.carry(from.Name, aside.Name) != nil {
		j.Root.Remove(holder.Name)
		holder, aside = from, from
	}
	if err = before.retire(holder, aside, to); err != nil {
		err = failure(from, fmt.Errorf("is copied to %s, but is still in %s: %w", to, j.putBack(aside, from), err))
		if holder.Name != from.Name {
			j.Root.Remove(holder.Name)
		}
	}
	return err
}

var holderMode = ns.NewFile{Mode: fs.ModeDir | 0o700}

// labelAfterMove makes the checks that a rename would have made, and returns the label that the item's copy is to have.
func (j *Job) labelAfterMove(item *copyItem) (label.Label, error) {
	err := item.checkKinds()
	if err == nil && item.Old != nil && item.Old.Mode.IsDir() {
		err = j.Walk(item.To.Source(), func(_ Source, path string, _ Info) error {
			if path != "." {
				return failure(item.To, ns.ErrNotEmpty)
			}
			return nil
		})
	}
	if err == nil && j.Label != nil {
		err = j.checkLabel(item.From.Name, *j.Label)
	}
	if err != nil {
		return label.Label{}, err
	}
	l, err := j.newCopier(Options{}).labelFor(item)
	if err != nil {
		return label.Label{}, err
	}
	return *l, nil
}

// putBack gives what was set aside its old name, or if that is taken one like it. It returns the name that it now has.
func (j *Job) putBack(aside, old Target) Target {
	if aside.Name == old.Name || j.carry(aside.Name, old.Name) == nil {
		return old
	}
	if old.numberUntilFree() != nil || j.carry(aside.Name, old.Name) != nil {
		return aside
	}
	return old
}

// Relabel gives the label l to a file and to what is inside it, in one step. If any of that cannot be done, none of it is.
func (j *Job) Relabel(name string, l label.Label) error {
	original := j.at(j.Root.Abs(name)) // the working directory may be inside it
	if l != settings.Label && j.isSetting(original.Name) {
		return failure(original, ns.ErrNotPermitted.With("a setting keeps the label %s, so that logins work while the store is locked", settings.Label))
	}
	if err := j.checkLabel(name, l); err != nil {
		return err
	}
	before, err := j.survey(original, l)
	if err != nil || !before.changes || j.CheckOnly {
		return err
	}
	// A tree is copied inside a directory that has the new label. So the step that brings the copy out
	// also puts the original beyond the reach of those who have lost the right to it.
	holder := original.beside(before.asidePrefix())
	part := holder
	if before.isDir {
		part.Name = Child(holder.Name, path.Base(original.Name))
		err = original.blame(j.Root.Make(holder.Name, holderMode, &l), holder)
	}
	if err == nil {
		err = before.copyTo(part, original)
	}
	if err == nil {
		err = j.Root.Exchange(original.Name, part.Name)
	}
	if err != nil {
		j.discard(holder)
		return err
	}
	if err := before.retire(holder, part, original); err != nil {
		return failure(original, fmt.Errorf("is relabeled, but the original is kept in %s: %w", j.putBack(holder, original), err))
	}
	return nil
}

// isSetting reports whether name lies below the root of the settings, by whatever bind that is reached.
func (j *Job) isSetting(name string) bool {
	root, err := j.Root.Stat(settings.Path(""))
	if err != nil {
		root, err = j.Root.Stat("/adm") // for those who cannot name a device
	}
	for below := ""; err == nil && name != below; below, name = name, parent(name) {
		if info, err := j.Root.Stat(name); err == nil && info.Inode == root.Inode {
			return true
		}
	}
	return false
}
