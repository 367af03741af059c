package fileop

// Removing a tree of any depth. By renaming, even a stranger can build one whose names are too long to use.

import (
	"context"
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxRemovalDepth is how many directories below its shelf a removal keeps open.
const maxRemovalDepth = 100

// A shelf is a directory that is being emptied, and to which the directories that lie too far below it are moved.
// It is as secret as all those between, so such a move shows nothing to anyone new.
type shelf struct {
	name   string
	label  label.Label
	gained bool // something has been moved to it since its listing began
}

// Remove removes a file or an empty directory.
func (j *Job) Remove(name string) error { return j.finish(j.count(j.Root.Remove(name)), parent(name)) }

// RemoveAll removes a file or a tree. It goes on past what it cannot remove inside, and reports each.
// It goes into only a directory that could itself be removed but for what it holds,
// and so never into /proc, a crossing or a mount point.
func (j *Job) RemoveAll(name string) error {
	if j.CheckOnly {
		return j.Walk(j.at(name).Source(), func(at Source, _ string, _ Info) error { return j.count(at.Dir.(Machine).MayRemove(at.Name)) })
	}
	return j.finish(j.remove(name, nil, 0), parent(name))
}

// discard removes what the job has no more use for. It does so even after a stop, and counts nothing.
func (j *Job) discard(t Target) error { return j.unstoppable().remove(t.Name, nil, 0) }

// unstoppable returns a job for the steps that must follow once another has begun.
func (j *Job) unstoppable() *Job {
	return &Job{Ctx: context.WithoutCancel(j.Ctx), Root: j.Root, Options: j.Options}
}

// remove removes name, which lies depth levels below the shelf s, if there is one.
func (j *Job) remove(name string, s *shelf, depth int) error {
	if err := j.count(j.Root.Remove(name)); !errors.Is(err, ns.ErrNotEmpty) {
		return err
	}
	entriesMayNotFit := len(j.Root.Abs(name))+1+ns.MaxName >= ns.MaxPath
	if depth > maxRemovalDepth || depth > 1 && entriesMayNotFit {
		err := j.carry(name, j.at(Child(s.name, "entry")).part().Name)
		s.gained = s.gained || err == nil
		return err
	}
	l, err := j.Root.Label(name)
	if err != nil {
		return err
	}
	if s == nil || !Covers(s.label, l) || s.label.Secret() != l.Secret() {
		s, depth = &shelf{name: name, label: l}, 0
	}
	for {
		removeAlone := func(entry string) error { return j.count(j.Root.Remove(Child(name, entry))) }
		err := j.eachEntry(name, removeAlone, func(entry string) error {
			if err := j.remove(Child(name, entry), s, depth+1); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			return nil // someone else has just removed it
		})
		if errors.Is(err, fs.ErrPermission) && j.count(j.removeUnread(name)) == nil {
			return nil
		} else if err != nil && !errors.Is(err, ErrIncomplete) {
			return err
		}
		if depth > 0 || !s.gained {
			return j.count(j.Root.Remove(name))
		}
		s.gained = false
	}
}

// removeUnread destroys a directory that the caller may remove but cannot list. The kernel does that only to a part.
func (j *Job) removeUnread(name string) error {
	if info, err := j.Root.Stat(name); err != nil || !info.Hidden {
		return ns.ErrPermission
	}
	part := j.at(name).part()
	err := j.carry(name, part.Name)
	if err == nil {
		if err = j.Root.Remove(part.Name); err != nil {
			j.putBack(part, j.at(name))
		}
	}
	return err
}

// carry moves a file to a free name on its device, and leaves its label as it is.
func (j *Job) carry(from, to string) error { return j.Root.RenameAs(from, to, NoReplace|KeepLabel) }

// eachEntry calls do for the names in a directory. It reports those that fail, and goes on.
// A parallel job first offers them to quickly, many at once, and leaves out those for which that succeeds.
func (j *Job) eachEntry(name string, quickly, do func(entry string) error) (outcome error) {
	dir, groups, err := j.list(j.at(name).Source())
	if err != nil {
		return err
	}
	defer dir.Close()
	for entries, unlisted := range groups {
		done := make([]bool, len(entries))
		if j.Parallel && quickly != nil {
			together(len(entries), func(i int) { done[i] = quickly(entries[i]) == nil })
		}
		for i, entry := range entries {
			if done[i] {
				continue
			} else if err := do(entry); j.Ctx.Err() != nil {
				return context.Cause(j.Ctx)
			} else if err != nil {
				j.report(err)
				outcome = failure(j.at(name), ErrIncomplete)
			}
		}
		if err := j.stopped(unlisted); err != nil {
			return err
		}
	}
	return outcome
}
