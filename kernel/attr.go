package kernel

import (
	"context"
	"slices"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A check is one of the label checks in flow.go.
type check func(t *Task, node ns.Node, who ns.Caller) error

// optional makes a call that only nodes of type N have, once the label check has passed.
// For other nodes it fails with lacking.
func optional[N any](f *Fid, allowed check, lacking error, call func(N, ns.Caller) error) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	h := f.t.use(f.c)
	if err := allowed(f.t, h.node, h.who); err != nil {
		return err
	}
	node, ok := h.node.(N)
	if !ok {
		return lacking
	}
	return call(node, h.who)
}

// Change sets the file's attributes.
func (f *Fid) Change(ctx context.Context, c ns.Change) error {
	if c.Fields&ns.SetSize != 0 {
		switch q := f.c.Qid(); {
		case q.IsDir():
			return ns.ErrIsDir
		case c.Size < 0 || q.Type&ns.QTSymlink != 0 || q.IsSpecial():
			return ns.ErrInvalid
		}
	}
	return optional(f, (*Task).write, ns.ErrNotPermitted, func(n ns.Changer, who ns.Caller) error {
		who.Root = c.AsRoot
		return n.Change(ctx, who, c)
	})
}

var errNotLink = ns.ErrInvalid.With("not a symbolic link")

// Readlink returns the text of a symbolic link.
func (f *Fid) Readlink(ctx context.Context) (target string, err error) {
	if f.c.Qid().Type&ns.QTSymlink == 0 {
		return "", errNotLink
	}
	err = optional(f, (*Task).read, errNotLink, func(n ns.Link, who ns.Caller) (err error) {
		target, err = n.Readlink(ctx, who)
		return err
	})
	return target, err
}

// Sync returns when the file, or each directory of a union, is durable; or at once if its device keeps nothing.
func (f *Fid) Sync(ctx context.Context) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	sync := func(node ns.Node, who ns.Caller) error {
		err := f.t.mayUse(node, who)
		if syncer, ok := node.(ns.Syncer); ok && err == nil {
			err = syncer.Sync(ctx, who)
		}
		return err
	}
	if !f.c.Qid().IsDir() {
		return sync(f.c.Node(), f.c.Caller(f.t.asActor()))
	}
	union, err := f.c.Union(&f.t.ownView)
	if err != nil {
		return err
	}
	defer union.Close()
	return union.Each(&f.t.ownView, sync)
}

// Space returns the room on the file's device, which is none if it keeps nothing.
func (f *Fid) Space(ctx context.Context) (space ns.Space, err error) {
	err = optional(f, (*Task).mayUse, nil, func(n ns.Volume, who ns.Caller) (err error) {
		space, err = n.Space(ctx, who)
		return err
	})
	return space, err
}

// Withdraw says that a copy with the label l has taken the place of the file, or of the whole tree, which is about to be removed.
// Those who cannot read l lose it in the snapshots too, and by the next Sync its clear text is gone from the dumps and the card.
// The task must be one that may remove the file.
func (f *Fid) Withdraw(ctx context.Context, l label.Label) error {
	if err := f.MayRemove(ctx); err != nil {
		return err
	}
	return optional(f, (*Task).read, nil, func(n ns.Keeper, who ns.Caller) error { return n.Withdraw(ctx, who, l) })
}

// DataFrom returns the least offset, not below off, at which the file may hold data, or its size if the rest is a hole.
// On a device that does not know its holes, that is off.
func (f *Fid) DataFrom(ctx context.Context, off int64) (next int64, err error) {
	if off < 0 {
		return 0, ns.ErrInvalid.With("the offset is negative")
	}
	next = off
	err = optional(f, (*Task).read, nil, func(n ns.Sparse, who ns.Caller) (err error) {
		next, err = n.DataFrom(ctx, who, off)
		return err
	})
	return next, err
}

// Attrs returns the names of the file's extended attributes.
func (f *Fid) Attrs(ctx context.Context) (names []string, err error) {
	err = optional(f, (*Task).read, nil, func(n ns.Attributer, who ns.Caller) (err error) {
		names, err = n.Attrs(ctx, who)
		return err
	})
	return slices.DeleteFunc(names, func(name string) bool { return name == keeperAttr }), err
}

// Attr returns the value of an extended attribute.
func (f *Fid) Attr(ctx context.Context, name string) (value []byte, err error) {
	if name == keeperAttr {
		return nil, ns.ErrNoAttr
	}
	err = optional(f, (*Task).read, ns.ErrNoAttr, func(n ns.Attributer, who ns.Caller) (err error) {
		value, err = n.Attr(ctx, who, name)
		return err
	})
	return value, err
}

// SetAttr sets an extended attribute.
func (f *Fid) SetAttr(ctx context.Context, name string, value []byte) error {
	if name == keeperAttr {
		return ns.ErrNotPermitted
	}
	return optional(f, (*Task).modify, ns.ErrUnsupported, func(n ns.Attributer, who ns.Caller) error {
		return n.SetAttr(ctx, who, name, value)
	})
}

// RemoveAttr removes an extended attribute.
func (f *Fid) RemoveAttr(ctx context.Context, name string) error {
	if name == keeperAttr {
		return ns.ErrNoAttr
	}
	return optional(f, (*Task).modify, ns.ErrNoAttr, func(n ns.Attributer, who ns.Caller) error {
		return n.RemoveAttr(ctx, who, name)
	})
}
