// Package names evaluates names. It has the Chan, the Path that led to it, and the Pgrp,
// whose mount table joins the devices of package ns into one tree. Only the kernel uses it.
//
// Read chan.go first, and then walk.go, which turns a name into a Chan one element at a time. pgrp.go is the
// mount table, bind.go changes it, and union.go lists and creates in a directory that has several members.
// describe.go turns a table back into the lines that would build it.
//
// Devices count the users of their nodes, so everything here that refers to one holds it, and must be closed.
package names

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns"
)

// A Chan is the result of evaluating a name: a device's file, and how it was reached.
// It never changes, and lives until its last holder closes it.
type Chan struct {
	extraHolds atomic.Int32 // beyond that of its maker, and -1 once it is closed
	path       Path
	base       source      // what the name meant before the mount table was consulted
	top        source      // what it means: the first thing mounted on base, which has a via, or else base
	aloneIn    *tableState // while the table is in this state, top is no union, and a walk need not look
}

// A Path is the history of a Chan. It holds the Chan that the last element was walked from,
// mounts and namespace included, so that ".." is a step back along it and needs no search.
type Path struct {
	parent      *Chan
	name        string // the last element, or all the text of a root
	holder      *file  // the member of parent's union that has name
	length      int    // of the whole text
	depth       int
	crossings   int
	newestMount uint64 // the id of the newest, when name was walked
	entered     bool   // name led into a namespace
	floor       bool   // ".." stops here
	raw         bool   // below a # name, where mounts do not apply
}

// A source is a file with the terms on which it is used.
type source struct {
	*file
	priv ns.Priv // of the attach
	self ns.Pid  // the task whose namespace it lies in, or 0 for the walker's own
	via  *Mount  // the mount that it came through, if any
}

// A file counts the users of one Node that a device returned.
type file struct {
	extraHolds atomic.Int32 // beyond that of its maker
	dev        ns.Device
	node       ns.Node
	revoked    *atomic.Uint64 // the value of lastMount when the file was last revoked; nil if it cannot be
	reached    uint64         // the same, from before the walk that returned node
}

func (f *file) hold() { f.extraHolds.Add(1) }

func (f *file) release() {
	if f.extraHolds.Add(-1) < 0 {
		ns.Release(f.node)
	}
}

// errRevoked is what a holder of a revoked file gets for any use of it.
var errRevoked = ns.ErrStale.With("file has been relabeled or moved, and must be opened again")

func (f *file) checkRevoked() error {
	if f.revoked != nil && f.revoked.Load() > f.reached {
		return errRevoked
	}
	return nil
}

// CheckRevoked returns an error if c's file has been revoked since c reached it.
func (c *Chan) CheckRevoked() error { return c.top.checkRevoked() }

// Revoke makes the file useless to every Chan and mount that has reached it so far, if its device allows.
func (c *Chan) Revoke() {
	if c.top.revoked != nil {
		c.top.revoked.Store(lastMount.Add(1))
	}
}

// globalPath makes the Path of a Qid unique across devices.
func globalPath(dev ns.Device, path uint64) uint64 {
	return uint64(dev.Letter())<<56 | path&ns.MaxQidPath
}

// id is the same for every file that stands for one thing, and is the key of the mount table.
func (f *file) id() uint64 { return globalPath(f.dev, f.node.Qid().Path) }

// An Actor is the task that uses a file.
type Actor struct {
	Pid      ns.Pid
	User     string
	Priv     ns.Priv // that it runs at
	Ceiling  ns.Priv // the most that a file has in its hands, however that was attached
	Confined bool
}

// caller returns what the device is told when a uses s. A file has the privilege of its attach,
// but in another's namespace the actor has no more than its own.
func (s *source) caller(a Actor) ns.Caller {
	if s.self == 0 {
		return ns.Caller{Priv: min(s.priv, a.Ceiling), Actor: a.Pid, User: a.User, Self: a.Pid, Confined: a.Confined}
	}
	return ns.Caller{Priv: min(s.priv, a.Priv), Actor: a.Pid, User: a.User, Self: s.self, Crossed: true, Confined: a.Confined}
}

// Hold adds a holder, and returns c.
func (c *Chan) Hold() *Chan {
	if c != nil {
		c.extraHolds.Add(1)
	}
	return c
}

// TryHold is Hold for one whose own hold may be given up meanwhile. It reports whether c was still open.
func (c *Chan) TryHold() bool {
	for n := c.extraHolds.Load(); n >= 0; n = c.extraHolds.Load() {
		if c.extraHolds.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Close takes a holder away.
func (c *Chan) Close() {
	for ; c != nil && c.extraHolds.Add(-1) < 0; c = c.path.parent {
		if c.top.via != nil {
			c.top.release()
		}
		c.base.release()
		if c.path.ownsHolder() {
			c.path.holder.release()
		}
	}
}

// ownsHolder reports whether p's holder needs a hold of its own, as it is not the parent's file.
func (p *Path) ownsHolder() bool { return p.holder != nil && p.holder != p.parent.top.file }

func (p *Path) hold() {
	p.parent.Hold()
	if p.ownsHolder() {
		p.holder.hold()
	}
}

// Node returns the device's file, which is good for as long as c is held.
func (c *Chan) Node() ns.Node { return c.top.node }

// Caller returns what the device is to be told when a uses c.
func (c *Chan) Caller(a Actor) ns.Caller { return c.top.caller(a) }

// Qid returns the file's Qid, with the device's letter in the top byte of its Path.
func (c *Chan) Qid() ns.Qid {
	q := c.top.node.Qid()
	q.Path = globalPath(c.top.dev, q.Path)
	return q
}

// Letter returns the letter of the file's device.
func (c *Chan) Letter() byte { return c.top.dev.Letter() }

// Holder returns the directory in which c's name was found. A root or a mount point
// is not that directory's to remove or rename, and gives ErrBusy.
func (c *Chan) Holder() (ns.Node, error) {
	if c.path.holder == nil || c.path.entered || c.path.floor || c.top.via != nil {
		return nil, ns.ErrBusy.With("file is a root or a mount point")
	}
	return c.path.holder.node, nil
}

// Parent returns the directory that c was walked from, which is good for as long as c is held, or nil for a root.
func (c *Chan) Parent() *Chan { return c.path.parent }

// Covered reports whether something is mounted on other, a node of c's device, in c's namespace.
func (c *Chan) Covered(w Walker, other ns.Node) bool {
	id := globalPath(c.top.dev, other.Qid().Path)
	pg, err := w.Pgrp(c.base.self)
	return err == nil && !c.path.raw && pg.covering(id) != id
}

// Name returns the last element of c's name.
func (c *Chan) Name() string { return c.path.name }

// Path returns the absolute name that c was reached by.
func (c *Chan) Path() string {
	var names []string
	for ; c.path.parent != nil; c = c.path.parent {
		names = append(names, c.path.name)
	}
	return join(c.path.name, joinReversed(names))
}

// Depth returns the number of elements in Path, each of which takes memory while c is held.
func (c *Chan) Depth() int { return c.path.depth }

func joinReversed(names []string) string {
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// Confine returns a Chan for the same file from which ".." leads nowhere.
func (c *Chan) Confine() *Chan {
	confined := &Chan{path: c.path, base: c.base, top: c.top, aloneIn: c.aloneIn}
	confined.path.floor = true
	c.path.hold()
	c.base.hold()
	if c.top.via != nil {
		c.top.hold()
	}
	return confined
}
