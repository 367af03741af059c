package fileop

// The rules that choose labels:
//
//  1. A file takes the label of the folder that it is put in. A tree's more secret parts keep theirs.
//  2. No secret becomes public unless its user says so, and a name never becomes less secret by the way.
//
// What a folder gives a new file is for the kernel to say. It also holds a bare rename to these rules.

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Covers reports whether the label outer keeps out every reader that inner does.
func Covers(outer, inner label.Label) bool {
	return inner.Secrecy().FlowsTo(outer.Secrecy(), label.Principals{})
}

// stricter returns other if that has fewer readers than usual, or the same readers and fewer writers; and otherwise usual.
func stricter(usual, other label.Label) label.Label {
	if Covers(other, usual) && (!Covers(usual, other) || other.FlowsTo(usual, label.Principals{})) {
		return other
	}
	return usual
}

// keepsOwn reports whether a part of a tree is more secret than the tree's top, and than the label that it would get.
func keepsOwn(own, top, instead label.Label) bool { return !Covers(top, own) && !Covers(instead, own) }

// An Exposure is a secret that gets more readers. As an error, it is one that was not allowed to become public.
type Exposure struct {
	Name     string
	From, To label.Label
}

// Publishes reports whether anyone at all could read the secret.
func (e *Exposure) Publishes() bool { return e.From.Secret() && !e.To.Secret() }

func (e *Exposure) Error() string {
	return fmt.Sprintf("%s is secret (%s), and would become public; to allow that, or to keep it secret, use cp or mv with -l LABEL", e.Name, e.From)
}

// Question asks at a terminal whether the secret may become public.
func (e *Exposure) Question() string {
	return fmt.Sprintf("%s is secret (%s); let anyone read it? [y/N] ", e.Name, e.From)
}

func (e *Exposure) Unwrap() error { return ns.ErrPermission }

// labelFor returns the label of an item's copy, or nil for the one that a new file gets anyway.
func (c *copier) labelFor(item *copyItem) (*label.Label, error) {
	m, toMachine := item.To.Dir.(Machine)
	if _, labeled := item.From.Dir.(Machine); !toMachine || !labeled && c.given == nil && item.Old == nil {
		return c.usual, nil
	}
	own, err := item.From.Dir.Label(item.From.Name)
	if err != nil {
		return nil, err
	}
	if !item.Inside {
		c.topLabel = own
	}
	l, old, err := c.labelOfPlace(m, item, own)
	if err != nil {
		return nil, err
	}
	ofItsOwn := item.Inside && keepsOwn(own, c.topLabel, l)
	keeps := ofItsOwn || c.KeepSecret && c.given == nil && own.Secret() && (Covers(own, l) || !Covers(l, own))
	if keeps {
		l = own
	}
	if item.Old != nil && (item.Old.Mode.IsDir() && !Covers(old, l) || keeps && !Covers(l, old)) {
		return nil, failure(item.To, ns.ErrExist.With("already exists, with the label %s", old))
	}
	item.chosen = c.given != nil
	if ofItsOwn && c.given != nil {
		c.note(func(r *Result) { r.Kept = listed(r.Kept, item.From.String()) })
	}
	if c.given != nil || Covers(l, own) || item.Old != nil && !m.Keeps(item.To.Name) {
		return &l, nil
	}
	return &l, c.expose(Exposure{item.From.String(), own, l})
}

// labelOfPlace returns the label that an item gets from where it is put, and the label of the file that is there now.
func (c *copier) labelOfPlace(m Machine, item *copyItem, own label.Label) (l, old label.Label, err error) {
	switch {
	case item.Old != nil:
		old, err = m.Label(item.To.Name)
	case item.folder != nil:
		return *item.folder, old, nil
	case c.given == nil:
		l, err = m.CopyLabel(item.To.Name, own)
		return l, old, err
	}
	switch {
	case c.given != nil:
		return *c.given, old, err
	case err != nil || item.Old.Mode.IsDir():
		return old, old, err
	}
	if old.Secret() {
		l, err = inFolder(m, item.To.Name, old)
	} else if l, err = m.CopyLabel(item.To.Name, old); err != nil || m.MayRemove(item.To.Name) != nil {
		return old, old, nil // it can only be written where it is
	}
	return stricter(old, l), old, err // so a name that a stranger took first gives no hold on what replaces it
}

// inFolder returns l, or the label of the folder that holds name if that is secret and stricter.
func inFolder(m Machine, name string, l label.Label) (label.Label, error) {
	folder, err := m.Label(parent(name))
	if err != nil || !folder.Secret() {
		return l, err
	}
	return stricter(l, folder), nil
}

// expose lets a secret be shared, and notes that. It lets one become public only if the user agrees.
// One answer holds for all the files of a tree that go from the same label to the same label.
func (c *copier) expose(e Exposure) error {
	c.turn.Lock()
	defer c.turn.Unlock()
	pair := [2]label.Label{e.From, e.To}
	if _, answered := c.answers[pair]; !answered {
		c.answers[pair] = !e.Publishes() || c.Publish != nil && c.Publish(&e)
		if !e.Publishes() {
			c.note(func(r *Result) { r.Shared = listed(r.Shared, e) })
		}
	}
	if !c.answers[pair] {
		return &e
	}
	return nil
}

// MayExpose returns why what has one label may not be written to a file that has another, or nil.
// It is for callers that move the bytes themselves.
func (j *Job) MayExpose(e Exposure) error {
	if Covers(e.To, e.From) {
		return nil
	}
	return j.newCopier(Options{}).expose(e)
}

// UsersFile gives a login the names of the machine's users, one to a line.
const UsersFile = "/dev/users"

// readSmall returns a file in which the machine describes itself.
func (j *Job) readSmall(name string) (string, error) {
	const most = 1 << 20
	f, err := j.Root.Open(name)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.NewSectionReader(f, 0, most))
	return string(text), err
}

// CheckUsers returns ErrUnknownUser if l names someone who is not a user. Where the users cannot be known, all names pass.
func (j *Job) CheckUsers(l label.Label) error {
	list, err := j.readSmall(UsersFile)
	if err != nil {
		return nil
	}
	clearance, _ := j.Root.Clearance() // names the caller, who may have been removed
	known := slices.Concat(strings.Fields(list), clearance.Names(), []string{settings.Owner})
	for _, name := range l.Names() {
		isSystem := name[0] == '_' // as is the name for all users
		if isSystem || slices.Contains(known, name) {
			continue
		}
		hint := ""
		if i := slices.IndexFunc(known, func(user string) bool { return strings.EqualFold(user, name) }); i >= 0 {
			hint = fmt.Sprintf("; did you mean %s?", known[i])
		}
		return fmt.Errorf("the label %s names %s, who is %w%s", l, name, ErrUnknownUser, hint)
	}
	return nil
}

// checkLabel refuses, unless the job is forced, to replace a file's label by one that is probably a slip.
// After such a slip the user could not put it right.
func (j *Job) checkLabel(name string, l label.Label) error {
	if j.Force {
		return nil
	}
	if err := j.CheckUsers(l); err != nil {
		return err
	}
	clearance, err := j.Root.Clearance()
	if err == nil && !Covers(clearance, l) {
		err = failure(j.at(name), fmt.Errorf("%w, with the label %s", ErrLockedOut, l))
	}
	return err
}
