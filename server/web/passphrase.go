package web

// Trying and choosing passphrases, and setting up a machine that has none.

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// Where the server itself, and a session, find the files about passphrases.
const (
	serversDir  = "#L:users/"
	sessionsDir = "/dev/"
)

// After a wrong passphrase the next is not looked at for firstDelay. That doubles each time, up to maxDelay.
const (
	firstDelay = time.Second
	maxDelay   = 30 * time.Second
	forgetTime = 10 * time.Minute // without a wrong one, after which the delay starts afresh
)

func passphraseStatus(server *kernel.Task) passphrases.Status {
	text, _ := server.ReadFile(serversDir + passphrases.StatusFile)
	return passphrases.ParseStatus(string(text))
}

// tell sends messages to the passphrases' control file in dir, and returns the reply to the last.
func tell(t *kernel.Task, dir string, messages ...string) (reply string, _ error) {
	f, err := t.OpenFile(dir+passphrases.CtlFile, ns.ORdwr, 0)
	if err != nil {
		return "", err
	}
	defer f.Close()
	for _, message := range messages {
		if reply, err = passphrases.Tell(f, message); err != nil {
			break
		}
	}
	return reply, err
}

// typedPassphrase returns a field as the one line that a passphrase is.
func typedPassphrase(field string) (string, error) {
	typed, err := passphrase.Read(strings.NewReader(field))
	if err != nil {
		return "", refuse(http.StatusBadRequest, "Type the passphrase first.")
	}
	return typed, nil
}

// newPassphrase returns the one that a form has twice.
func newPassphrase(r *http.Request) (string, error) {
	typed := r.PostForm.Get("passphrase")
	switch err := passphrase.CheckNew(typed); {
	case strings.TrimSpace(typed) == "":
		return "", refuse(http.StatusBadRequest, "Choose a passphrase first.")
	case err != nil:
		return "", refuseAsIs(http.StatusBadRequest, err)
	case typed != r.PostForm.Get("again"):
		return "", refuse(http.StatusBadRequest, "The two passphrases differ. Type both again.")
	}
	return typed, nil
}

// tryPassphrase unlocks the store, and returns whose passphrase was typed.
func (s *Server) tryPassphrase(w http.ResponseWriter, r *http.Request, field string) (c credential, isRecovery bool, _ error) {
	typed, err := typedPassphrase(field)
	if err != nil {
		return c, false, err
	} else if key := passphraseStatus(s.t).Key; key == passphrases.Open || key == passphrases.Unclaimed {
		return c, false, refuse(http.StatusForbidden, "This machine has no passphrase. Log in with a link.")
	}
	var reply string
	wait, failures := s.guesses.try(func() (isWrong, isOwners bool) {
		reply, err = tell(s.t, serversDir, "unlock "+typed)
		return errors.Is(err, ns.ErrPermission), strings.HasPrefix(reply, settings.Owner+" ")
	})
	switch words := strings.Fields(reply); {
	case wait > 0 || errors.Is(err, ns.ErrAgain):
		seconds := int(wait/time.Second) + 1
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		return c, false, refuse(http.StatusTooManyRequests, "After a wrong passphrase there is a pause. Try again in %s.", count(seconds, "second"))
	case errors.Is(err, ns.ErrPermission):
		s.t.Logf("web: refused a wrong passphrase from %s, %d in a row", hostOf(r.RemoteAddr), failures)
		return c, false, refuse(http.StatusForbidden, "That is not the passphrase%s. Try again.", passphrase.Hint(typed))
	case len(words) < 2:
		return c, false, cmp.Or(err, error(ns.ErrProtocol))
	default:
		return credential{user: words[0], stamp: words[1], proved: true}, len(words) > 2, nil
	}
}

// guesses slows the trying of passphrases, from all clients together: on a cable, one host can take any address.
type guesses struct {
	mu       sync.Mutex // is held during a try
	failures int        // in a row
	delay    time.Duration
	next     time.Time
}

// try calls guess when no other is being tried, unless there is still some time to wait. Only the owner's passphrase
// ends the delay, or a user could give their own between guesses at another's.
func (g *guesses) try(guess func() (isWrong, isOwners bool)) (wait time.Duration, failures int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if wait = time.Until(g.next); wait > 0 {
		return wait, g.failures
	}
	isWrong, isOwners := guess()
	if isOwners || -wait > forgetTime {
		g.failures, g.delay = 0, 0
	}
	if isWrong {
		g.failures++
		g.delay = min(max(2*g.delay, firstDelay), maxDelay)
		g.next = time.Now().Add(g.delay)
	}
	return 0, g.failures
}

var errClaimed = refuse(http.StatusForbidden, "This machine has been set up already. Log in instead.")

// setUp makes whoever posts the form the owner of a machine that has none. The store decides whether that is so.
func (s *Server) setUp(w http.ResponseWriter, r *http.Request) error {
	if passphraseStatus(s.t).Key != passphrases.Unclaimed {
		return errClaimed
	}
	typed, err := newPassphrase(r)
	if err != nil {
		return err
	}
	keys, err := pastedKeys(r, true)
	if err != nil {
		return err
	}
	code, err := tell(s.t, serversDir, "claim "+typed)
	if errors.Is(err, ns.ErrExist) {
		return errClaimed
	} else if err != nil {
		return err
	}
	c := credential{user: settings.Owner, stamp: passphraseStatus(s.t).Stamps[settings.Owner], proved: true}
	session, err := s.admit(w, r, c, "the first passphrase")
	if err != nil {
		return err
	}
	session.recoveryCode.Store(&code)
	if err := admin.AddKeys(session.ctx, session.task, settings.Owner, keys); err != nil && keys != nil {
		session.notice.Store(&notice{Kind: "complaint", Text: "The SSH key was not kept. Add it again under your name, at the top.", Details: []string{explain(err).words}})
	}
	http.Redirect(w, r, "/recovery", http.StatusSeeOther)
	return nil
}

// pastedKeys returns the SSH keys in a form.
func pastedKeys(r *http.Request, optional bool) ([]authkeys.Line, error) {
	pasted := r.PostForm.Get("key")
	if optional && strings.TrimSpace(pasted) == "" {
		return nil, nil
	}
	keys, err := authkeys.Keys(strings.NewReader(pasted))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "That is no public SSH key that can be used (%s). Paste all of a file such as id_ed25519.pub.", shown(err.Error()))
	}
	return keys, nil
}

func showRecoveryCode(r *request) error {
	code := r.session.recoveryCode.Load()
	if code == nil {
		return r.redirect("/")
	}
	return show(r, "recovery", "Your recovery code", *code)
}
