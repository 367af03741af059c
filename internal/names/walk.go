package names

import (
	"context"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// A Walker is whoever evaluates names. It is how this package asks the kernel what is allowed.
type Walker interface {
	// Caller describes the walker at its running privilege.
	Caller() ns.Caller
	// Pgrp returns the namespace of a task, if the walker may cross into it, or its own for 0.
	Pgrp(of ns.Pid) (*Pgrp, error)
	// Device returns a device and the privilege to attach it with, if the walker may use # names.
	Device(letter byte) (ns.Device, ns.Priv, error)
	// Consult is called before a directory is searched or listed, and may forbid it.
	Consult(dir ns.Node, who ns.Caller) error
}

// Root returns the root of a task's namespace, or of w's own for 0.
func Root(w Walker, of ns.Pid) (*Chan, error) {
	return enter(w, Path{name: "/", length: 1}, of, 0)
}

// Adopt returns a Chan called name for a node that dev returned, and takes over the node's release.
func Adopt(dev ns.Device, node ns.Node, priv ns.Priv, name string) *Chan {
	s := source{file: newFile(dev, node), priv: priv}
	defer s.release()
	return newChan(Path{name: name, length: len(name), raw: true}, s, s)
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

func attach(ctx context.Context, w Walker, name string) (*Chan, error) {
	if len(name) < 2 {
		return nil, ns.ErrNoDevice
	}
	dev, priv, err := w.Device(name[1])
	if err != nil {
		return nil, err
	}
	node, err := dev.Attach(ctx, source{priv: priv}.caller(w.Caller()), name[2:])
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
		return resolve(w, c.path, c.base)
	case name == "..":
		return resolve(w, c.path.parent.path, c.path.parent.base)
	}
	path, err := c.extend(name)
	if err != nil {
		return nil, err
	}
	var one [1]source
	members, err := union(w, c.path, c.base, one[:0])
	if err != nil {
		return nil, err
	}
	defer releaseAll(members)
	member, node, err := search(ctx, w, members, name)
	if err != nil {
		return nil, err
	}
	return arrive(ctx, w, path, member, node)
}

// extend returns the Path of name in c.
func (c *Chan) extend(name string) (Path, error) {
	p := Path{
		parent: c, name: name, length: c.path.length + 1 + len(name), depth: c.path.depth + 1,
		crossings: c.path.crossings, seen: lastMount.Load(), raw: c.path.raw,
	}
	if c.path.depth == 0 && strings.HasSuffix(c.path.name, "/") {
		p.length--
	}
	err := ns.CheckName(name)
	if err == nil && (p.length > ns.MaxPath || p.depth > ns.MaxDepth) {
		err = errPathTooLong
	}
	return p, err
}

// search looks name up in each member of a union in turn.
func search(ctx context.Context, w Walker, members []source, name string) (source, ns.Node, error) {
	var failure error = ns.ErrNotExist
	for _, m := range members {
		dir, who, err := m.consult(w)
		if err == nil {
			var node ns.Node
			if node, err = dir.Walk(ctx, who, name); err == nil {
				return m, node, nil
			}
		}
		if !passable(err) {
			return source{}, nil, err
		}
		if ns.ErrnoOf(failure) == ns.ErrNotExist {
			failure = err
		}
	}
	return source{}, nil, failure
}

// passable reports whether a union goes on to its next member after err. It does not after
// a fault such as a bad block, where a later file of the same name would be the wrong one.
func passable(err error) bool {
	switch ns.ErrnoOf(err) {
	case ns.ErrNotExist, ns.ErrPermission, ns.ErrLocked, ns.ErrHungUp, ns.ErrNoTask:
		return true
	}
	return false
}

// consult returns s as a directory, if w may look into it.
func (s source) consult(w Walker) (ns.Dir, ns.Caller, error) {
	dir, ok := s.node.(ns.Dir)
	if !ok {
		return nil, ns.Caller{}, ns.ErrNotDir
	}
	if s.self != 0 {
		if _, err := w.Pgrp(s.self); err != nil {
			return nil, ns.Caller{}, err
		}
	}
	who := s.caller(w.Caller())
	return dir, who, w.Consult(dir, who)
}

// arrive makes the Chan for a node that member has just returned.
func arrive(ctx context.Context, w Walker, path Path, member source, node ns.Node) (*Chan, error) {
	base := member
	base.file = newFile(member.dev, node)
	defer base.release()
	path.holder = member.file
	portal, ok := node.(ns.Portal)
	if !ok {
		return resolve(w, path, base)
	}
	if path.crossings++; path.crossings > ns.MaxCrossings {
		return nil, ns.ErrLoop.With("path crosses into more than %d namespaces", ns.MaxCrossings)
	}
	into, mount, err := portal.Enter(ctx, base.caller(w.Caller()))
	if err != nil {
		return nil, err
	}
	return enter(w, path, into, mount)
}

func enter(w Walker, path Path, into ns.Pid, mount int) (*Chan, error) {
	pg, err := w.Pgrp(into)
	if err != nil {
		return nil, err
	}
	base, err := pg.entrance(mount)
	if err != nil {
		return nil, err
	}
	defer base.release()
	base = base.within(into)
	path.entered, path.raw = true, mount != 0
	return resolve(w, path, base)
}

// within returns s as seen from the namespace of self.
func (s source) within(self ns.Pid) source {
	if s.self == 0 {
		s.self = self
	}
	return s
}

// resolve makes the Chan for base, with whatever is mounted on it now.
func resolve(w Walker, path Path, base source) (*Chan, error) {
	var one [1]source
	members, err := union(w, path, base, one[:0])
	if err != nil {
		return nil, err
	}
	defer releaseAll(members)
	if self := members[0].self; self != base.self {
		if _, err := w.Pgrp(self); err != nil {
			return nil, err
		}
	}
	return newChan(path, base, members[0]), nil
}

// union appends what is mounted on base, or else base itself, to members, and holds each.
func union(w Walker, path Path, base source, members []source) ([]source, error) {
	if !path.raw {
		pg, err := w.Pgrp(base.self)
		if err != nil {
			return nil, err
		}
		if members, err = pg.mountedOn(base, members); err != nil || len(members) > 0 {
			return members, err
		}
	}
	base.hold()
	base.via = nil
	return append(members, base), nil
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
