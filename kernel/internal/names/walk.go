package names

import (
	"context"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// A Walker is whoever evaluates names. It is how this package asks the kernel what is allowed.
type Walker interface {
	Actor() Actor
	// Pgrp returns the namespace of a task, if the walker may cross into it, or its own for 0.
	Pgrp(of ns.Pid) (*Pgrp, error)
	// Device returns a device and the privilege to attach it with, if the walker may use # names.
	Device(letter byte) (ns.Device, ns.Priv, error)
	// Consult is called before a directory is searched or listed, and may forbid it.
	Consult(dir ns.Node, who ns.Caller) error
}

// Root returns the root of a task's namespace, or of w's own for 0.
func Root(w Walker, of ns.Pid) (*Chan, error) {
	return enter(w, &Path{name: "/", length: 1}, of, 0)
}

// Adopt returns a Chan called name for a node that dev returned, and takes over the node's release.
func Adopt(dev ns.Device, node ns.Node, priv ns.Priv, name string) *Chan {
	s := source{file: &file{dev: dev, node: node}, priv: priv}
	return &Chan{path: Path{name: name, length: len(name), raw: true}, base: s, top: s}
}

// Eval evaluates name, from dot if it is relative. It is cleaned first,
// so "a/../b" is "b" whatever a is.
func Eval(ctx context.Context, w Walker, dot *Chan, name string) (c *Chan, err error) {
	switch {
	case name == "":
		return nil, ns.ErrNotExist
	case len(name) > ns.MaxPath:
		return nil, errPathTooLong
	}
	rest := ns.Cleanname(name)
	switch rest[0] {
	case '/':
		c, err = Root(w, 0)
	case '#':
		var device string
		device, rest = splitDevice(rest)
		c, err = attach(ctx, w, device)
	default:
		c = dot.Hold()
	}
	for elem := range strings.SplitSeq(rest, "/") {
		if err == nil && elem != "" {
			c, err = c.advance(ctx, w, elem)
		}
	}
	return c, err
}

// advance is Walk that lets go of c, even if a device panics.
func (c *Chan) advance(ctx context.Context, w Walker, name string) (*Chan, error) {
	defer c.Close()
	return c.Walk(ctx, w, name)
}

var errPathTooLong = ns.ErrNameTooLong.With("path has more than %d bytes or %d elements", ns.MaxPath, ns.MaxDepth)

// attach returns the root of a device, given its name and spec, as "#Lalice".
func attach(ctx context.Context, w Walker, name string) (*Chan, error) {
	if len(name) < 2 {
		return nil, ns.ErrNoDevice
	}
	dev, priv, err := w.Device(name[1])
	if err != nil {
		return nil, err
	}
	node, err := dev.Attach(ctx, (&source{priv: priv}).caller(w.Actor()), name[2:])
	if err != nil {
		return nil, err
	}
	return Adopt(dev, node, priv, name), nil
}

// Walk evaluates one element from c.
func (c *Chan) Walk(ctx context.Context, w Walker, name string) (*Chan, error) {
	if !c.top.node.Qid().IsDir() {
		return nil, ns.ErrNotDir
	}
	switch {
	case name == "." || name == ".." && (c.path.parent == nil || c.path.floor):
		c.base.hold()
		return resolve(w, &c.path, &c.base)
	case name == "..":
		parent := c.path.parent
		parent.base.hold()
		return resolve(w, &parent.path, &parent.base)
	}
	if err := c.admit(name); err != nil {
		return nil, err
	}
	members := []source{c.top}
	if !c.isAlone(w) {
		var err error
		if members, err = c.members(w, members[:0]); err != nil {
			return nil, err
		}
		defer releaseAll(members)
	}
	newestMount := lastMount.Load()
	member, node, err := search(ctx, w, members, name)
	if err != nil {
		return nil, err
	}
	return c.arrive(ctx, w, name, newestMount, member, node)
}

// isAlone reports whether c's file is known to be all that is there, with no look at the mount table.
func (c *Chan) isAlone(w Walker) bool {
	if c.aloneIn == nil {
		return c.path.raw
	}
	pg, err := w.Pgrp(c.base.self)
	return err == nil && pg.state.Load() == c.aloneIn
}

// lengthWith returns the length of the Path of name in c.
func (c *Chan) lengthWith(name string) int {
	if c.path.depth == 0 && strings.HasSuffix(c.path.name, "/") {
		return c.path.length + len(name)
	}
	return c.path.length + 1 + len(name)
}

// admit says why name cannot be an entry of c, or returns nil.
func (c *Chan) admit(name string) error {
	err := ns.CheckName(name)
	if err == nil && (c.lengthWith(name) > ns.MaxPath || c.path.depth == ns.MaxDepth) {
		err = errPathTooLong
	}
	return err
}

// membersPerPause spares small unions the look at the clock.
const membersPerPause = 16

// Pause lets others run where goroutines are not preempted, and reports whether the call has been given up.
func Pause(ctx context.Context) error {
	yield.IfDue()
	if ctx.Err() != nil {
		return ns.ErrInterrupted
	}
	return nil
}

// search looks name up in each member of a union in turn.
func search(ctx context.Context, w Walker, members []source, name string) (*source, ns.Node, error) {
	var failure error = ns.ErrNotExist
	for i := range members {
		if i%membersPerPause == membersPerPause-1 {
			if err := Pause(ctx); err != nil {
				return nil, nil, err
			}
		}
		dir, who, err := members[i].consult(w)
		if err == nil {
			var node ns.Node
			if node, err = dir.Walk(ctx, who, name); err == nil {
				return &members[i], node, nil
			}
		}
		if len(members) == 1 || !passable(err) {
			return nil, nil, err
		}
		if ns.ErrnoOf(failure) == ns.ErrNotExist {
			failure = err
		}
	}
	return nil, nil, failure
}

// passable reports whether a union goes on to its next member after err. It does not after
// a fault such as a bad block, where a later file of the same name would be the wrong one.
func passable(err error) bool {
	switch ns.ErrnoOf(err) {
	case ns.ErrNotExist, ns.ErrPermission, ns.ErrLocked, ns.ErrHungUp, ns.ErrNoTask:
		return true
	}
	return err == errRevoked
}

// consult returns s as a directory, if w may look into it.
func (s *source) consult(w Walker) (ns.Dir, ns.Caller, error) {
	dir, ok := s.node.(ns.Dir)
	if !ok {
		return nil, ns.Caller{}, ns.ErrNotDir
	}
	if err := s.checkRevoked(); err != nil {
		return nil, ns.Caller{}, err
	}
	if s.self != 0 {
		if _, err := w.Pgrp(s.self); err != nil {
			return nil, ns.Caller{}, err
		}
	}
	who := s.caller(w.Actor())
	return dir, who, w.Consult(dir, who)
}

// arrive makes the Chan for a node that a member of c has just returned for name.
// newestMount is as it was before the lookup. If the node is a portal, the Chan is for the place that it leads to.
func (c *Chan) arrive(ctx context.Context, w Walker, name string, newestMount uint64, member *source, node ns.Node) (*Chan, error) {
	path := &Path{
		parent: c, name: name, holder: member.file, length: c.lengthWith(name), depth: c.path.depth + 1,
		crossings: c.path.crossings, newestMount: newestMount, raw: c.path.raw,
	}
	base := *member
	base.file = &file{dev: member.dev, node: node, reached: newestMount}
	if revocable, ok := node.(ns.Revocable); ok {
		base.revoked = revocable.Revoked()
	}
	portal, ok := node.(ns.Portal)
	if !ok {
		return resolve(w, path, &base)
	}
	defer base.release()
	path.crossings++
	if path.crossings > limits.MaxCrossings {
		return nil, ns.ErrLoop.With("path crosses into more than %d namespaces", limits.MaxCrossings)
	}
	into, mount, err := portal.Enter(ctx, base.caller(w.Actor()))
	if err != nil {
		return nil, err
	}
	return enter(w, path, into, mount)
}

// enter makes the Chan for the root of a task's namespace, or for the tree of its mount with that number.
func enter(w Walker, path *Path, into ns.Pid, mount int) (*Chan, error) {
	pg, err := w.Pgrp(into)
	if err != nil {
		return nil, err
	}
	base, err := pg.entrance(mount)
	if err != nil {
		return nil, err
	}
	base = base.within(into)
	path.entered, path.raw = true, mount != 0
	return resolve(w, path, &base)
}

// within returns s as seen from the namespace of self.
func (s source) within(self ns.Pid) source {
	if s.self == 0 {
		s.self = self
	}
	return s
}

// resolve makes the Chan for base, with whatever is mounted on it now. It takes over a hold on base.
func resolve(w Walker, path *Path, base *source) (*Chan, error) {
	c := &Chan{path: *path, base: *base, top: *base}
	c.top.via = nil
	c.path.hold()
	if path.raw {
		return c, nil
	}
	pg, err := w.Pgrp(base.self)
	if err == nil {
		err = pg.cover(c)
	}
	if err == nil && c.top.self != base.self {
		_, err = w.Pgrp(c.top.self)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// members appends what is mounted on c's base now, or else the base itself, to list, and holds each.
func (c *Chan) members(w Walker, list []source) ([]source, error) {
	if !c.path.raw {
		pg, err := w.Pgrp(c.base.self)
		if err != nil {
			return nil, err
		}
		list, err = pg.mountedOn(c.base, list)
		if err != nil || len(list) > 0 {
			return list, err
		}
	}
	base := c.base.held()
	base.via = nil
	return append(list, base), nil
}

func releaseAll(members []source) {
	for _, m := range members {
		m.release()
	}
}

// splitDevice cuts "#Lspec/rest" after the spec. The root device "#/" takes none.
func splitDevice(name string) (device, rest string) {
	if rest, ok := strings.CutPrefix(name, "#/"); ok {
		return "#/", rest
	}
	device, rest, _ = strings.Cut(name, "/")
	return device, rest
}

func join(dir, name string) string {
	if name == "" || strings.HasSuffix(dir, "/") {
		return dir + name
	}
	return dir + "/" + name
}
