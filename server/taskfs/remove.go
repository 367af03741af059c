package taskfs

// Removing a tree of any depth. By renaming, even a stranger can build one whose names are too long to use.

import (
	"context"
	"errors"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxRemovalDepth is how many directories below its shelf a removal keeps open.
const maxRemovalDepth = 100

// A removal is one call of RemoveAll.
type removal struct {
	ctx    context.Context
	t      *kernel.Task
	report func(error)
}

// A shelf is a directory that is being emptied, and to which the directories that lie too far below it are moved.
// It is as secret as all those between, so such a move shows nothing to anyone new.
type shelf struct {
	name   string
	label  label.Label
	gained bool // something has been moved to it since its listing began
}

// RemoveAll removes a file or a tree. It goes on past what it cannot remove inside, and tells report of each.
// It goes into only a directory that could itself be removed but for what it holds,
// and so never into /proc, a crossing or a mount point.
func RemoveAll(ctx context.Context, t *kernel.Task, name string, report func(error)) error {
	return removal{ctx, t, report}.remove(name, nil, 0)
}

// remove removes name, which lies depth levels below the shelf s, if there is one.
func (r removal) remove(name string, s *shelf, depth int) error {
	if err := r.t.Remove(name); !errors.Is(err, ns.ErrNotEmpty) {
		return err
	}
	entriesMayNotFit := len(Absolute(r.t, name))+1+ns.MaxName >= ns.MaxPath
	if depth > maxRemovalDepth || depth > 1 && entriesMayNotFit {
		err := r.t.Rename(name, fileop.Target{Dir: dir{r.ctx, r.t, s.name}}.Part().String())
		s.gained = s.gained || err == nil
		return err
	}
	l, err := r.t.LabelOf(name)
	if err != nil {
		return err
	}
	if s == nil || !fileop.Covers(s.label, l) {
		s, depth = &shelf{name: name, label: l}, 0
	}
	for {
		if err := r.removeEntries(name, s, depth); err != nil {
			return err
		}
		if depth > 0 || !s.gained {
			return r.t.Remove(name)
		}
		s.gained = false
	}
}

func (r removal) removeEntries(name string, s *shelf, depth int) error {
	for entry, err := range Entries(r.t, name) {
		if err != nil {
			return err
		}
		err = r.remove(Child(name, entry), s, depth+1)
		if r.ctx.Err() != nil {
			return context.Cause(r.ctx)
		}
		if err != nil {
			r.report(err)
		}
	}
	return nil
}
