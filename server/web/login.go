package web

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/server/admin"
)

// maxLoginForm is the most bytes that a stranger may post: a passphrase twice and a key, with every byte escaped.
const maxLoginForm = 16 * passphrase.MaxSize

// cookieName differs from machine to machine, because a browser sends a host's cookies to all of its ports.
// Its prefix has the browser keep it from other hosts, and from plain HTTP.
func (s *Server) cookieName() string {
	fingerprint, _ := s.identity.fingerprint()
	return fmt.Sprintf("__Host-kyu-%.8s", strings.ReplaceAll(fingerprint, ":", ""))
}

// nextSuffix makes the name of a second cookie, which keeps the page that was asked for while the user fetches a link.
const nextSuffix = "-next"

// setCookie deletes the cookie if value is empty.
func (s *Server) setCookie(w http.ResponseWriter, suffix, value string, seconds int) {
	if value == "" {
		seconds = -1
	}
	http.SetCookie(w, &http.Cookie{
		Name: s.cookieName() + suffix, Value: value, MaxAge: seconds, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteStrictMode,
	})
}

func (s *Server) cookie(r *http.Request, suffix string) string {
	if cookie, err := r.Cookie(s.cookieName() + suffix); err == nil {
		return cookie.Value
	}
	return ""
}

// sessionOf returns the session that sent r, or nil.
func (s *Server) sessionOf(r *http.Request) *session {
	return s.sessions.find(s.cookie(r, ""))
}

// askedFor returns the address to come back to, after a request that needs a passphrase first.
func askedFor(r *http.Request) string {
	if r.Method == http.MethodGet {
		return ownAddress(r.URL.RequestURI())
	}
	if from, err := url.Parse(r.Referer()); err == nil {
		return ownAddress(from.RequestURI())
	}
	return ""
}

// ownAddress returns address if it is that of a page to go on to, on this machine. Otherwise it returns "".
func ownAddress(address string) string {
	parsed, err := url.Parse(address)
	if err != nil || !strings.HasPrefix(address, "/") || strings.HasPrefix(address, "//") || strings.Contains(address, `\`) ||
		slices.Contains([]string{"", "login", "logout", "setup", "unlock"}, strings.Split(parsed.Path+"/", "/")[1]) {
		return ""
	}
	return address
}

// A doorPage is the content of the one page that a stranger gets.
type doorPage struct{ Next, Notice string }

// showDoor sends the form to log in, or on a machine that no one has claimed, the form to set it up.
func (s *Server) showDoor(w http.ResponseWriter, r *http.Request, status int, door doorPage, complaint string) {
	name, title := "login", "Log in"
	if passphraseStatus(s.t).Key == passphrases.Unclaimed {
		name, title = "setup", "Set up"
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Cookie realm="Kyu"`)
	}
	render(w, status, name, page[doorPage]{frame{Title: title, Complaint: complaint, Form: r.PostForm}, door})
}

// turnAway answers a request that needs a session and has none. Its status keeps a script from taking the form for a file.
func (s *Server) turnAway(w http.ResponseWriter, r *http.Request) {
	door, status := doorPage{Next: askedFor(r)}, http.StatusUnauthorized
	if s.cookie(r, "") != "" {
		door.Notice = "Your session has ended. That happens after half an hour's rest, a restart, or a change of passphrase."
		if r.Method == http.MethodPost {
			door.Notice += " What you just asked for was not done."
		}
	}
	switch {
	case r.URL.Path == "/logout":
		s.setCookie(w, "", "", 0)
		http.Redirect(w, r, "/", http.StatusSeeOther)
		return
	case r.URL.Path == "/":
		status = http.StatusOK
	case door.Next != "" && wantsPage(r):
		s.setCookie(w, nextSuffix, url.QueryEscape(door.Next), int(idleTime.Seconds()))
	}
	s.showDoor(w, r, status, door, "")
}

// door returns the handler of a form that needs no session. act answers only if it succeeds.
func (s *Server) door(act func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		door := doorPage{Next: ownAddress(r.URL.Query().Get("next"))}
		r.Body = http.MaxBytesReader(w, r.Body, maxLoginForm)
		var err error
		switch {
		case !allows(w, r, "GET", "HEAD", "POST"):
		case r.Method != http.MethodPost && s.sessionOf(r) != nil:
			http.Redirect(w, r, cmp.Or(door.Next, "/"), http.StatusSeeOther)
		case r.Method != http.MethodPost && r.URL.Path == "/setup" && passphraseStatus(s.t).Key != passphrases.Unclaimed:
			err = errClaimed
		case r.Method != http.MethodPost:
			s.showDoor(w, r, http.StatusOK, door, "")
		case r.ParseForm() != nil:
			err = refuse(http.StatusBadRequest, "That is too long to be a passphrase. Type it again.")
		default:
			s.repeats.once(w, r, func() { err = act(w, r) })
		}
		if err != nil {
			why := explain(err)
			s.showDoor(w, r, why.status, door, why.words)
		}
	}
}

// admit begins a session, in place of any that the browser had.
func (s *Server) admit(w http.ResponseWriter, r *http.Request, c credential, how string) (*session, error) {
	earlier := s.sessionOf(r)
	session, token, err := s.sessions.begin(c, false)
	if err != nil {
		s.t.Logf("web: refused %s from %s: %v", c.user, hostOf(r.RemoteAddr), err)
		if why := explain(err); why.status == http.StatusServiceUnavailable {
			return nil, why
		}
		return nil, refuse(http.StatusForbidden, "That no longer logs you in. Try again, or ask the machine's owner.")
	}
	if earlier != nil {
		s.sessions.end(earlier, "the browser has logged in again")
	}
	s.t.Logf("web: %s from %s with %s", c.user, hostOf(r.RemoteAddr), how)
	s.setCookie(w, "", token, 0)
	if now, err := strconv.ParseInt(r.PostForm.Get("now"), 10, 64); err == nil && c.user == settings.Owner {
		admin.Control(session.task, "/dev/time", fmt.Sprint("advance ", now)) // a board's clock has no battery
	}
	return session, nil
}

// goOn leads a browser that has logged in to the page that it had asked for, or else Home.
func (s *Server) goOn(w http.ResponseWriter, r *http.Request) {
	kept, _ := url.QueryUnescape(s.cookie(r, nextSuffix))
	if kept != "" {
		s.setCookie(w, nextSuffix, "", 0)
	}
	http.Redirect(w, r, cmp.Or(ownAddress(r.FormValue("next")), ownAddress(kept), browseURL(homeDir)), http.StatusSeeOther)
}

func (s *Server) logInByLink(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet { // a HEAD, as from a program that previews links, must not use it up
		s.showDoor(w, r, http.StatusOK, doorPage{}, "")
		return
	}
	err := refuse(http.StatusForbidden, "That link has been used, or is more than a minute old. Ask for a new one.")
	if c, ok := s.sessions.redeem(r.PathValue("token")); ok {
		_, err = s.admit(w, r, c, "a link")
	}
	if err != nil {
		why := explain(err)
		s.showDoor(w, r, why.status, doorPage{}, why.words)
		return
	}
	s.goOn(w, r)
}

func (s *Server) logInByPassphrase(w http.ResponseWriter, r *http.Request) error {
	c, isRecovery, err := s.tryPassphrase(w, r, r.PostForm.Get("passphrase"))
	if err != nil {
		return err
	}
	session, err := s.admit(w, r, c, "a passphrase")
	if err != nil {
		return err
	}
	if isRecovery {
		session.notice.Store(&notice{Kind: "warning", Text: "You have logged in with the recovery code. If you have forgotten your passphrase, choose a new one here."})
		http.Redirect(w, r, "/account", http.StatusSeeOther)
		return nil
	}
	s.goOn(w, r)
	return nil
}

// An unlockForm asks a user who is logged in for their passphrase.
type unlockForm struct {
	Next          string
	HasPassphrase bool
}

func (r *request) unlockForm(next string) unlockForm { return unlockForm{next, r.session.stamp != ""} }

func askUnlock(r *request) error {
	next := ownAddress(r.Form.Get("next"))
	if passphraseStatus(r.server.t).Key != passphrases.Locked {
		return r.redirect(cmp.Or(next, "/"))
	}
	return show(r, "unlock", "The store is locked", r.unlockForm(next))
}

func unlock(r *request) error {
	if _, _, err := r.server.tryPassphrase(r.w, r.Request, r.PostForm.Get("passphrase")); err != nil {
		return err
	}
	return r.finish(cmp.Or(ownAddress(r.Form.Get("next")), r.URL.Path), "The store has been unlocked.")
}

func logOut(r *request) error {
	r.server.sessions.end(r.session, "the user logged out")
	r.server.setCookie(r.w, "", "", 0)
	return r.redirect("/")
}
