package web

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

// After a wrong passphrase the next is not looked at for firstDelay. That doubles each time, up to maxDelay.
const (
	firstDelay = time.Second
	maxDelay   = 30 * time.Second
)

// maxLoginForm is the most bytes that a stranger may post: the longest passphrase, with every byte escaped.
const maxLoginForm = 4 * passphrase.MaxSize

// cookieName differs from machine to machine, because a browser sends a host's cookies to all of its ports.
// Its prefix has the browser keep it from other hosts, and from plain HTTP.
func (s *Server) cookieName() string {
	fingerprint, _ := s.identity.fingerprint()
	return fmt.Sprintf("__Host-kyu-%.8s", strings.ReplaceAll(fingerprint, ":", ""))
}

func (s *Server) cookie(token string) *http.Cookie {
	return &http.Cookie{Name: s.cookieName(), Value: token, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteStrictMode}
}

// sessionOf returns the session that sent r, or nil.
func (s *Server) sessionOf(r *http.Request) *session {
	cookie, err := r.Cookie(s.cookieName())
	if err != nil {
		return nil
	}
	return s.sessions.find(cookie.Value)
}

// showLogin sends the one page that a stranger gets.
func showLogin(w http.ResponseWriter, status int, complaint string) {
	render(w, status, "login", page[string]{frame{Title: "Log in"}, complaint})
}

// admit begins a session and sends the browser to the user's files.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, c credential, how string) {
	token, err := s.sessions.begin(c)
	if err != nil {
		showLogin(w, http.StatusForbidden, sentence(err))
		return
	}
	s.t.Logf("web: %s from %s with %s", c.user, hostOf(r.RemoteAddr), how)
	http.SetCookie(w, s.cookie(token))
	http.Redirect(w, r, browseURL(homeDir), http.StatusSeeOther)
}

func (s *Server) logInByLink(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet { // a HEAD, as from a program that previews links, must not use it up
		showLogin(w, http.StatusOK, "")
		return
	}
	c, ok := s.sessions.redeem(r.PathValue("token"))
	if !ok {
		showLogin(w, http.StatusForbidden, "That link has been used, or is more than a minute old. Ask for a new one.")
		return
	}
	s.admit(w, r, c, "a link")
}

func (s *Server) logInByPassphrase(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginForm)
	if err := r.ParseForm(); err != nil {
		showLogin(w, http.StatusBadRequest, "That is too long to be the passphrase.")
		return
	}
	typed, err := passphrase.Read(strings.NewReader(r.PostForm.Get("passphrase")))
	if err != nil {
		showLogin(w, http.StatusBadRequest, sentence(err))
		return
	}
	// Taken first, so that a change of passphrase while this one is tried ends the session.
	c := credential{user: settings.Owner, passphrase: passphraseNumber(s.t)}
	if c.passphrase == noPassphrase {
		showLogin(w, http.StatusForbidden, "This machine has no passphrase. Log in with a link.")
		return
	}
	wait, mayTry := s.guesses.begin()
	if !mayTry {
		seconds := int(wait/time.Second) + 1
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		showLogin(w, http.StatusTooManyRequests, fmt.Sprintf("Passphrases are tried slowly. Try again in %d s.", seconds))
		return
	}
	err = controlStore(s.t, "#L:ctl", "unlock "+typed)
	failures := s.guesses.end(err == nil)
	switch {
	case err == nil:
		s.admit(w, r, c, "the passphrase")
	case errors.Is(err, ns.ErrPermission):
		s.t.Logf("web: refused a wrong passphrase from %s, %d in a row", hostOf(r.RemoteAddr), failures)
		showLogin(w, http.StatusForbidden, "That is not the passphrase"+passphrase.Hint(typed)+".")
	default:
		showLogin(w, statusOf(err), sentence(withoutName(err)))
	}
}

// guesses slows the trying of passphrases, from all clients together: on a cable, one host can take any address.
type guesses struct {
	mu       sync.Mutex
	trying   bool
	failures int // in a row
	delay    time.Duration
	next     time.Time
}

// begin reports whether a passphrase may be tried now, and if not, how long there is to wait.
func (g *guesses) begin() (wait time.Duration, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	wait = max(time.Until(g.next), 0)
	if g.trying || wait > 0 {
		return wait, false
	}
	g.trying = true
	return 0, true
}

// end notes the outcome of a try, and returns how many have failed in a row.
func (g *guesses) end(right bool) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.trying = false
	if right {
		g.failures, g.delay = 0, 0
		return 0
	}
	g.failures++
	g.delay = min(max(2*g.delay, firstDelay), maxDelay)
	g.next = time.Now().Add(g.delay)
	return g.failures
}

func logOut(r *request) error {
	r.server.sessions.end(r.session, "the user logged out")
	cookie := r.server.cookie("")
	cookie.MaxAge = -1
	http.SetCookie(r.w, cookie)
	return r.redirect("/")
}
