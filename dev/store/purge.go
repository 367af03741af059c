package store

// Removing users, and deleting their files.
//
// A purge takes many commits. Its first enters the users in the file settings.PurgeFile, and its last removes that.
// Until then, whatever may let it go on takes it up again: a boot, an unlock, a snapshot's deletion, or the schedule's tick.

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
)

// isUser errs on the side of yes.
func (d *Device) isUser(name string) bool {
	err := d.Tree(settings.Label).With(settings.UsersDir+"/"+name, func(context.Context, *files.Node) error { return nil })
	return !errors.Is(err, ns.ErrNotExist)
}

// StoredName returns a name that stays with the person who is now called user, whatever they are called later.
func (d *Device) StoredName(user string) string { return d.fs.StoredName(user) }

func checkRemovable(users ...string) error {
	for _, user := range users {
		if err := authkeys.CheckUser(user); err != nil {
			return ns.ErrInvalid.With("%v", err)
		} else if user == settings.Owner {
			return ns.ErrNotPermitted.With("the owner's files stay the owner's")
		}
	}
	return nil
}

// retire removes a user, and frees the name for another person. It returns the name under which their files are kept.
func (d *Device) retire(user string) (former string, err error) {
	if err := checkRemovable(user); err != nil {
		return "", err
	}
	_, former, _ = d.fs.FormerNames(user, d.isUser)
	if err := d.swapNames(user, former); err != nil {
		return "", err
	}
	d.logf("what was %s's is now %s's", user, former)
	return former, cmp.Or(d.Tree(settings.Label).Remove(settings.UsersDir+"/"+user), d.fs.Sync())
}

func (d *Device) swapNames(a, b string) error {
	if err := checkRemovable(a, b); err != nil {
		return err
	}
	defer d.fs.Forgetters.Call()
	defer d.userRemoved(a)
	defer d.userRemoved(b)
	return d.fs.SwapNames(a, b)
}

// purge obeys what follows "purge" in a message to storectl. The purge goes on even if its caller stops waiting.
func (d *Device) purge(ctx context.Context, users []string) error {
	if err := checkRemovable(users...); err != nil {
		return err
	} else if i := slices.IndexFunc(users, d.isUser); i >= 0 {
		return ns.ErrBusy.With("%s is a user", users[i])
	} else if d.fs.Status().Locked {
		return ns.ErrLocked
	}
	done := make(chan error, 1)
	d.background.Go(func() {
		d.purging.Lock()
		defer d.purging.Unlock()
		err := d.enterPurge(users)
		if err == nil {
			err = d.finishPurges()
		}
		done <- err
	})
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// enterPurge adds a line for the last people who had these names. It has their former names, which no newcomer can have.
func (d *Device) enterPurge(users []string) (err error) {
	var formers []string
	for _, user := range users {
		former, _, isNamed := d.fs.FormerNames(user, d.isUser)
		if strings.Contains(user, files.FormerMark) {
			former = user
		} else if former == "" || isNamed { // their file of keys was removed by hand
			if former, err = d.retire(user); err != nil {
				return err
			}
		}
		formers = append(formers, former)
	}
	earlier, err := d.readSetting(settings.PurgeFile)
	if line := strings.Join(formers, " ") + "\n"; err == nil && !strings.HasSuffix("\n"+string(earlier), "\n"+line) {
		_, err = d.Tree(settings.Label).Append(settings.PurgeFile, line)
	}
	return cmp.Or(err, d.fs.Sync())
}

// resumePurge finishes the purges that a power cut, a lock or a lack of room interrupted, if there are any.
func (d *Device) resumePurge() {
	d.purging.Lock()
	defer d.purging.Unlock()
	err := d.finishPurges()
	if err != nil && !errors.Is(err, ns.ErrLocked) && !errors.Is(err, ns.ErrReadOnly) && !errors.Is(err, ns.ErrNoSpace) {
		d.logf("a purge is not finished: %v", err)
	}
}

func (d *Device) finishPurges() error {
	lines, err := d.readSetting(settings.PurgeFile)
	if err != nil || len(lines) == 0 {
		return cmp.Or(err, d.Tree(settings.Label).Remove(settings.PurgeFile))
	}
	for line := range strings.Lines(string(lines)) {
		users := strings.Fields(line)
		if checkRemovable(users...) != nil || slices.ContainsFunc(users, d.isUser) {
			d.logf("an interrupted purge of %.200s is given up, since that is a user now", strings.Join(users, " and "))
		} else if err := d.deleteFiles(users); errors.Is(err, ns.ErrNoSpace) {
			return ns.ErrNoSpace.With("%v; the purge goes on by itself once you delete a snapshot", err)
		} else if err != nil {
			return err
		}
	}
	return cmp.Or(d.Tree(settings.Label).Remove(settings.PurgeFile), d.fs.Sync())
}

func (d *Device) deleteFiles(users []string) error {
	report, err := d.fs.Purge(users)
	names := strings.Join(users, " and ")
	if report.Rescued > 0 {
		d.logf("purge: %d files of others lay in directories of %s; each is now %s* in the root of its own label",
			report.Rescued, names, ns.RescuedPrefix)
	}
	if err != nil {
		return err
	}
	for _, l := range report.Shared {
		d.logf("purge: the files with the label %s stay, since they are not for %s alone", l, names)
	}
	for _, user := range users {
		err = cmp.Or(err, d.forgetKeys(context.Background(), d.StoredName(user)))
	}
	return err
}
