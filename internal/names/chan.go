// Package names evaluates names. It has the Chan, the Path that led to it, and the Pgrp,
// whose mount table joins the devices of package ns into one tree. Only the kernel uses it.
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
	refs atomic.Int32
	path Path
	base source // what the name meant before the mount table was consulted
	top  source // what it means: the first thing mounted on base, or base
}

// A Path is the history of a Chan. It holds the Chan that the last element was walked from,
// mounts and namespace included, so that ".." is a step back along it and needs no search.
type Path struct {
	parent    *Chan
	name      string // the last element, or all the text of a root
	holder    *file  // the member of parent's union that has name
	length    int    // of the whole text
	depth     int
	crossings int
	seen      uint64 // the newest mount when name was walked
	entered   bool   // name led into a namespace
	floor     bool   // ".." stops here
	raw       bool   // below a # name, where mounts do not apply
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
	refs atomic.Int32
	dev  ns.Device
	node ns.Node
}

func newFile(dev ns.Device, node ns.Node) *file {
	f := &file{dev: dev, node: node}
	return f.hold()
}

func (f *file) hold() *file {
	if f != nil {
		f.refs.Add(1)
	}
	return f
}

func (f *file) release() {
	if f != nil && f.refs.Add(-1) == 0 {
		ns.Release(f.node)
	}
}

func globalPath(dev ns.Device, path uint64) uint64 {
	return uint64(dev.Letter())<<56 | path&ns.MaxQidPath
}

// id is the same for every file that stands for one thing, and is the key of the mount table.
func (f *file) id() uint64 { return globalPath(f.dev, f.node.Qid().Path) }

// caller returns what the device is told when a walker uses s. In another's namespace,
// the walker has no more privilege than its own.
func (s source) caller(who ns.Caller) ns.Caller {
	if s.self == 0 {
		who.Priv = s.priv
	} else {
		who.Priv, who.Self, who.Crossed = min(who.Priv, s.priv), s.self, true
	}
	return who
}

// Hold adds a holder, and returns c.
func (c *Chan) Hold() *Chan {
	if c != nil {
		c.refs.Add(1)
	}
	return c
}

// Close takes a holder away.
func (c *Chan) Close() {
	for ; c != nil && c.refs.Add(-1) == 0; c = c.path.parent {
		c.top.release()
		c.base.release()
		c.path.holder.release()
	}
}

// Node returns the device's file, which is good for as long as c is held.
func (c *Chan) Node() ns.Node { return c.top.node }

// Caller returns what the device is to be told when a walker uses c.
func (c *Chan) Caller(walker ns.Caller) ns.Caller { return c.top.caller(walker) }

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

// Covered reports whether something is mounted on other, a node of c's device, in c's namespace.
func (c *Chan) Covered(w Walker, other ns.Node) bool {
	id := globalPath(c.top.dev, other.Qid().Path)
	pg, err := w.Pgrp(c.base.self)
	return err == nil && !c.path.raw && pg.covering(id) != id
}

// Name returns the last element of c's name.
func (c *Chan) Name() string { return c.path.name }

// Path returns the absolute name that c was reached by.
func (c *Chan) Path() Path { return c.path }

// Depth returns the number of elements in p, each of which takes memory while it is held.
func (p Path) Depth() int { return p.depth }

// String returns the text of p.
func (p Path) String() string {
	var names []string
	for ; p.parent != nil; p = p.parent.path {
		names = append(names, p.name)
	}
	return join(p.name, joinReversed(names))
}

func joinReversed(names []string) string {
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// Confine returns a Chan for the same file from which ".." leads nowhere.
func (c *Chan) Confine() *Chan {
	path := c.path
	path.floor = true
	return newChan(path, c.base, c.top)
}

// newChan holds all that it is given.
func newChan(path Path, base, top source) *Chan {
	path.parent.Hold()
	path.holder.hold()
	base.hold()
	top.hold()
	return (&Chan{path: path, base: base, top: top}).Hold()
}
