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

// isSharedTop reports whether p is /shared itself.
func (p place) isSharedTop(ctx context.Context) bool {
	if p.label() != label.Users() {
		return false
	}
	depth := 0
	climb(ctx, p.dir, p.who, func(ns.Node) bool {
		depth++
		return depth == 1
	})
	return depth == 1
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
	l = p.t.labelIn(p.label(), enclosing, p.isSharedTop(ctx))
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
		suspect = p.isReadingSecret(name, usual) || isSecret(usual) && p.isNamedAfterSecret(ctx, name, usual)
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

// suits reports whether e may come to p, which is on its device, with the label that it has.
func (p place) suits(ctx context.Context, e entry) (bool, error) {
	if e.place().id() == p.id() {
		return true, nil
	}
	there, _, err := p.usualLabel(ctx)
	if err != nil {
		return false, err
	}
	here, _, err := e.place().usualLabel(ctx)
	return mayKeepLabel(e.label(), here, there, p.label()), err
}

var errNeedsCopy = ns.ErrCrossDevice.With("the file would need another label there, and so must be copied")

// admits checks that e may take the given name in p by a rename, which keeps its label. Victim has that name now, or is nil.
//
// Programs answer ErrCrossDevice by copying the file and removing it, as though it were any other. So that is the error
// only where such a copy gives nothing away that the move should not, and otherwise it is ErrExposes.
func (p place) admits(ctx context.Context, e entry, name string, victim ns.Node) error {
	file := e.label()
	chosen, isChosen := p.t.CreateLabel()
	former := p.t.vacated.labelOf(p.id(), name)
	if victim != nil {
		former = victim.Label(p.who)
	}
	possible := p.letter == e.Letter() && (covers(file, former) || isChosen && chosen == file)
	if possible {
		if !p.t.knows(file) || isChosen && chosen == file {
			return nil
		}
		if suits, err := p.suits(ctx, e); suits || err != nil {
			return err
		}
	}
	copied, err := p.copyLabel(ctx, name, file)
	switch {
	case err != nil || possible && copied == file:
		return err
	case isChosen:
	case !covers(copied, former), publishes(file, copied), victim != nil && publishes(file, former):
		return ns.ErrExposes
	case e.node.Qid().IsDir() && !covers(copied, p.t.principals.Secrets()):
		err = e.checkParts(ctx, e.node, copied, ns.MaxDepth)
	}
	if p.letter != e.Letter() {
		return cmp.Or[error](err, ns.ErrCrossDevice)
	}
	return cmp.Or(err, errNeedsCopy)
}

// buries reports whether e is a public directory that would come to lie below a secret one in p.
// Not even its label's chooser may do that by a rename: it can hold files of others, who would lose them.
func (p place) buries(ctx context.Context, e entry) bool {
	if !e.node.Qid().IsDir() || !p.t.isLogin {
		return false
	}
	here, _ := enclosingLabel(ctx, e.node, e.who)
	there, _ := enclosingLabel(ctx, p.dir, p.who)
	return !isSecret(here) && isSecret(there)
}

// checkParts returns ErrExposes if dir, which is e or lies in it, has a part more secret than e that a copy would give away.
func (e entry) checkParts(ctx context.Context, dir ns.Node, copied label.Label, depth int) error {
	labeler, ok := dir.(ns.Labeler)
	if !ok || !e.t.knows(dir.Label(e.who)) {
		return nil
	}
	found, err := labeler.FindLabel(ctx, e.who, func(part label.Label) bool {
		return e.t.knows(part) && !covers(e.label(), part) && !covers(copied, part)
	})
	if err != nil || found != "" || depth == 0 {
		return cmp.Or(err, ns.ErrExposes)
	}
	return eachEntry(ctx, labeler, e.who, func(entry ns.Dirent, node ns.Node) error {
		if !entry.Qid.IsDir() {
			return nil
		}
		return e.checkParts(ctx, node, copied, depth-1)
	})
}

// eachEntry visits what is in dir, with no label check, until visit fails.
func eachEntry(ctx context.Context, dir ns.Dir, who ns.Caller, visit func(ns.Dirent, ns.Node) error) error {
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
			err = cmp.Or(visit(entry, node), names.Pause(ctx))
			ns.Release(node)
			if err != nil {
				return err
			}
		}
	}
}
