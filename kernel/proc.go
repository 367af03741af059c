package kernel

import (
	"maps"
	"math"
	"slices"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Proc is one task's handle on another. Each method checks what the holder may do.
//
// A task with privilege sees all others, and one without only those of its own user.
// To do more than see one takes a higher privilege, or the same privilege and user;
// and also its principals, unless the privilege is higher and the holder still speaks for its own user.
// All that is learnt about a task has that task's label.
type Proc struct {
	actor, target *Task
}

// Proc returns a handle on a task that t may see.
func (t *Task) Proc(pid ns.Pid) (*Proc, error) {
	target, err := t.k.Task(pid)
	if err != nil || !t.sees(target) {
		return nil, ns.ErrNoTask.With("no task %d", pid)
	}
	return &Proc{t, target}, nil
}

// Proc returns the handle that the task actor has on the task target.
func (k *Kernel) Proc(actor, target ns.Pid) (*Proc, error) {
	t, err := k.Task(actor)
	if err != nil {
		return nil, err
	}
	return t.Proc(target)
}

// LabelOf returns the label that protects what a caller can learn about a task. Of one that has ended nothing can be.
func (k *Kernel) LabelOf(pid ns.Pid, who ns.Caller) label.Label {
	if t, err := k.Task(pid); err == nil {
		return t.labelSeenBy(who.Actor)
	}
	return label.Public()
}

// Pids returns the tasks that t may see, in order.
func (t *Task) Pids() []ns.Pid { return t.pidsAfter(0, math.MaxInt) }

func (t *Task) pidsAfter(after ns.Pid, max int) (seen []ns.Pid) {
	k := t.k
	k.mu.RLock()
	defer k.mu.RUnlock()
	all := k.pids.Load()
	if all == nil {
		all = new(slices.Sorted(maps.Keys(k.tasks)))
		k.pids.Store(all)
	}
	first, _ := slices.BinarySearch(*all, after+1)
	for _, pid := range (*all)[first:] {
		if len(seen) == max {
			break
		}
		if t.sees(k.tasks[pid]) {
			seen = append(seen, pid)
		}
	}
	return seen
}

// sameUser keeps anonymous connections apart: they have a name in common and nothing else.
func (t *Task) sameUser(other *Task) bool {
	return t.user == other.user && (t.user != Anonymous || t.session == other.session)
}

func (t *Task) sees(other *Task) bool {
	return t == other || (t.priv > ns.None || t.sameUser(other)) && t.knows(other.birthLabel)
}

// outranks checks that the actor may do more than see the target, by the rule given with Proc.
func (p *Proc) outranks() error {
	a, b := p.actor, p.target
	if p.HasEnded() {
		return ns.ErrNoTask
	}
	covers := a.speaksFor(b.principals)
	superior := a.priv > b.priv && (covers || a.speaksForItsUser())
	peer := a.priv == b.priv && covers && (a.sameUser(b) || b.descendsFrom(a))
	if superior || peer {
		return nil
	}
	return ns.ErrPermission.With("permission denied: task %d is not yours", b.pid)
}

// speaksForItsUser tells the owner from a script that the owner has confined.
func (t *Task) speaksForItsUser() bool {
	user, err := label.NewPrincipals(t.user)
	return err == nil && t.speaksFor(user)
}

func (t *Task) descendsFrom(ancestor *Task) bool {
	t.k.mu.RLock()
	defer t.k.mu.RUnlock()
	for t != nil && t != ancestor {
		t = t.parent
	}
	return t != nil
}

// inspect checks a look inside the target.
func (p *Proc) inspect() error {
	if err := p.outranks(); err != nil {
		return err
	}
	return p.actor.Raise(p.target.labelSeenBy(p.actor.pid))
}

// signal checks something that the target can notice.
func (p *Proc) signal() error {
	if err := p.outranks(); err != nil {
		return err
	}
	return p.actor.mayTell(p.target.labelForMessagesFrom(p.actor))
}

// control checks a change to the target whose outcome the actor learns.
func (p *Proc) control() error {
	if err := p.inspect(); err != nil {
		return err
	}
	return p.signal()
}

// Pid returns the task's number.
func (p *Proc) Pid() ns.Pid { return p.target.pid }
