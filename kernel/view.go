package kernel

import (
	"context"
	"strings"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
)

// A space is a namespace that tasks hold.
type space struct {
	group
	pgrp *names.Pgrp
}

func newSpace(holder *Task, pgrp *names.Pgrp) *space {
	s := &space{pgrp: pgrp}
	s.start(holder)
	return s
}

func (s *space) release(holder *Task) {
	if s.leave(holder) {
		s.pgrp.Close()
	}
}

// emptySpace returns a namespace for t with only the root device in it, and its root.
func (t *Task) emptySpace() (*space, *names.Chan, error) {
	device, err := names.Eval(t.ctx, &view{t: t, attach: ns.None}, nil, "#/")
	if err != nil {
		return nil, nil, err
	}
	defer device.Close()
	s := newSpace(t, names.NewPgrp(device))
	root, err := names.Root(&view{t: t, space: s}, 0)
	return s, root, err
}

// enterEmptySpace gives such a namespace to t, which has none yet.
func (t *Task) enterEmptySpace() error {
	space, root, err := t.emptySpace()
	t.space.Store(space)
	t.dot = root
	return err
}

// A view is the standpoint from which one call evaluates names. It is the kernel's names.Walker.
type view struct {
	t      *Task
	space  *space      // nil for the one that t has at each moment
	dot    *names.Chan // nil if only Chans are walked from
	attach ns.Priv     // what # names are attached with; 0 forbids all but t.grantedNames
	inside ns.Pid      // if set, names are evaluated in this task's namespace, from dot
}

// view returns t's view from its working directory, which must be closed.
func (t *Task) view() (*view, error) {
	v := &view{t: t}
	if !t.noAttach {
		v.attach = t.priv
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.dot == nil {
		return nil, errEnded
	}
	v.space, v.dot = t.space.Load(), t.dot.Hold()
	return v, nil
}

// beginView starts a call that evaluates names.
func (t *Task) beginView() (*view, error) {
	if err := t.begin(); err != nil {
		return nil, err
	}
	return t.view()
}

// inView makes a call that evaluates names.
func (t *Task) inView(call func(*view) error) error {
	v, err := t.beginView()
	if err != nil {
		return err
	}
	defer v.close()
	return call(v)
}

func (v *view) close() { v.dot.Close() }

func (t *Task) asActor() names.Actor {
	return names.Actor{Pid: t.pid, User: t.user, Priv: t.priv, Ceiling: t.ceiling, Confined: !t.isLogin}
}

func (v *view) Actor() names.Actor { return v.t.asActor() }

func (v *view) Consult(dir ns.Node, who ns.Caller) error { return v.t.read(dir, who) }

func (v *view) Pgrp(of ns.Pid) (*names.Pgrp, error) {
	if of == 0 && v.space == nil {
		return v.t.space.Load().pgrp, nil
	}
	s, _, err := v.spaceOf(of)
	if err != nil {
		return nil, err
	}
	return s.pgrp, nil
}

// spaceOf returns the namespace of a task that v may cross into, and that task.
func (v *view) spaceOf(pid ns.Pid) (*space, *Task, error) {
	if pid == 0 {
		return v.space, v.t, nil
	}
	p, err := v.t.Proc(pid)
	if err == nil {
		err = p.inspect()
	}
	if err != nil {
		return nil, nil, err
	}
	return p.target.space.Load(), p.target, nil
}

func (v *view) Device(letter byte) (ns.Device, ns.Priv, error) {
	if v.attach == 0 {
		return nil, 0, ns.ErrPermission.With("permission denied: this task may not use # names")
	}
	d, err := v.t.k.device(letter)
	return d, v.attach, err
}

// eval returns the Chan that name leads to, which must be closed.
func (v *view) eval(ctx context.Context, name string) (*names.Chan, error) {
	switch {
	case v.inside != 0 && strings.HasPrefix(name, "/"):
		return names.Eval(ctx, v, v.dot, "."+ns.Cleanname(name))
	case v.attach == 0 && v.t.grantedNames != nil && strings.HasPrefix(name, "#"):
		return v.evalGranted(ctx, name)
	}
	return names.Eval(ctx, v, v.dot, name)
}
