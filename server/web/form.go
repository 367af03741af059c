package web

// Every change takes two steps. A route's get shows a form, and its post acts on the POST that carries an "answer",
// which is the button that was pressed. If post fails, get shows the form again, with the reason and what was entered.

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
)

const (
	// maxForm is the most bytes in a form: a page of the longest names, each byte escaped twice.
	maxForm = pageSize*(5*ns.MaxName+16) + 5*ns.MaxPath
	// repeatTime is how long after a form was acted on that the same one again is taken for a second click.
	repeatTime = 10 * time.Second
)

// submit answers a POST.
func (r *request) submit(rt route) (err error) {
	r.Body = http.MaxBytesReader(r.w, r.Body, maxForm)
	if r.ParseForm() != nil {
		return refuse(http.StatusBadRequest, "The form is too long, or was damaged on its way. Go back, and try again.")
	}
	if rt.get != nil && r.answer() == "" {
		return rt.get(r)
	}
	r.ctx = r.session.ctx // a browser drops its request at a second click, and what was begun must be finished
	r.server.repeats.once(r.w, r.Request, func() { err = rt.post(r) })
	if err != nil && rt.get != nil && wantsPage(r.Request) && ns.ErrnoOf(err) != ns.ErrLocked {
		r.complaint = err
		return rt.get(r)
	}
	return err
}

// answer returns the button that was pressed. No link can supply it.
func (r *request) answer() string { return r.PostForm.Get("answer") }

var errAnswer = refuse(http.StatusBadRequest, "This page has no such button. Try again.")

// finish ends a change by leading to the address to, where the user is told what was done.
func (r *request) finish(to, format string, args ...any) error {
	r.session.notice.Store(&notice{Kind: "notice", Text: fmt.Sprintf(format, args...)})
	return r.redirect(to)
}

// repeats makes a double click do once what it says. Each form that a page shows has a token of its own in the
// field "once", so two POSTs that are the same in all fields are two clicks on one button.
type repeats struct{ outcomes sync.Map } // of *outcome, by digest

// An outcome is how a form was answered.
type outcome struct {
	mu     sync.Mutex  // is held while it is acted on
	header http.Header // if it succeeded
}

// once calls act, unless the same form has just succeeded. Then it gives the same answer again.
func (rs *repeats) once(w http.ResponseWriter, r *http.Request, act func()) {
	if r.PostForm.Get("once") == "" {
		act()
		return
	}
	key := digestOf(r.URL.Path + "?" + r.PostForm.Encode())
	stored, _ := rs.outcomes.LoadOrStore(key, new(outcome))
	o := stored.(*outcome)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.header != nil {
		w.Header()["Set-Cookie"] = o.header["Set-Cookie"]
		http.Redirect(w, r, o.header.Get("Location"), http.StatusSeeOther)
		return
	}
	defer func() {
		if w.Header().Get("Location") == "" {
			rs.outcomes.CompareAndDelete(key, o)
			return
		}
		o.header = w.Header().Clone()
		time.AfterFunc(repeatTime, func() { rs.outcomes.CompareAndDelete(key, o) })
	}()
	act()
}

// chosen returns the names of the entries that the form has selected in the request's folder.
func (r *request) chosen() ([]string, error) {
	var names []string
	for _, escaped := range r.Form["name"] {
		name := unescape(escaped)
		if ns.CheckName(name) != nil {
			return nil, refuse(http.StatusBadRequest, "“%.80s” is not the name of a file. Go back, and select again.", shown(escaped))
		}
		names = append(names, name)
	}
	if len(names) > pageSize {
		return nil, errSelection
	}
	return names, nil
}

var errSelection = refuse(http.StatusBadRequest, "Select from 1 to %d items first.", pageSize)

// selection describes the entries that the form has selected, of which there is at least one.
func (r *request) selection() ([]entry, error) {
	names, err := r.chosen()
	if err != nil {
		return nil, err
	} else if len(names) == 0 {
		return nil, errSelection
	}
	entries := make([]entry, len(names))
	for i, name := range names {
		if entries[i], err = r.lookUp(fileop.Child(r.name, name)); err != nil {
			return nil, err
		}
	}
	return entries, nil
}

var errPartName = refuse(http.StatusBadRequest, "A name that starts with “%s” is kept for unfinished files. Choose another.", ns.PartPrefix)

// typedName returns a field that is to be the name of a file.
func (r *request) typedName(field string) (string, error) {
	name := r.PostForm.Get(field)
	switch err := ns.CheckName(name); {
	case len(name) > ns.MaxName:
		return "", ns.ErrNameTooLong
	case strings.HasPrefix(name, ns.PartPrefix):
		return "", errPartName
	case err != nil:
		return "", refuse(http.StatusBadRequest, "A name cannot be empty, be only one or two dots, or have a / in it. Choose another.")
	}
	return name, nil
}

// finishUnless returns err, or if that is nil shows the form's page again with a notice.
func (r *request) finishUnless(err error, done string) error {
	if err != nil {
		return err
	}
	return r.finish(r.URL.EscapedPath(), "%s", done)
}
