package kernel

import (
	"cmp"
	"context"
	"errors"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A RenameFlag says what a rename may do.
type RenameFlag uint8

// The bits of a RenameFlag.
const (
	Replace   RenameFlag = 1 << iota // a file that has the new name is replaced atomically, and is not ns.ErrExist
	KeepLabel                        // the user has chosen the file's label, wherever it goes and whatever it replaces
)

// Rename moves the file to name in the directory to, or in the one that it is in if to is nil.
//
// A rename never changes a label. So without KeepLabel, a file that needs another one there is ns.ErrCrossDevice, and must be copied.
// If the rename or such a copy would give a secret away, or leave the name less secret than it is, the error is ns.ErrExposes.
func (f *Fid) Rename(ctx context.Context, to *Fid, name string, how RenameFlag) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	h := f.t.use(f.c)
	if err := ns.CheckName(name); err != nil {
		return err
	}
	if to != nil {
		if err := to.begin(); err != nil {
			return err
		}
		defer to.c.Close()
	}
	return retry(func() error {
		e, err := h.locateToUnlink(ctx, (*Task).write)
		if err != nil {
			return err
		}
		defer e.close()
		if to == nil {
			return e.move(ctx, e.place(), name, how)
		}
		return e.moveInto(ctx, to.c, name, how)
	})
}

// moveInto moves e to the member of the directory into that has name, or else e, or else takes new files.
func (e entry) moveInto(ctx context.Context, into *names.Chan, name string, how RenameFlag) error {
	union, err := into.Union(&e.t.ownView)
	if err != nil {
		return err
	}
	defer union.Close()
	dir, who, letter, err := union.Destination(ctx, &e.t.ownView, e.Chan, e.dir, name)
	if err != nil {
		return err
	}
	return e.move(ctx, place{e.t, dir, who, letter}, name, how)
}

func (e entry) move(ctx context.Context, to place, name string, how RenameFlag) error {
	t, sameDevice := e.t, to.letter == e.Letter()
	from, ok := e.dir.(ns.Renamer)
	if !ok && sameDevice {
		return ns.ErrNotPermitted.With("files cannot be renamed here")
	}
	if err := t.modify(to.dir, to.who); err != nil {
		return err
	}
	victim, err := to.dir.(ns.Dir).Walk(ctx, to.who, name)
	if errors.Is(err, ns.ErrNotExist) {
		victim, err = nil, nil
	} else if err != nil {
		return err
	}
	defer ns.Release(victim)
	if victim != nil && sameDevice {
		sameFile := victim.Qid().Path == e.node.Qid().Path
		sameName := name == e.name && to.id() == e.place().id()
		if sameFile && (how&Replace != 0 || sameName) { // as on Unix, two names of one file both stay
			return nil
		}
		if err := e.mayReplace(ctx, to, victim, how); err != nil {
			return err
		}
	}
	// Looking at the destination may have raised the label, and whether the file moves would tell what was seen.
	if err := cmp.Or(e.mayUnlink(ctx, (*Task).write), t.write(to.dir, to.who)); err != nil {
		return err
	}
	if how&KeepLabel == 0 {
		err = to.admits(ctx, e, name, victim)
	} else if !sameDevice {
		err = ns.ErrCrossDevice
	}
	if err == nil {
		err = to.mayReceive(ctx, e)
	}
	if err == nil && victim != nil && e.renews(to, victim) {
		err = to.passKeeper(ctx, victim, e.node)
	}
	if err == nil {
		err = from.Rename(ctx, e.who, ns.Move{OldName: e.name, File: e.node, NewDir: to.dir, NewName: name, Victim: victim})
	}
	if err == nil {
		e.noteDeparture()
		to.welcome(ctx, e.node)
	}
	return err
}

// admits checks that e may take the given name in p by a rename, which keeps its label. Victim has that name now, or is nil.
//
// Programs answer ErrCrossDevice by copying the file and removing it, as though it were any other. So that is the error
// only where such a copy gives nothing away that the move should not, and otherwise it is ErrExposes.
func (p place) admits(ctx context.Context, e entry, name string, victim ns.Node) error {
	t, file := p.t, e.label()
	former := t.vacated.labelOf(p.id(), name)
	if victim != nil {
		former = victim.Label(p.who)
	}
	chosen, hasChosen := t.CreateLabel()
	canRename := p.letter == e.Letter() && (covers(file, former) || hasChosen && chosen == file)
	if canRename && (!t.knows(file) || p.suits(ctx, e)) {
		return nil
	}
	copied, err := p.copyLabel(ctx, name, file)
	if err != nil || canRename && copied == file {
		return err
	}
	exposes := !covers(copied, former) || publishes(file, copied) || victim != nil && publishes(file, former)
	if !exposes && !covers(copied, t.principals.Secrets()) { // a copy would not keep the labels of a tree's more secret parts
		exposes, err = e.treeHas(ctx, e.node, 0, func(part label.Label) bool {
			return t.knows(part) && !covers(file, part) && !covers(copied, part)
		})
	}
	switch {
	case exposes && !hasChosen:
		return ns.ErrExposes
	case err != nil:
		return err
	case p.letter != e.Letter():
		return ns.ErrCrossDevice
	}
	return ns.ErrCrossDevice.With("the file would need another label there, and so must be copied")
}

// suits reports whether e may come to p, which is on its device, with the label that it has.
func (p place) suits(ctx context.Context, e entry) bool {
	if e.place().id() == p.id() {
		return true
	}
	here, _, err1 := e.place().usualLabel(ctx)
	there, _, err2 := p.usualLabel(ctx)
	return err1 == nil && err2 == nil && mayKeepLabel(e.label(), here, there, p.label())
}

func (e entry) mayReplace(ctx context.Context, in place, victim ns.Node, how RenameFlag) error {
	switch isDir := e.node.Qid().IsDir(); {
	case how&Replace == 0:
		return ns.ErrExist
	case e.Covered(&e.t.ownView, victim):
		return ns.ErrBusy.With("file is a mount point")
	case isDir && !victim.Qid().IsDir():
		return ns.ErrNotDir
	case !isDir && victim.Qid().IsDir():
		return ns.ErrIsDir
	}
	if err := e.t.mayRemove(victim, in.who); err != nil || e.renews(in, victim) {
		return err
	}
	return in.mayTake(ctx, victim)
}

// renews reports whether e, in replacing victim, only gives a shared file new contents, as any of its writers may.
func (e entry) renews(in place, victim ns.Node) bool {
	return !victim.Qid().IsDir() && victim.Label(in.who) == e.label() && in.isShare(victim)
}

// Exchange gives each of two files the other's name, in one step. It is checked as a move of both with KeepLabel.
func (f *Fid) Exchange(ctx context.Context, other *Fid) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	if err := other.begin(); err != nil {
		return err
	}
	defer other.c.Close()
	return retry(func() error {
		here, err := f.t.use(f.c).locateToUnlink(ctx, (*Task).write)
		if err != nil {
			return err
		}
		defer here.close()
		there, err := f.t.use(other.c).locateToUnlink(ctx, (*Task).write)
		if err != nil {
			return err
		}
		defer there.close()
		return here.exchange(ctx, there)
	})
}

func (e entry) exchange(ctx context.Context, other entry) error {
	dir, ok := e.dir.(ns.Exchanger)
	if !ok {
		return ns.ErrUnsupported.With("files cannot be exchanged here")
	}
	if e.Letter() != other.Letter() {
		return ns.ErrCrossDevice
	}
	// Looking at the second directory may have raised the label.
	if err := cmp.Or(e.t.write(e.dir, e.who), e.t.write(other.dir, e.who), e.mayUnlink(ctx, (*Task).write), other.mayUnlink(ctx, (*Task).write)); err != nil {
		return err
	}
	if err := cmp.Or(e.place().mayReceive(ctx, other), other.place().mayReceive(ctx, e)); err != nil {
		return err
	}
	err := dir.Exchange(ctx, e.who, ns.Move{OldName: e.name, File: e.node, NewDir: other.dir, NewName: other.name, Victim: other.node})
	if err == nil {
		e.place().welcome(ctx, other.node)
		other.place().welcome(ctx, e.node)
	}
	return err
}
