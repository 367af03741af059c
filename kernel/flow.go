package kernel

// Every label check in the system is one of the functions in this file.

import (
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Label returns the task's current label, which covers all that it has read and may not release.
func (t *Task) Label() label.Label { return *t.current.Load() }

// Clearance returns the label that the current label may not pass.
func (t *Task) Clearance() label.Label { return t.clearance }

// Principals returns those that the task speaks for.
func (t *Task) Principals() label.Principals { return t.principals }

// Raise raises the current label as reading something labeled l does. It is never lowered.
func (t *Task) Raise(l label.Label) error {
	for {
		current := t.current.Load()
		if !l.Secret() && !current.Guarded() || l.FlowsTo(*current, t.principals) {
			return nil
		}
		raised, err := t.raised(*current, l)
		if err != nil {
			return err
		}
		if t.env != nil {
			t.env.closed.Store(true)
		}
		if t.current.CompareAndSwap(current, &raised) {
			return nil
		}
	}
}

func (t *Task) raised(current, l label.Label) (label.Label, error) {
	raised, err := current.Join(l.Less(t.principals))
	if err != nil || !raised.FlowsTo(t.clearance, label.Principals{}) {
		return current, ns.ErrPermission.With("permission denied: label %s is above the clearance", l)
	}
	return raised, nil
}

// learnEnd raises t's label for the exit status of a task whose label was last, and was shown to others as shown.
// Whether t is cleared goes by the latter, since a refusal would tell how far the label had risen.
func (t *Task) learnEnd(last, shown label.Label) error {
	if !t.knows(shown) {
		if _, err := t.raised(t.Label(), shown); err != nil {
			return err
		}
	}
	return t.Raise(last)
}

// knows reports whether t could read something labeled l and be no more tainted.
func (t *Task) knows(l label.Label) bool {
	return !l.Secret() || l.Secrecy().FlowsTo(t.Label().Secrecy(), t.principals)
}

// mayWrite checks that t may change something labeled l.
func (t *Task) mayWrite(l label.Label) error {
	current := t.current.Load()
	switch {
	case !current.Secret() && !l.Guarded() || current.FlowsTo(l, t.principals):
		return nil
	case current.Secrecy().FlowsTo(l.Secrecy(), t.principals):
		return ns.ErrPermission.With("permission denied: not a writer of label %s", l)
	}
	return ns.ErrPermission.With("permission denied: what has read %s may not write %s", current, l)
}

// mayTell checks that t may have an effect, short of writing, that those who can read l would notice.
func (t *Task) mayTell(l label.Label) error { return t.mayWrite(l.Secrecy()) }

// tainted reports whether t knows a secret that it may not release. One that does not may tell anything.
func (t *Task) tainted() bool { return t.current.Load().Secret() }

// mayUse checks a call that tells t nothing about node, but that node's server sees.
func (t *Task) mayUse(node ns.Node, who ns.Caller) error {
	if !t.tainted() || node.Qid().Type&ns.QTObserved == 0 {
		return nil
	}
	return t.mayTell(node.Label(who))
}

// read raises t's label for a look at node.
func (t *Task) read(node ns.Node, who ns.Caller) error {
	if err := t.Raise(node.Label(who)); err != nil {
		return err
	}
	return t.mayUse(node, who)
}

// write checks a change to node that tells t nothing about it.
func (t *Task) write(node ns.Node, who ns.Caller) error { return t.mayWrite(node.Label(who)) }

// modify checks a change whose outcome depends on what node holds, as any to a directory does.
func (t *Task) modify(node ns.Node, who ns.Caller) error {
	if err := t.read(node, who); err != nil {
		return err
	}
	return t.write(node, who)
}

// mayOpen checks flag against node. Each read and write is checked again, since labels rise.
func (t *Task) mayOpen(node ns.Node, who ns.Caller, flag ns.OpenFlag) error {
	if flag&ns.ORead != 0 {
		if err := t.read(node, who); err != nil {
			return err
		}
	}
	if flag&(ns.OWrite|ns.OTrunc) != 0 {
		return t.write(node, who)
	}
	return t.mayUse(node, who)
}

// mayHold checks that t may choose how long o stays open. The other end of a pipe notices the last close,
// as does whoever sees a file that is removed then.
func (t *Task) mayHold(o *openFile) error {
	if o.remover != nil {
		if err := t.mayTell(o.opener); err != nil {
			return err
		}
	}
	return t.mayUse(o.c.Node(), o.c.Caller(t.caller()))
}

// mayMake checks the label of a new file. To remove a directory one must read it, so only the owner
// may make one above their clearance: others could leave some that no one can ever remove.
func (t *Task) mayMake(file *ns.NewFile) error {
	if file.Mode.IsDir() && !t.knows(file.Label) && (t.priv == ns.None || !t.speaksForItsUser()) {
		if _, err := t.raised(t.Label(), file.Label); err != nil {
			return err
		}
	}
	return t.mayWrite(file.Label)
}

// mayRemove checks that t may remove or replace node. Whether that works tells if a directory is empty.
func (t *Task) mayRemove(node ns.Node, who ns.Caller) error {
	if node.Qid().IsDir() {
		return t.modify(node, who)
	}
	return t.write(node, who)
}

// seenBy returns the label of all that another task can learn of t. Once t's label has risen, how much further
// it rises can depend on secrets, and could spell them. So others are shown only the clearance, which is fixed.
func (t *Task) seenBy(viewer ns.Pid) label.Label {
	if current := t.Label(); viewer == t.pid || current == t.born {
		return current.Secrecy()
	}
	return t.clearance.Secrecy()
}

// toldBy returns the label that what another task tells t must flow to, which for that reason is the one it began with.
func (t *Task) toldBy(sender *Task) label.Label {
	if sender == t {
		return t.Label()
	}
	return t.first
}

// A group is something that tasks can share: a namespace, an environment, a table of descriptors.
// While one task has it, it has that task's label. Once shared it keeps the label that it had,
// so that a task that learns a secret later cannot change it.
type group struct {
	mu      sync.Mutex
	holders int
	label   label.Label
}

func (g *group) start(holder *Task) { g.holders, g.label = 1, holder.Label().Secrecy() }

// labelFor returns g's label, given one of its holders.
func (g *group) labelFor(holder *Task) label.Label {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.holders == 1 && holder != nil {
		g.label = holder.Label().Secrecy()
	}
	return g.label
}

// join adds a holder to one who has g already. Holders come and go in each other's sight, so it is a change.
func (g *group) join(holder *Task) error {
	if err := holder.mayChange(g, holder); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.holders++
	return nil
}

// leave takes a holder away, and reports whether it was the last.
func (g *group) leave(holder *Task) bool {
	g.labelFor(holder)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.holders--
	return g.holders == 0
}

// mayChange checks that t may change g, which holder has.
func (t *Task) mayChange(g *group, holder *Task) error {
	if !t.tainted() {
		return nil
	}
	return t.mayWrite(g.labelFor(holder))
}
