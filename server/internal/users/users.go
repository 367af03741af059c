// Package users tells the servers that log users in whose key is whose, and when one is taken away.
//
// The task given to each function must be allowed # names, and have privilege.
package users

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// recheckTime is how often a key is looked up, in case its file was edited by hand.
const recheckTime = time.Second

// A denial says that the settings do not let a key in, as against that they could not be read.
type denial struct{ error }

func isDenial(err error) bool {
	_, denied := err.(denial)
	return denied
}

func keysOf(t *kernel.Task, user string) ([]authkeys.Line, error) {
	f, err := t.Open(settings.Path(settings.UsersDir + "/" + user))
	if errors.Is(err, ns.ErrNotExist) {
		return nil, denial{errors.New("there is no such user")}
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	lines, err := authkeys.Read(f)
	if _, unread := errors.AsType[ns.Errno](err); err != nil && !unread {
		err = denial{fmt.Errorf("the keys of %s: %w", user, err)}
	}
	return lines, err
}

// CheckOwner fails unless the owner has a key or a passphrase. Until then no one may log in.
func CheckOwner(t *kernel.Task) error {
	lines, err := keysOf(t, settings.Owner)
	if err != nil && !isDenial(err) {
		return err
	}
	if authkeys.HasAny(lines) {
		return nil
	}
	if status, _ := t.ReadFile("#L:users/" + passphrases.StatusFile); passphrases.ParseStatus(string(status)).Stamps[settings.Owner] == "" {
		return denial{errors.New("the machine has no owner")}
	}
	return nil
}

// CheckKey says why the key with that fingerprint does not let user in, or returns nil.
func CheckKey(t *kernel.Task, user, fingerprint string) error {
	if err := authkeys.CheckUser(user); err != nil {
		return denial{err}
	}
	if user != settings.Owner {
		if err := CheckOwner(t); err != nil {
			return err
		}
	}
	lines, err := keysOf(t, user)
	if err != nil || authkeys.Has(lines, fingerprint) {
		return err
	}
	if i := slices.IndexFunc(lines, func(l authkeys.Line) bool { return l.Err != nil }); i >= 0 {
		return denial{fmt.Errorf("the key %s is not theirs (%v)", fingerprint, lines[i].Err)}
	}
	return denial{fmt.Errorf("the key %s is not theirs", fingerprint)}
}

// AwaitRemoval waits until the key lets user in no more, and returns why. A store that cannot be read
// removes no key. It also returns when ctx is done, and at once if it cannot watch for changes.
func AwaitRemoval(ctx context.Context, t *kernel.Task, user, fingerprint string) error {
	changes, err := t.Open("#c/" + settings.KeyChangeFile)
	if err != nil {
		return err
	}
	defer changes.Close()
	// A file that is being rewritten in place is empty for a moment. So a denial is believed
	// only if it is the second in a row, or follows a change that was announced as complete.
	believable := false
	for ctx.Err() == nil {
		why := CheckKey(t, user, fingerprint)
		if isDenial(why) && believable {
			return why
		}
		pause, cancel := context.WithTimeout(ctx, recheckTime)
		_, err := changes.ReadContext(pause, make([]byte, 16))
		if err != nil {
			<-pause.Done() // whatever went wrong, the loop must not spin
		}
		cancel()
		believable = isDenial(why) || err == nil
	}
	return context.Cause(ctx)
}
