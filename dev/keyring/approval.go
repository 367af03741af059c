package keyring

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	approvalTime = 2 * time.Minute // as long as sshd waits for a login
	maxWaiting   = 16              // of one user's uses
)

// approvals are the uses that wait for their user's word.
type approvals struct {
	mu      sync.Mutex
	waiting []*request
}

// A request is one of them.
type request struct {
	id, user, what string
	verdict        chan error // has room for the one that it gets
}

// await returns nil if the user approves of what in time.
func (a *approvals) await(ctx context.Context, user, what string) error {
	r := &request{rand.Text(), user, text.Printable(what), make(chan error, 1)}
	if err := a.add(r); err != nil {
		return err
	}
	defer a.take(user, r.id)
	select {
	case verdict := <-r.verdict:
		return verdict
	case <-time.After(approvalTime):
		return ns.ErrTimedOut.With("the key needs approval on the page's Keys screen, and none came")
	case <-ctx.Done():
		return ns.ErrInterrupted
	}
}

func (a *approvals) add(r *request) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	own := slices.DeleteFunc(slices.Clone(a.waiting), func(other *request) bool { return other.user != r.user })
	if len(own) == maxWaiting {
		return ns.ErrAgain.With("%d uses of your keys are waiting for approval already", maxWaiting)
	}
	a.waiting = append(a.waiting, r)
	return nil
}

// take ends the listing of a request, and returns it, or nil if it is not listed.
func (a *approvals) take(user, id string) *request {
	a.mu.Lock()
	defer a.mu.Unlock()
	i := slices.IndexFunc(a.waiting, func(r *request) bool { return r.user == user && r.id == id })
	if i < 0 {
		return nil
	}
	r := a.waiting[i]
	a.waiting = slices.Delete(a.waiting, i, i+1)
	return r
}

func (a *approvals) cancelAll() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, r := range a.waiting {
		r.verdict <- ns.ErrLocked
	}
	a.waiting = nil
}

// waiting has a line for each request: its user, its name, and what it is for.
// Like judge it goes by the privilege of the task itself, which no bind can lend to a login.
func (c caller) waiting() (string, error) {
	if c.Priv() < ns.Admin {
		return "", ns.ErrPermission
	}
	a := &c.d.approvals
	a.mu.Lock()
	defer a.mu.Unlock()
	var lines strings.Builder
	for _, r := range a.waiting {
		fmt.Fprintln(&lines, r.user, r.id, r.what)
	}
	return lines.String(), nil
}

// judge obeys a message from the page's server, which vouches that the user has given their passphrase.
func (c caller) judge(message string) error {
	words := strings.Fields(message)
	if c.Priv() < ns.Admin {
		return ns.ErrPermission
	} else if len(words) != 3 || !slices.Contains([]string{"approve", "deny", "unmark"}, words[0]) {
		return invalid("write approve USER ID, deny USER ID or unmark USER KEY")
	} else if words[0] == "unmark" {
		return c.mark(words[1], words[2], false)
	}
	r := c.d.approvals.take(words[1], words[2])
	switch {
	case r == nil:
		return ns.ErrStale.With("that request is no longer waiting")
	case words[0] == "approve":
		r.verdict <- nil
	default:
		r.verdict <- ns.ErrPermission.With("the use of the key was denied on the page")
	}
	return nil
}
