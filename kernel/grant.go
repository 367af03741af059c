package kernel

// Which of its user's keys a task may use, and whose login it belongs to. The keyring asks both.

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// keyPrincipal stands for one key of one user. Since a grant is a principal, children inherit it,
// and a task that lacks it can neither enter nor steer one that has it.
func keyPrincipal(user, key string) string {
	return fmt.Sprintf("_key%.14x", sha256.Sum256([]byte(user+"/"+key)))
}

// MayUseKey reports whether t speaks for its user, or has been granted that user's key of this name.
func (t *Task) MayUseKey(name string) bool {
	if t.speaksForItsUser() {
		return true
	}
	grant, _ := label.NewPrincipals(keyPrincipal(t.user, name))
	return t.user != Anonymous && t.speaksFor(grant)
}

// grantKeys gives t, a new task, the use of some keys that its parent may use.
func (t *Task) grantKeys(parent *Task, keys []string) (err error) {
	if len(keys) == 0 || t.speaksForItsUser() {
		return nil
	}
	names := strings.FieldsFunc(t.principals.String(), func(r rune) bool { return r == ',' })
	for _, key := range keys {
		if t.user != parent.user || !parent.MayUseKey(key) {
			return ns.ErrNotPermitted.With("a child cannot be granted the key %.64q, which its parent may not use", key)
		}
		names = append(names, keyPrincipal(t.user, key))
	}
	if t.principals, err = label.NewPrincipals(names...); err != nil {
		return ns.ErrTooBig.With("too many keys are granted: %v", err)
	}
	return nil
}

// ServerOf returns the nearest of t and its ancestors that outranks all users: the task that let t's user in, or init.
func (k *Kernel) ServerOf(t *Task) *Task {
	k.mu.RLock()
	defer k.mu.RUnlock()
	for t.priv < ns.Admin && t.parent != nil {
		t = t.parent
	}
	return t
}
