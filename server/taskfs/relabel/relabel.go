// Package relabel changes who may read and write a file or a tree. A label is fixed, so it makes a copy with the new one
// and puts that in the original's place, in one step. It has only a task's system calls, and so can do nothing that cp and rm cannot.
//
// Read relabel.go first. survey.go looks the tree over, before the copy and after.
package relabel

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

var errChanged = ns.ErrBusy.With("not relabeled, since it changed while it was being copied")

// A Result says what a relabeling has left under the old labels.
type Result struct {
	Replaced  bool     // there was something to change
	Snapshots []string // that hold some of it
	Linked    int      // files that have a name outside the tree too
	Kept      int      // files inside that keep a label of their own, since the new one would let more read them
	FirstKept string
}

// A job is one call of Relabel.
type job struct {
	ctx      context.Context
	t        *kernel.Task
	name     string
	old, new label.Label // of the top
	report   func(error)
}

// Relabel gives the label l to the file called name and to what is inside it, and returns once that is durable.
// If any of it cannot be copied or removed, it tells report why, and changes nothing.
func Relabel(ctx context.Context, t *kernel.Task, name string, l label.Label, report func(error)) (Result, error) {
	st, err := t.Stat(name)
	if err != nil {
		return Result{}, err
	}
	j := job{ctx: ctx, t: t, name: taskfs.Absolute(t, name), new: l, report: report}
	if j.old, err = t.LabelOf(name); err != nil {
		return Result{}, err
	}
	if err := t.MayWrite(l); err != nil {
		return Result{}, taskfs.PathError(name, err)
	}
	if st.Mode.IsDir() && !fileop.Covers(t.Clearance(), l) {
		return Result{}, taskfs.PathError(name, ns.ErrPermission.With("permission denied: you could not read a directory with the label %s, and so cannot fill one", l))
	}
	before, err := j.survey(j.name)
	switch {
	case err != nil || before.changes == 0:
	case st.Mode.IsDir():
		err = j.replaceTree(before)
	default:
		err = j.replaceFile(before)
	}
	if err != nil {
		return Result{}, err
	}
	return j.result(before), taskfs.Sync(ctx, t, j.name)
}

// labelAfter returns the label that a file of the tree is to have. A secret that has a label of its own is never released by the way.
func (j *job) labelAfter(own label.Label) label.Label {
	if own == j.old || fileop.Covers(j.new, own) {
		return j.new
	}
	return own
}

// copyTo makes the copy, and checks that the original is still as it was.
func (j *job) copyTo(name string, before *survey) error {
	original, part := taskfs.Place(j.ctx, j.t, j.name), taskfs.Place(j.ctx, j.t, name)
	copier := fileop.Copier{
		Recursive: true, Preserve: true, Exclusive: true,
		Report: func(err error) { j.report(original.Blame(err, part)) },
		Label: func(item fileop.Item) (*label.Label, error) {
			own, err := item.From.Dir.Label(item.From.Name)
			return new(j.labelAfter(own)), err
		},
	}
	if _, whole := copier.Copy(j.ctx, original.Source(), part); !whole {
		return taskfs.PathError(j.name, errors.New("not relabeled, since not all of it could be copied"))
	}
	return j.checkUnchanged(j.name, before)
}

func (j *job) checkUnchanged(name string, before *survey) error {
	now, err := j.survey(name)
	if err == nil && now.fingerprint() != before.fingerprint() {
		return taskfs.PathError(j.name, errChanged)
	}
	return err
}

func (j *job) replaceFile(before *survey) error {
	part := taskfs.Place(j.ctx, j.t, j.name).Part().String()
	err := j.copyTo(part, before)
	if err == nil {
		err = j.t.Rename(part, j.name)
	}
	if err != nil {
		j.t.Remove(part)
	}
	return err
}

// replaceTree works inside a directory that has the new label. So the step that brings the copy out also puts the original
// beyond the reach of those who have lost the right to it, even if the power goes before it is removed.
func (j *job) replaceTree(before *survey) error {
	original := taskfs.Place(j.ctx, j.t, j.name)
	workshop := original.Part()
	if err := j.t.MakeLabeled(workshop.String(), fs.ModeDir|0o700, j.new); err != nil {
		return original.Blame(err, workshop)
	}
	inside := taskfs.Child(workshop.String(), original.Name)
	err := j.copyTo(inside, before)
	if err == nil {
		err = j.exchange(inside)
	}
	j.ctx = j.t.Context() // from here on, an interrupt would only leave litter
	if err != nil {
		taskfs.RemoveAll(j.ctx, j.t, workshop.String(), func(error) {})
		return err
	}
	if j.checkUnchanged(inside, before) != nil {
		return taskfs.PathError(j.name, fmt.Errorf("is relabeled, but was changed at the last moment; the original is kept as %s", inside))
	}
	return taskfs.RemoveAll(j.ctx, j.t, workshop.String(), j.report)
}

func (j *job) exchange(other string) error {
	var fids [2]*kernel.Fid
	for i, name := range []string{j.name, other} {
		fid, err := j.t.Lookup(j.ctx, name)
		if err != nil {
			return taskfs.PathError(name, err)
		}
		defer fid.Close()
		fids[i] = fid
	}
	return taskfs.PathError(j.name, fids[0].Exchange(j.ctx, fids[1]))
}

func (j *job) result(s *survey) Result {
	r := Result{Replaced: s.changes > 0, Kept: s.kept, FirstKept: s.firstKept}
	for _, unseen := range s.unseenNames {
		if unseen > 0 {
			r.Linked++
		}
	}
	// An earlier file of the same name is in no list of the store's.
	for snapshot, err := range taskfs.Entries(j.t, "/dump") {
		if err != nil {
			break
		}
		if l, err := j.t.LabelOf("/dump/" + snapshot + j.name); err == nil && l != j.new {
			s.snapshots[snapshot] = true
		}
	}
	r.Snapshots = slices.Sorted(maps.Keys(s.snapshots))
	return r
}
