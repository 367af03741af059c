package web

// Every change takes two steps. A request without an answer gets a page that asks, and the POST from that page acts.

import (
	"net/http"
	"net/url"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// maxForm is the most bytes in a form: a page of the longest names, each byte escaped twice.
const maxForm = pageSize*(5*ns.MaxName+16) + 5*ns.MaxPath

// parseForm reads the request's fields, and returns its answer: the button that was pressed, or "" if it has none.
func (r *request) parseForm() (answer string, _ error) {
	r.Body = http.MaxBytesReader(r.w, r.Body, maxForm)
	if err := r.ParseForm(); err != nil {
		return "", ns.ErrInvalid.With("the form cannot be read: %v", err)
	}
	return r.PostForm.Get("answer"), nil
}

// chosen returns the names of the entries that the form has selected in the request's folder.
func (r *request) chosen() ([]string, error) {
	var names []string
	for _, escaped := range r.Form["name"] {
		name, err := url.PathUnescape(escaped)
		if err == nil {
			err = ns.CheckName(name)
		}
		if err != nil {
			return nil, ns.ErrInvalid.With("%.80q is not a file's name", escaped)
		}
		names = append(names, name)
	}
	if len(names) == 0 || len(names) > pageSize {
		return nil, ns.ErrInvalid.With("select from 1 to %d files first", pageSize)
	}
	return names, nil
}

// describeAll describes entries of the request's folder.
func (r *request) describeAll(names []string) ([]entry, error) {
	var entries []entry
	for _, name := range names {
		name = taskfs.Child(r.name, name)
		file, err := r.t.Lookup(r.ctx, name)
		if err != nil {
			return nil, taskfs.PathError(name, err)
		}
		entries = append(entries, r.describe(name, file.Qid().IsDir(), file))
		file.Close()
	}
	return entries, nil
}

// selection parses the form, and describes what it has selected.
func (r *request) selection() (answer string, entries []entry, err error) {
	answer, err = r.parseForm()
	if err != nil {
		return "", nil, err
	}
	names, err := r.chosen()
	if err != nil {
		return "", nil, err
	}
	entries, err = r.describeAll(names)
	return answer, entries, err
}

// finish makes a change durable, and then shows the folder dir with a notice of what was done.
func (r *request) finish(dir, notice string) error {
	if err := taskfs.Sync(r.ctx, r.t, dir); err != nil {
		return err
	}
	return r.redirect(browseURL(dir) + "?done=" + notice)
}

// A firstError keeps the first of the failures that a long job reports as it goes on.
type firstError struct{ err error }

func (f *firstError) report(err error) {
	if f.err == nil {
		f.err = err
	}
}
