package store

// The files passphrase and passphrases, through which every login unlocks the store and looks after their own passphrase.

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A user may try freeTries passphrases at once, and then one in each tryInterval. To set one counts too,
// since it is refused if it is another's. The owner has no limit, and could as well guess at a backup.
const (
	freeTries   = 10
	tryInterval = 30 * time.Second
)

// Guarded reports whether a login is not enough to change a passphrase or a kernel, since that could give the keyring's keys away.
func (d *Device) Guarded() bool { return d.fs.IsGuarded() }

// Prove fails, with ns.ErrPermission, unless typed is the owner's passphrase or recovery code. It leaves a locked store locked.
func (d *Device) Prove(typed string) error { return d.fs.Prove(typed) }

func isPrivileged(who ns.Caller) bool { return who.Priv >= ns.HostOwner }

// speakerLabel lets only a task that speaks for its user write. It has no read= part, so no server is tainted by a reply.
func speakerLabel(who ns.Caller) label.Label {
	if isPrivileged(who) {
		return settings.Label
	}
	l, err := label.Parse("write=" + who.User)
	if err != nil || authkeys.CheckUser(who.User) != nil || who.User == settings.Owner {
		return nobody
	}
	return l
}

func (d *Device) passphraseFile() vtree.File {
	tries := &tries{earned: map[string]time.Time{}}
	return vtree.File{Name: passphrases.CtlFile, Mode: 0o666, LabelFor: speakerLabel, Observed: true,
		Open: func(_ context.Context, who ns.Caller, _ ns.OpenFlag) (ns.Handle, error) {
			return &conversation{Device: d, tries: tries, user: who.User}, nil
		}}
}

func (d *Device) passphraseStatusFile() vtree.File {
	return vtree.File{Name: passphrases.StatusFile, Mode: 0o444, Label: settings.Label, Text: d.passphraseStatus}
}

func (d *Device) passphraseStatus(_ context.Context, who ns.Caller) (string, error) {
	p, _ := d.fs.Passphrases() // if the others are damaged, the owner must still get in
	key := passphrases.Unlocked
	switch {
	case p.Unclaimed:
		key = passphrases.Unclaimed
	case len(p.Stamps) == 0:
		key = passphrases.Open
	case d.fs.Status().Locked:
		key = passphrases.Locked
	}
	word := map[bool]string{true: "yes", false: "no"}
	status := fmt.Sprintf("key %s\nguarded %s\nrecovery %s\n", key, word[d.Guarded()], word[p.Recovery])
	for _, user := range slices.Sorted(maps.Keys(p.Stamps)) {
		if isPrivileged(who) || user == who.User {
			status += fmt.Sprintf("user %s %d\n", user, p.Stamps[user])
		}
	}
	return status, nil
}

// tries has, for each user, the time by which they will have earned all the tries that they have made.
type tries struct {
	mu     sync.Mutex
	earned map[string]time.Time
}

// count runs try, unless the caller has made too many. If it succeeds and free is set, it does not count.
func (t *tries) count(who ns.Caller, free bool, try func() error) error {
	if isPrivileged(who) {
		return try()
	}
	if wait := t.add(who.User, tryInterval) - freeTries*tryInterval; wait > 0 {
		t.add(who.User, -tryInterval)
		return ns.ErrAgain.With("too many passphrases have been tried; try again in %d s", wait/time.Second+1)
	}
	err := try()
	if err == nil && free {
		t.add(who.User, -tryInterval)
	}
	return err
}

// add changes the time that user owes, and returns it.
func (t *tries) add(user string, cost time.Duration) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	owed := max(time.Until(t.earned[user]), 0) + cost
	t.earned[user] = time.Now().Add(owed)
	return owed
}

// A conversation is one opening of the file passphrase. Each write is a message, and the reads after it give the reply.
type conversation struct {
	*Device
	tries *tries
	user  string // who opened it

	mu    sync.Mutex
	next  files.Authority // for the next message
	reply string
}

// Read implements ns.Handle.
func (c *conversation) Read(_ context.Context, who ns.Caller, p []byte, _ int64) (int, error) {
	if who.User != c.user {
		return 0, ns.ErrPermission
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	n := copy(p, c.reply)
	c.reply = c.reply[n:]
	return n, nil
}

// Write implements ns.Handle.
func (c *conversation) Write(_ context.Context, who ns.Caller, p []byte, _ int64) (int, error) {
	if who.User != c.user {
		return 0, ns.ErrPermission
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	by := c.next
	c.next, c.reply = files.ByLogin, ""
	reply, err := c.obey(who, by, text.Line(p))
	if err != nil {
		return 0, err
	} else if reply != "" {
		c.reply = reply + "\n"
	}
	return len(p), nil
}

// Close implements ns.Handle.
func (*conversation) Close() error { return nil }

// obey returns the reply to a message. No error quotes the message, since it may hold a passphrase.
func (c *conversation) obey(who ns.Caller, by files.Authority, message string) (reply string, err error) {
	verb, rest, _ := strings.Cut(message, " ")
	user, typed, _ := strings.Cut(rest, " ")
	switch {
	case strings.ContainsAny(message, "\r\n"):
	case verb == "unlock" && rest != "":
		return c.unlockFor(who, rest)
	case verb == "prove" && rest != "":
		if err = c.tries.count(who, true, func() error { return c.Prove(rest) }); err == nil {
			c.next = files.ByProof
		}
		return "", err
	case verb == "set" && typed != "", verb == "remove" && user != "" && typed == "":
		if user != who.User && !isPrivileged(who) {
			return "", errOwnerOnly
		} else if user == settings.Owner {
			return c.setOwners(who, by, typed)
		}
		return "", c.setUsers(who, by, user, typed)
	case verb == "claim" && rest != "":
		return c.setOwners(who, files.ByClaim, rest)
	case message == "recovery" && !isPrivileged(who):
		return "", errOwnerOnly
	case message == "recovery":
		return c.newRecoveryCode(by)
	}
	return "", ns.ErrInvalid.With("write one line: unlock PASSPHRASE, prove PASSPHRASE, set USER PASSPHRASE, remove USER, recovery or claim PASSPHRASE")
}

var errOwnerOnly = ns.ErrPermission.With("permission denied: only the owner can do that")

func (c *conversation) unlockFor(who ns.Caller, typed string) (reply string, err error) {
	only := who.User
	if isPrivileged(who) {
		only = ""
	}
	err = c.tries.count(who, true, func() error {
		holder, err := c.unlock(only, typed)
		reply = fmt.Sprint(holder.User, " ", holder.Stamp)
		if holder.Recovery {
			reply += " recovery"
			c.logf("the recovery code has been used")
		}
		return err
	})
	return reply, err
}

func checkTypable(typed string) error {
	if err := passphrase.CheckNew(typed); err != nil {
		return ns.ErrInvalid.With("%v", err)
	}
	return nil
}

// setOwners returns a recovery code if the owner had none, and the store can have one.
func (c *conversation) setOwners(who ns.Caller, by files.Authority, typed string) (code string, err error) {
	if !isPrivileged(who) {
		return "", errOwnerOnly
	} else if err := checkTypable(typed); err != nil {
		return "", err
	} else if err := c.fs.SetOwnerPassphrase(by, typed); err != nil {
		return "", err
	}
	if p, err := c.fs.Passphrases(); typed == "" || p.Recovery || err != nil {
		return "", nil
	}
	code, err = c.newRecoveryCode(files.ByProof) // whoever has set the passphrase knows it
	if err != nil {
		c.logf("the passphrase is set, but there is no recovery code: %v", err)
	}
	return code, nil
}

func (c *conversation) newRecoveryCode(by files.Authority) (string, error) {
	code, err := c.fs.NewRecoveryCode(by)
	if err == nil {
		c.logf("there is a new recovery code")
	}
	return code, err
}

func (c *conversation) setUsers(who ns.Caller, by files.Authority, user, typed string) error {
	if authkeys.CheckUser(user) != nil { // the words may have been given in the wrong order
		return ns.ErrNotExist.With("there is no such user")
	}
	err := checkTypable(typed)
	if err == nil {
		err = c.tries.count(who, typed == "", func() error { return c.fs.SetUserPassphrase(by, user, typed) })
	}
	if err == nil {
		c.logf("%s has changed the passphrase of %s", who.User, user)
	}
	return err
}
