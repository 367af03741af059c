package kernel

// Every label check in the system is one of the functions in this file. The rest of the kernel, the devices
// and the servers call them, and never compare labels themselves: TestEveryLabelCheckIsInFlow sees to that.

import (
	"cmp"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel/internal/names"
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

// raised returns what the label current would become by reading l, if that is within t's clearance.
func (t *Task) raised(current, l label.Label) (label.Label, error) {
	raised, err := current.Join(l.Less(t.principals))
	if err != nil || !raised.FlowsTo(t.clearance, label.Principals{}) {
		return current, ns.ErrPermission.With("permission denied: label %s is above the clearance", l)
	}
	return raised, nil
}

// readExitStatus raises t's label for the exit status of a task whose label was last, and was shown to others as shown.
// Whether t is cleared goes by the latter, since a refusal would tell how far the label had risen.
func (t *Task) readExitStatus(last, shown label.Label) error {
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

// MayWrite returns why t may not change something labeled l, or nil. The kernel asks this itself of every
// file; it is for a server or device that writes elsewhere on t's behalf, as to a network connection.
func (t *Task) MayWrite(l label.Label) error {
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
func (t *Task) mayTell(l label.Label) error { return t.MayWrite(l.Secrecy()) }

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

// readPlace raises t's label for learning that file is in dir. Any task that may write a file can move or remove it by what
// it knows. So unless t knows the directory already, where the file is, and whether it is anywhere, is as secret as the file.
func (t *Task) readPlace(file, dir ns.Node, who ns.Caller) error {
	if !t.knows(dir.Label(who)) {
		if err := t.Raise(file.Label(who)); err != nil {
			return err
		}
	}
	return t.read(dir, who)
}

// write checks a change to node that tells t nothing about it.
func (t *Task) write(node ns.Node, who ns.Caller) error { return t.MayWrite(node.Label(who)) }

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
	return t.mayUse(o.c.Node(), o.c.Caller(t.asActor()))
}

// mayMake checks the label of a new file. To remove a directory one must read it, so only the owner
// may make one above their clearance: others could leave some that no one can ever remove.
func (t *Task) mayMake(file *ns.NewFile) error {
	if file.Mode.IsDir() && !t.knows(file.Label) && (t.priv == ns.None || !t.speaksForItsUser()) {
		if _, err := t.raised(t.Label(), file.Label); err != nil {
			return err
		}
	}
	return t.MayWrite(file.Label)
}

// mayRemove checks that t may remove or replace node. Whether that works tells if a directory is empty.
func (t *Task) mayRemove(node ns.Node, who ns.Caller) error {
	if node.Qid().IsDir() {
		return t.modify(node, who)
	}
	return t.write(node, who)
}

// mayLink checks that t may give file a further name in dir. That changes the file's count of names, and can fail
// by it, so t must be able to read the file too. No one can therefore keep hold of a file that is closed to them.
func (t *Task) mayLink(file, dir label.Label) error {
	if err := cmp.Or(t.Raise(file), t.Raise(dir)); err != nil {
		return err
	}
	return cmp.Or(t.MayWrite(file), t.MayWrite(dir))
}

// offsetLabel returns the label of the offset in an open file. It covers what the opener knew,
// and also the file, since the offset tells as much as the size does.
func offsetLabel(opener, file label.Label) label.Label {
	if !file.Secret() {
		return opener
	}
	joined, err := opener.Join(file.Secrecy())
	if err != nil {
		return label.Top()
	}
	return joined
}

// speaksFor reports whether t has all the principals p.
func (t *Task) speaksFor(p label.Principals) bool { return t.principals.Covers(p) }

// shares reports whether l singles t out, as one of its readers or one of its writers.
func (t *Task) shares(l label.Label) bool {
	return l.Secret() && t.knows(l) || l.Guarded() && t.MayWrite(l) == nil
}

// mayStart checks that child has no authority that t lacks, and begins with a label that t could write to.
func (t *Task) mayStart(child *Task) error {
	switch {
	case !t.speaksFor(child.principals):
		return ns.ErrNotPermitted.With("a child cannot speak for %s when its parent does not", child.principals)
	case !child.clearance.FlowsTo(t.clearance, t.principals):
		return ns.ErrNotPermitted.With("clearance %s is above the parent's, %s", child.clearance, t.clearance)
	case !child.firstLabel.FlowsTo(child.clearance, label.Principals{}):
		return ns.ErrNotPermitted.With("label %s is above the clearance, %s", child.firstLabel, child.clearance)
	}
	return t.MayWrite(child.firstLabel)
}

// existsInSecret reports whether t's parent knew a secret when it chose to start t.
func (t *Task) existsInSecret() bool { return t.birthLabel.Secret() }

// Public reports whether anyone may be told the name and status, as in a log.
// A parent that speaks for everyone is never tainted, and so must ask.
func (e Exit) Public() bool { return !e.Label.Secret() }

// labelSeenBy returns the label of all that another task can learn of t. Once t's label has risen, how much further
// it rises can depend on secrets, and could spell them. So others are shown only the clearance, which is fixed.
func (t *Task) labelSeenBy(viewer ns.Pid) label.Label {
	if current := t.Label(); viewer == t.pid || current == t.birthLabel {
		return current.Secrecy()
	}
	return t.clearance.Secrecy()
}

// labelForMessagesFrom returns the label that what another task tells t must flow to, which for that reason is the one it began with.
func (t *Task) labelForMessagesFrom(sender *Task) label.Label {
	if sender == t {
		return t.Label()
	}
	return t.firstLabel
}

// mayChange checks that t may change g, which holder has.
func (t *Task) mayChange(g *group, holder *Task) error {
	if !t.tainted() {
		return nil
	}
	return t.MayWrite(g.labelFor(holder))
}

// The rest forbids no flow. It keeps users from giving away by accident what they may release, and from being led to.

func isSecret(l label.Label) bool { return l.Secret() }

// covers reports whether l is at least as secret as other.
func covers(l, other label.Label) bool {
	return other.Secrecy().FlowsTo(l.Secrecy(), label.Principals{})
}

// publishes reports whether what is labeled from would stop being a secret under the label to.
func publishes(from, to label.Label) bool { return from.Secret() && !to.Secret() }

// labelIn returns the usual label of t's new files in a directory labeled dir.
// Enclosing is the label of the nearest secret directory at or above that one, if there is any.
func (t *Task) labelIn(dir, enclosing label.Label, isSharedTop bool) label.Label {
	mayUseEnclosing := enclosing.Secret() && t.knows(enclosing) && t.MayWrite(enclosing) == nil
	switch {
	case !t.isLogin && mayUseEnclosing:
		return enclosing
	case !t.isLogin:
		return dir
	case isSharedTop || enclosing == t.session.private.Secrecy(): // the latter is /tmp, where confined tasks may write too
		return t.session.private
	case dir.Secret():
		return dir
	case mayUseEnclosing && enclosing != label.Users():
		return enclosing
	case enclosing.Secret():
		return t.session.private
	case !dir.Guarded():
		return t.session.guarded
	}
	return dir
}

// mayKeepLabel reports whether a file needs no new label to go from a directory whose usual label is here
// to one that is labeled dir, and whose usual label is there. A secret that lay among less secret files may go on doing so.
func mayKeepLabel(file, here, there, dir label.Label) bool {
	return file == there || file == dir && !there.Secret() || file.Secret() && here == there && covers(file, there)
}

// mayHaveNameIn reports whether t may link a file into a directory labeled dir, whose usual label is usual.
// The file must be as well protected as those there, and a shared one stays where an unsharing will find it.
func (t *Task) mayHaveNameIn(file, usual, dir label.Label) bool {
	return file == usual || covers(file, usual) && file.WritersWrite(dir) && !t.hasFellowWriters(file)
}

// isChosenWriter reports whether t can read l, and is one of the writers that it names.
func (t *Task) isChosenWriter(l label.Label) bool {
	return l.Guarded() && t.knows(l) && t.MayWrite(l) == nil
}

// hasFellowWriters reports whether l lets in chosen writers other than t's user.
func (t *Task) hasFellowWriters(l label.Label) bool {
	return l.Guarded() && t.user != SystemUser && !l.WritersWrite(t.session.guarded)
}

// ownerWrites reports whether l lets the machine's owner write.
func ownerWrites(l label.Label) bool { return settings.Label.WritersWrite(l) }

// distrusts reports whether t is a login, and someone other than its user and the machine's owner can write c.
func (t *Task) distrusts(c *names.Chan) bool {
	return t.isLogin && keepsLabels(c.Node()) && !t.labelOf(c).WritersWrite(t.session.trusted)
}

// writersRead and writersWrite report whether all who could have made a link may do that to where it leads.
func writersRead(link, target label.Label) bool  { return link.WritersRead(target) }
func writersWrite(link, target label.Label) bool { return link.WritersWrite(target) }
