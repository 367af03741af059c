package names

import (
	"context"
	"slices"

	"github.com/kyu-os/kyu/ns"
)

// A Union is the directories that make up one directory of a namespace, as they were when it was opened.
// One with nothing mounted on it is a union of one.
type Union struct {
	dir     *Chan
	members []source
	only    [1]source // the members, unless they have holds of their own
}

// Union opens the directory c, which must be held until the result is closed.
func (c *Chan) Union(w Walker) (u *Union, err error) {
	if !c.top.node.Qid().IsDir() {
		return nil, ns.ErrNotDir
	}
	u = &Union{dir: c}
	if c.isAlone(w) {
		u.only[0], u.members = c.top, u.only[:]
	} else if u.members, err = c.members(w, nil); err != nil {
		return nil, err
	}
	return u, nil
}

// Close lets go of u's directories.
func (u *Union) Close() {
	if u.only[0].file == nil {
		releaseAll(u.members)
	}
}

// Each makes a call on each member of u, and passes over the failures that a search would.
func (u *Union) Each(w Walker, call func(ns.Node, ns.Caller) error) error {
	for i := range u.members {
		member := &u.members[i]
		if err := call(member.node, member.caller(w.Actor())); err != nil && (len(u.members) == 1 || !passable(err)) {
			return err
		}
	}
	return nil
}

// Len returns the number of directories in u.
func (u *Union) Len() int { return len(u.members) }

func (s source) same(other source) bool {
	return s.priv == other.priv && s.self == other.self && s.id() == other.id()
}

func (s source) creatable() bool { return s.via == nil || s.via.flag&ns.Create != 0 }

func (u *Union) creator() (*source, error) {
	for i := range u.members {
		if u.members[i].creatable() {
			return &u.members[i], nil
		}
	}
	return nil, errNoCreate
}

var errNoCreate = ns.ErrPermission.With("mounted directory forbids creation: nothing was bound there with -c")

// Creator returns the member in which new names are made: the first that was bound with Create.
func (u *Union) Creator(w Walker) (ns.Dir, ns.Caller, error) {
	member, err := u.creator()
	if err != nil {
		return nil, ns.Caller{}, err
	}
	return member.consult(w)
}

// CreatorLetter returns the letter of the device of u's Creator, which must exist.
func (u *Union) CreatorLetter() byte {
	member, _ := u.creator()
	return member.dev.Letter()
}

// Vacant returns nil if name could be added to u, and ErrExist if a member has it.
// It leaves the only member of a union of one to find that out for itself.
func (u *Union) Vacant(ctx context.Context, w Walker, name string) error {
	if err := u.dir.admit(name); err != nil || len(u.members) == 1 && u.members[0].creatable() {
		return err
	}
	taken, err := has(ctx, w, u.members, name)
	if taken {
		return ns.ErrExist
	}
	return err
}

// has reports whether any of the members has name.
func has(ctx context.Context, w Walker, members []source, name string) (bool, error) {
	_, node, err := search(ctx, w, members, name)
	if err == nil {
		ns.Release(node)
		return true, nil
	}
	if passable(err) {
		err = nil
	}
	return false, err
}

// Created returns the Chan for a node just made in u's Creator under a Vacant name, and takes over its release.
func (u *Union) Created(ctx context.Context, w Walker, name string, node ns.Node) (*Chan, error) {
	member, _ := u.creator()
	return u.dir.arrive(ctx, w, name, lastMount.Load(), member, node)
}

// ReadDir returns up to max entries that come after the cookie given, or from the start for 0.
// Members are read in order, less the names that an earlier one has. None means the end.
// With stats, it has those members that are an ns.StatLister describe their entries.
func (u *Union) ReadDir(ctx context.Context, w Walker, after uint64, max int, stats bool) ([]ns.Dirent, error) {
	if max < 1 {
		return nil, ns.ErrInvalid
	}
	place, cookie := after/(ns.MaxCookie+1), after&ns.MaxCookie
	for place < uint64(len(u.members)) {
		member := u.members[place]
		if slices.ContainsFunc(u.members[:place], member.same) {
			place, cookie = place+1, 0
			continue
		}
		var entries []ns.Dirent
		dir, who, err := member.consult(w)
		if lister, ok := dir.(ns.StatLister); ok && stats && err == nil {
			entries, err = lister.ReadDirStats(ctx, who, cookie, max)
		} else if err == nil {
			entries, err = dir.ReadDir(ctx, who, cookie, max)
		}
		if err != nil && (len(u.members) == 1 || !passable(err)) {
			return nil, err
		}
		if len(entries) == 0 {
			place, cookie = place+1, 0
			continue
		}
		cookie = entries[len(entries)-1].Cookie
		entries, err = u.present(ctx, w, place, entries)
		if err != nil || len(entries) > 0 {
			return entries, err
		}
	}
	return nil, nil
}

// present turns one member's entries into the union's, each with the Qid that a walk to it would give.
func (u *Union) present(ctx context.Context, w Walker, place uint64, entries []ns.Dirent) ([]ns.Dirent, error) {
	member := u.members[place]
	pg, err := w.Pgrp(member.self)
	if err != nil {
		return nil, err
	}
	shown := entries[:0]
	for _, e := range entries {
		if place > 0 { // a large union of like directories can take long to yield a new name
			if err := Pause(ctx); err != nil {
				return nil, err
			}
		}
		if hidden, err := has(ctx, w, u.members[:place], e.Name); err != nil {
			return nil, err
		} else if hidden {
			continue
		}
		e.Cookie += place * (ns.MaxCookie + 1)
		own := globalPath(member.dev, e.Qid.Path)
		e.Qid.Path = own
		if !u.dir.path.raw {
			e.Qid.Path = pg.covering(own)
		}
		if e.Qid.Path != own {
			e.Stat = nil // it is of the file that a mount hides
		} else if e.Stat != nil {
			e.Stat.Name, e.Stat.Qid.Path = e.Name, own
		}
		e.Qid.Version = 0
		shown = append(shown, e)
	}
	return shown, nil
}

// Destination returns the member of u into which file, now in the directory from, goes when it is
// renamed to name: the one that has that name, or else from itself, or else the Creator. It may be on another device, whose letter is given.
func (u *Union) Destination(ctx context.Context, w Walker, file *Chan, from ns.Node, name string) (_ ns.Dir, _ ns.Caller, letter byte, _ error) {
	if err := u.dir.admit(name); err != nil {
		return nil, ns.Caller{}, 0, err
	}
	home := slices.IndexFunc(u.members, func(m source) bool { return m.id() == globalPath(file.top.dev, from.Qid().Path) })
	member, victim, err := search(ctx, w, u.members, name)
	switch {
	case err == nil:
		ns.Release(victim)
	case passable(err) && home >= 0:
		member, err = &u.members[home], nil
	case passable(err):
		member, err = u.creator()
	}
	if err != nil {
		return nil, ns.Caller{}, 0, err
	}
	dir, who, err := member.consult(w)
	return dir, who, member.dev.Letter(), err
}
