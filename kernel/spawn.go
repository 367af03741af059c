package kernel

import (
	"cmp"
	"math/rand/v2"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// firstSecretPid is where the pids that are drawn at random begin.
const firstSecretPid = 1 << 30

// An Inherit says what a child gets of its parent's namespace, environment or descriptors.
type Inherit uint8

// The ways to inherit. Share needs equal privilege and the same user.
const (
	Copy Inherit = iota
	Share
	Empty
)

// An Attr describes a new task. The zero Attr is a copy of the parent.
type Attr struct {
	Args []string // its name and arguments

	Namespace, Env, FDs Inherit
	Files               []*File // put at descriptors 0, 1, 2 and so on; a nil one is left as it is
	// NamespaceFile, if set, is a file of the parent's from which the child's namespace is built, as by Newns.
	// Its # names are attached with AttachPriv, which is at most the parent's privilege and by default the child's.
	NamespaceFile string
	AttachPriv    ns.Priv

	// NamespaceOf, if set, is a task that the parent may cross into, of whose namespace the child gets a copy.
	// As in a crossing, nothing in it has more privilege than the parent.
	NamespaceOf *Proc

	Priv ns.Priv // at most the parent's, which is the default
	// NoAttach forbids # names to the child and its descendants. Privilege None does too, except that a User's
	// login may use those that its NamespaceFile has bound, and the store's root for each label that it shares.
	NoAttach bool
	// NoDelegate keeps the child and its descendants to its own privilege. Without it,
	// each file that it inherits keeps the privilege that its device was attached with.
	// Of the descriptors that it copies, those above 2 are closed if it could not have opened them.
	NoDelegate bool

	// User starts a login: the child speaks for that user alone, and is cleared for their secrets alone.
	// It takes privilege Admin, unless it is Anonymous, which speaks for no one.
	User       string
	Principals *label.Principals // some of the parent's
	Keys       []string          // of the user's keyring, that it may use although it does not speak for the user
	Clearance  *label.Label      // at most the parent's
	Label      *label.Label      // one that the parent could write to, and by default its current one
}

// Spawn starts program as a child of t.
func (t *Task) Spawn(attr Attr, program Program) (*Proc, error) {
	if len(attr.Args) == 0 {
		attr.Args = []string{t.name()}
	}
	image, err := newImage("", attr.Args)
	if err != nil {
		return nil, err
	}
	return t.spawn(attr, image, program)
}

func (t *Task) spawn(attr Attr, image *image, program Program) (*Proc, error) {
	if err := t.begin(); err != nil {
		return nil, err
	}
	child := &Task{k: t.k, birthLabel: t.Label()}
	child.image.Store(image)
	child.prepare()
	err := child.inheritAuthority(t, attr)
	if err == nil {
		err = t.k.admit(limits.RankOf(child))
	}
	if err == nil {
		err = child.inheritResources(t, attr)
	}
	if err == nil {
		err = t.k.enlist(child, t)
	}
	if err != nil {
		child.release()
		return nil, err
	}
	if attr.NamespaceFile != "" { // now that it has a pid, so that the file can name /proc/self or /env/x
		if err := child.buildFirstSpace(t, attr); err != nil {
			child.release()
			child.retire(false)
			return nil, err
		}
	}
	go child.run(program)
	return &Proc{t, child}, nil
}

// buildFirstSpace gives t, which does not run yet, the namespace in attr.NamespaceFile.
func (t *Task) buildFirstSpace(parent *Task, attr Attr) error {
	err := t.newns(parent, attr.NamespaceFile, cmp.Or(attr.AttachPriv, t.priv))
	if t.Label() != t.firstLabel { // the outcome tells of what its lines looked at
		err = cmp.Or(parent.Raise(t.Label()), err)
	}
	isLogin := attr.User != "" && attr.User != Anonymous
	if err == nil && isLogin && t.priv == ns.None && !attr.NoAttach && !parent.noAttach {
		t.grantBoundNames()
	}
	return err
}

// inheritAuthority gives t what attr asks for of parent's authority, and never more than parent has.
func (t *Task) inheritAuthority(parent *Task, attr Attr) error {
	t.identity = parent.identity
	t.priv = cmp.Or(attr.Priv, parent.priv)
	t.noAttach = parent.noAttach || attr.NoAttach || t.priv == ns.None
	if attr.NoAttach || attr.User != "" {
		t.grantedNames = nil
	}
	if attr.NoDelegate {
		t.ceiling = t.priv
	} else if attr.NamespaceOf != nil {
		t.ceiling = parent.priv
	}
	if attr.User == "" {
		t.createLabel.Store(parent.createLabel.Load())
	} else if err := t.logIn(parent, attr.User); err != nil {
		return err
	}
	t.principals = *cmp.Or(attr.Principals, &t.principals)
	t.isLogin = t.user != SystemUser && t.speaksForItsUser()
	t.clearance = *cmp.Or(attr.Clearance, &t.clearance)
	t.firstLabel = *cmp.Or(attr.Label, parent.current.Load())
	t.current.Store(new(t.firstLabel))
	sharing := attr.Namespace == Share || attr.Env == Share || attr.FDs == Share
	switch {
	case t.priv > parent.priv || attr.AttachPriv > parent.priv:
		return ns.ErrNotPermitted.With("a child cannot have more privilege than its parent")
	case sharing && (t.priv != parent.priv || t.session != parent.session):
		return ns.ErrNotPermitted.With("only tasks of one privilege and login can share")
	}
	if err := parent.mayStart(t); err != nil {
		return err
	}
	return t.grantKeys(parent, attr.Keys)
}

// logIn starts a session in which t speaks for user alone.
func (t *Task) logIn(parent *Task, user string) (err error) {
	t.user, t.session, t.principals = user, new(session), label.Principals{}
	if user == SystemUser {
		return ns.ErrInvalid.With("%q is the system's name, not a user's", user)
	}
	if user != Anonymous {
		if parent.priv < ns.Admin {
			return ns.ErrNotPermitted.With("logging a user in takes privilege %s", ns.Admin)
		}
		if t.principals, err = label.NewPrincipals(user); err != nil {
			return ns.ErrInvalid.With("bad user: %v", err)
		}
		*t.session = session{label.MustParse(user), label.MustParse("write=" + user), label.MustParse("write=" + user + "|" + settings.Owner)}
	}
	t.clearance = t.principals.Secrets()
	return nil
}

// inheritResources gives t its environment, namespace and descriptors.
func (t *Task) inheritResources(parent *Task, attr Attr) error {
	from, err := parent.view()
	if err != nil {
		return err
	}
	defer from.close()
	if t.env, err = parent.env.inherit(attr.Env, parent, t); err != nil {
		return err
	}
	if t.fds, err = parent.fds.inherit(attr.FDs, parent, t); err != nil {
		return err
	}
	if attr.NoDelegate && attr.FDs == Copy {
		t.closePrivilegedFiles(parent)
	}
	for fd, f := range attr.Files {
		if f != nil {
			if err := t.place(parent, f, fd); err != nil {
				return err
			}
		}
	}
	switch {
	case attr.NamespaceFile != "" || attr.Namespace == Empty:
		return t.enterEmptySpace()
	case attr.NamespaceOf != nil:
		return t.copySpaceOf(parent, attr.NamespaceOf.target)
	case attr.Namespace == Copy:
		t.space.Store(newSpace(t, from.space.pgrp.Copy()))
	default:
		if err := from.space.join(parent); err != nil {
			return err
		}
		t.space.Store(from.space)
	}
	t.dot = from.dot.Hold()
	return nil
}

// copySpaceOf gives t a copy of the namespace of other. The parent's right to it is
// checked after the copy is made, so that the check covers all that is in it.
func (t *Task) copySpaceOf(parent, other *Task) (err error) {
	t.space.Store(newSpace(t, other.space.Load().pgrp.Copy()))
	if err := (&Proc{parent, other}).inspect(); err != nil {
		return err
	}
	if err := t.Raise(parent.Label()); err != nil {
		return err
	}
	t.dot, err = names.Root(&t.ownView, 0)
	return err
}

// enlist gives t a pid and a place in the family.
func (k *Kernel) enlist(t, parent *Task) error {
	k.births.Lock()
	defer k.births.Unlock()
	k.mu.Lock()
	defer k.mu.Unlock()
	if limit := k.maxTasks.Limit(limits.RankOf(t)); int64(len(k.tasks)) >= limit {
		return ns.ErrAgain.With("too many tasks: the limit at privilege %s is %d", t.priv, limit)
	}
	if parent != nil && parent.ctx.Err() != nil {
		return ns.ErrInterrupted
	}
	t.pid = k.unusedPid(t.existsInSecret())
	k.tasks[t.pid] = t
	k.pids.Store(nil)
	t.adoptedBy(parent)
	return nil
}

// unusedPid is called with k.mu held.
func (k *Kernel) unusedPid(secret bool) (pid ns.Pid) {
	for pid == 0 || k.tasks[pid] != nil || k.aliases[pid] != nil {
		if secret {
			pid = firstSecretPid + rand.N[ns.Pid](firstSecretPid-1) // a counter would tell others of it
		} else {
			k.lastPid = k.lastPid%(firstSecretPid-1) + 1
			pid = k.lastPid
		}
	}
	return pid
}
