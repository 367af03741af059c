package admin

// A user is a file in UsersDir, which holds their SSH keys. The owner edits any such file there.
// Other users have no SettingsDir, and edit their own through authkeys.OwnFile.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// UsersDir holds a file for each user.
const UsersDir = SettingsDir + "/" + settings.UsersDir

// The refusals of a removal that is not forced.
var (
	ErrKeyInUse = errors.New("this login uses that key")
	ErrLastKey  = errors.New("the owner would have no key, and no one could log in")
)

// editing is held from reading a user's file to replacing it, so that no edit undoes another.
var editing = make(chan struct{}, 1)

// Users returns the names of the users, sorted. Any login may ask.
func Users(t *kernel.Task) ([]string, error) {
	list, err := t.ReadFile(fileop.UsersFile)
	return slices.Sorted(strings.FieldsSeq(string(list))), err
}

// IsUser reports to the owner whether there may be a user of that name.
func IsUser(t *kernel.Task, user string) bool {
	_, err := t.Stat(fileop.Child(UsersDir, user))
	return !errors.Is(err, ns.ErrNotExist)
}

func isOwner(t *kernel.Task) bool { return t.Priv() >= ns.HostOwner }

func keyFile(t *kernel.Task, user string) (string, error) {
	switch err := authkeys.CheckUser(user); {
	case err != nil:
		return "", ns.ErrInvalid.With("%v", err)
	case isOwner(t):
		return fileop.Child(UsersDir, user), nil
	case user != t.User():
		return "", ns.ErrPermission.With("only the owner can do that for another user")
	}
	return authkeys.OwnFile, nil
}

// Keys returns the lines of a user's file.
func Keys(t *kernel.Task, user string) ([]authkeys.Line, error) {
	name, err := keyFile(t, user)
	if err != nil {
		return nil, err
	}
	f, err := t.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	lines, err := authkeys.Read(f)
	return lines, taskfs.PathError(name, err)
}

// AddKeys gives a user those of keys that they lack. For the owner it makes the user if need be, even with no keys.
func AddKeys(ctx context.Context, t *kernel.Task, user string, keys []authkeys.Line) error {
	name, err := keyFile(t, user)
	if err != nil {
		return err
	}
	if name == authkeys.OwnFile {
		lines, err := authkeys.Format(keys)
		if err != nil {
			return err
		}
		return Control(t, name, "add "+lines)
	}
	return edit(ctx, t, func() error {
		lines, err := Keys(t, user)
		if err != nil && !errors.Is(err, ns.ErrNotExist) {
			return err
		}
		return writeKeys(t, name, authkeys.Add(lines, keys))
	})
}

// A Removal says which keys to take from a user.
type Removal struct {
	User  string
	Which string // a fingerprint or a comment; "" removes the user
	InUse string // the fingerprint of the key that the caller logged in with, if any
	Force bool   // even if that shuts the caller out
}

// RemoveKeys carries out a removal. A user who is left with no way to log in is removed too.
func RemoveKeys(ctx context.Context, t *kernel.Task, r Removal) error {
	name, err := keyFile(t, r.User)
	if err != nil {
		return err
	}
	return edit(ctx, t, func() error {
		left, err := r.keysLeft(t)
		switch {
		case err != nil:
			return err
		case name == authkeys.OwnFile:
			return Control(t, name, "remove "+r.Which)
		case r.Which == "" && r.User != settings.Owner: // whoever is given the name next is another person
			return Control(t, "#L:ctl/storectl", "retire "+r.User)
		case slices.ContainsFunc(left, func(l authkeys.Line) bool { return l.Key != nil || l.Err != nil }), r.leavesPassphrase(t):
			return writeKeys(t, name, left)
		}
		if err := t.Remove(name); err != nil {
			return err
		}
		return taskfs.Sync(ctx, t, UsersDir)
	})
}

// leavesPassphrase reports whether the user could still log in to the page with no key.
func (r Removal) leavesPassphrase(t *kernel.Task) bool {
	status, _ := Passphrases(t)
	return r.Which != "" && status.Stamps[r.User] != ""
}

func (r Removal) keysLeft(t *kernel.Task) (left []authkeys.Line, _ error) {
	lines, unreadable := Keys(t, r.User)
	if r.Which != "" {
		left = authkeys.Without(lines, r.Which)
	}
	switch guarded := r.User == t.User() && !r.Force; {
	case errors.Is(unreadable, ns.ErrNotExist):
		return nil, ns.ErrNotExist.With("there is no user %s", r.User)
	case unreadable != nil && r.Which != "":
		return nil, unreadable
	case r.Which != "" && len(left) == len(lines) && isOwner(t):
		return nil, ns.ErrNotExist.With("%s has no key %.80q", r.User, r.Which)
	case guarded && isOwner(t) && !authkeys.HasAny(left) && !r.leavesPassphrase(t):
		return nil, ErrLastKey
	case guarded && authkeys.Has(lines, r.InUse) && !authkeys.Has(left, r.InUse):
		return nil, ErrKeyInUse
	}
	return left, nil
}

// edit runs change while no other edit does, and then has the servers look at the keys again.
func edit(ctx context.Context, t *kernel.Task, change func() error) error {
	select {
	case editing <- struct{}{}:
		defer func() { <-editing }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer Control(t, "/dev/"+settings.KeyChangeFile, "changed") // if this fails, they find out a little later
	return change()
}

func writeKeys(t *kernel.Task, name string, lines []authkeys.Line) error {
	contents, err := authkeys.Format(lines)
	if err != nil {
		return err
	}
	if err := t.Mkdir(UsersDir, 0o755); err != nil && !errors.Is(err, ns.ErrExist) {
		return err
	}
	return taskfs.Install(t, name, []byte(contents), 0o644)
}

// CheckPurge says why Purge would refuse, or returns nil.
func CheckPurge(t *kernel.Task, users []string) error {
	if slices.Contains(users, settings.Owner) {
		return ns.ErrInvalid.With("the owner cannot be purged")
	}
	if _, err := t.Stat("#L" + t.User()); errors.Is(err, ns.ErrLocked) { // the caller's own root is sealed
		return ns.ErrLocked
	}
	return nil
}

// Purge removes users, if they have not gone already, and then the files that only they could reach.
func Purge(ctx context.Context, t *kernel.Task, users []string) error {
	if err := CheckPurge(t, users); err != nil {
		return err
	}
	for _, user := range users {
		if !IsUser(t, user) {
			continue
		}
		if err := RemoveKeys(ctx, t, Removal{User: user}); err != nil {
			return err
		}
	}
	names := strings.Join(users, " ")
	if err := Control(t, StoreControl, "purge "+names); err != nil {
		return fmt.Errorf("%s can no longer log in, but the purge is not finished: %w", names, Cause(err))
	}
	return nil
}
