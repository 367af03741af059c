package kernel

// What label a name gets where it is put. This file gathers the facts about a directory; flow.go draws the conclusions.

import (
	"cmp"
	"context"
	"errors"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A place is a directory that a task has read, and means to put a name in or take one from.
type place struct {
	t      *Task
	dir    ns.Node
	who    ns.Caller
	letter byte // of its device
}

// A dirID tells a directory from all others of any device.
type dirID struct {
	letter byte
	path   uint64
}

func (p place) id() dirID          { return dirID{p.letter, p.dir.Qid().Path} }
func (p place) label() label.Label { return p.dir.Label(p.who) }

// keepsLabels reports whether node is on a device whose files each have a label of their own.
// On any other, such as a mounted server, there is no label to choose, and privilege is what keeps strangers out.
func keepsLabels(node ns.Node) bool {
	_, ok := node.(ns.Labeler)
	return ok
}

// climb visits node and then the directories that it lies in now, whatever is bound where, until visit returns false.
func climb(ctx context.Context, node ns.Node, who ns.Caller, visit func(ns.Node) bool) error {
	var held ns.Node
	defer func() { ns.Release(held) }()
	for visit(node) {
		locator, ok := node.(ns.Locator)
		if !ok {
			break
		}
		above, _, err := locator.Locate(ctx, who)
		if errors.Is(err, ns.ErrBusy) || errors.Is(err, ns.ErrNotExist) { // a root, or removed
			break
		} else if err != nil {
			return err
		}
		ns.Release(held)
		node, held = above, above
	}
	return nil
}

// enclosingLabel returns the label of the nearest secret at or above node, or else of its root.
func enclosingLabel(ctx context.Context, node ns.Node, who ns.Caller) (l label.Label, err error) {
	err = climb(ctx, node, who, func(above ns.Node) bool {
		l = above.Label(who)
		return !isSecret(l)
	})
	return l, err
}

func (p place) isRoot(ctx context.Context) (isRoot bool) {
	climb(ctx, p.dir, p.who, func(above ns.Node) bool {
		isRoot = above == p.dir
		return isRoot
	})
	return isRoot
}

// usualLabel returns the label that new files get in p whatever it holds.
// It is final unless a sign that the file is a secret's copy can make it private.
func (p place) usualLabel(ctx context.Context) (l label.Label, final bool, err error) {
	if p.t.user == Anonymous || !keepsLabels(p.dir) {
		return p.label(), true, nil
	}
	enclosing, err := enclosingLabel(ctx, p.dir, p.who)
	if err != nil || enclosing == settings.Label { // logins read /adm while the store is locked
		return p.label(), true, err
	}
	l = p.t.labelIn(p.label(), enclosing, p.label() == label.Users() && p.isRoot(ctx))
	return l, !p.t.isLogin || covers(l, p.t.session.private), nil
}

// unknownSource stands for the label of what a new file will hold, when nothing is known of that.
var unknownSource = label.Top()

// copyLabel returns the label for a new file called name that will hold what is labeled source.
func (p place) copyLabel(ctx context.Context, name string, source label.Label) (label.Label, error) {
	if chosen, ok := p.t.CreateLabel(); ok {
		return chosen, nil
	}
	usual, final, err := p.usualLabel(ctx)
	if final {
		return usual, err
	}
	suspect := !covers(usual, p.t.vacated.labelOf(p.id(), name))
	if !suspect && isSecret(source) && !isSecret(usual) {
		suspect, err = p.holdsSecret(ctx)
	}
	if !suspect && source == unknownSource {
		suspect = p.isReadingSecret(ctx, name, usual) || p.t.isSyncingSecret(name, usual) || isSecret(usual) && p.isNamedAfterSecret(ctx, name, usual)
	}
	if suspect {
		return p.t.session.private, nil
	}
	return usual, err
}

// onVacant makes a call on the member of the directory f in which name would be made, unless another member has it.
func (f *Fid) onVacant(ctx context.Context, name string, call func(*names.Union, place) error) error {
	return f.onUnion(func(union *names.Union) error {
		if err := union.Vacant(ctx, &f.t.ownView, name); err != nil {
			return err
		}
		p, err := f.t.creatorIn(union)
		if err != nil {
			return err
		}
		return call(union, p)
	})
}

// onUnion makes a call on the members of the directory f.
func (f *Fid) onUnion(call func(*names.Union) error) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	union, err := f.c.Union(&f.t.ownView)
	if err != nil {
		return err
	}
	defer union.Close()
	return call(union)
}

// creatorIn returns the member of union in which new names are made.
func (t *Task) creatorIn(union *names.Union) (place, error) {
	dir, who, err := union.Creator(&t.ownView)
	if err != nil {
		return place{}, err
	}
	return place{t, dir, who, union.CreatorLetter()}, nil
}

// NewLabel returns the label that Create would give a file called name in the directory f.
func (f *Fid) NewLabel(ctx context.Context, name string) (label.Label, error) {
	return f.CopyLabel(ctx, name, unknownSource)
}

// CopyLabel is NewLabel for a file that is known to be a copy of one labeled source.
// A copy of what is no secret is not made private for the secrets that lie beside it.
func (f *Fid) CopyLabel(ctx context.Context, name string, source label.Label) (l label.Label, err error) {
	err = f.onUnion(func(union *names.Union) error {
		p, err := f.t.creatorIn(union)
		if err == nil {
			l, err = p.copyLabel(ctx, name, source)
		}
		return err
	})
	return l, err
}

// treeHas reports whether any file below dir, that the task could reach, has a label that is wanted and is not its directory's.
// For a tree that is deeper than a name can be, it says yes.
func (h fileCall) treeHas(ctx context.Context, dir ns.Node, depth int, wanted func(label.Label) bool) (bool, error) {
	labeler, ok := dir.(ns.Labeler)
	if !ok || !dir.Qid().IsDir() || !h.t.knows(dir.Label(h.who)) {
		return false, nil
	}
	name, err := labeler.FindLabel(ctx, h.who, wanted)
	found := name != "" || depth == ns.MaxDepth
	if err == nil && !found {
		err = eachEntry(ctx, labeler, h.who, func(_ string, node ns.Node) (err error) {
			if !found {
				found, err = h.treeHas(ctx, node, depth+1, wanted)
			}
			return err
		})
	}
	return found, err
}

// eachEntry visits what is in dir, with no label check, until visit fails.
func eachEntry(ctx context.Context, dir ns.Dir, who ns.Caller, visit func(name string, node ns.Node) error) error {
	for after := uint64(0); ; {
		entries, err := dir.ReadDir(ctx, who, after, dirBatch)
		if err != nil || len(entries) == 0 {
			return err
		}
		for _, entry := range entries {
			after = entry.Cookie
			node, err := dir.Walk(ctx, who, entry.Name)
			if errors.Is(err, ns.ErrNotExist) {
				continue
			} else if err != nil {
				return err
			}
			err = cmp.Or(visit(entry.Name, node), names.Pause(ctx))
			ns.Release(node)
			if err != nil {
				return err
			}
		}
	}
}
