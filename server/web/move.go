package web

// Moving files to another folder. A file's label is fixed, so one that is to get the readers of its new folder is copied.

import (
	"errors"
	"net/url"
	"path"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// The answers to a move.
const (
	moveHere  = "here"  // if that changes nothing about who can read
	moveKeep  = "keep"  // and let each file keep its readers
	moveAdopt = "adopt" // and give each the readers of the new folder
)

// A moveQuestion asks where to move files, and then, if that matters, who is to read them there.
type moveQuestion struct {
	question
	To      string
	Crumbs  []crumb  // the way to To
	Folders []crumb  // in To
	IsCut   bool     // it has more than those
	Readers audience // of To

	Asking    bool // the place is settled, and the readers are not
	Widens    bool // taking the folder's readers makes some file less secret
	NamesSeen bool // even if they keep their own, more people will see them there
}

func move(r *request) error {
	answer, entries, err := r.selection()
	if err != nil {
		return err
	}
	q := moveQuestion{question: question{Dir: r.name, Entries: entries}, To: r.destination()}
	target, err := r.t.LabelOf(q.To)
	q.Readers = r.audience(target)
	if err == nil && answer == moveHere {
		answer, err = r.weighMove(&q, target)
	}
	if err == nil && (answer == moveKeep || answer == moveAdopt) {
		if err := r.moveAll(entries, q.To, target, answer == moveAdopt); err != nil {
			return err
		}
		return r.finish(q.To, "moved")
	}
	if err == nil {
		err = r.listFolders(&q)
	}
	q.Crumbs = crumbsTo(q.To)
	if err != nil {
		q.Complaint = sentence(err)
		return showRefused(r, err, "move", "Move", q)
	}
	return show(r, "move", "Move", q)
}

// destination returns the folder that the form has come to: one that was clicked, or typed, or else the one shown before.
func (r *request) destination() string {
	if typed := r.Form.Get("typed"); typed != "" && !r.Form.Has("open") {
		return ns.Cleanname("/" + typed)
	}
	for _, field := range []string{"open", "to"} {
		if name, err := url.PathUnescape(r.Form.Get(field)); err == nil && name != "" {
			return ns.Cleanname("/" + name)
		}
	}
	return r.name
}

// weighMove returns moveKeep if the move changes nothing about who can read. Otherwise it makes q ask.
func (r *request) weighMove(q *moveQuestion, target label.Label) (answer string, _ error) {
	if q.To == r.name {
		return "", ns.ErrInvalid.With("that is where it is already; choose another folder")
	}
	here, err := r.t.LabelOf(r.name)
	if err != nil {
		return "", err
	}
	q.NamesSeen = widens(here, target)
	q.Asking = q.NamesSeen
	for _, e := range q.Entries {
		l, err := r.t.LabelOf(e.Path)
		if err != nil {
			return "", err
		}
		q.Widens = q.Widens || widens(l, target)
		q.Asking = q.Asking || l.Secrecy() != target.Secrecy()
	}
	if q.Asking {
		return "", nil
	}
	return moveKeep, nil
}

func (r *request) listFolders(q *moveQuestion) error {
	dir, err := r.t.Lookup(r.ctx, q.To)
	if err != nil {
		return taskfs.PathError(q.To, err)
	}
	defer dir.Close()
	if !dir.Qid().IsDir() {
		return taskfs.PathError(q.To, ns.ErrNotDir)
	}
	l, err := r.list(dir, view{By: "name", onlyDirs: true})
	for _, key := range l.keys {
		q.Folders = append(q.Folders, crumb{key.name, taskfs.Child(q.To, key.name)})
	}
	q.IsCut = l.total > len(l.keys)
	return taskfs.PathError(q.To, err)
}

// moveAll moves nothing if any name is taken.
func (r *request) moveAll(entries []entry, dir string, target label.Label, adopt bool) error {
	for _, e := range entries {
		to := taskfs.Child(dir, e.Name)
		if _, err := r.t.Stat(to); err == nil {
			return taskfs.PathError(to, ns.ErrExist)
		}
	}
	for _, e := range entries {
		if err := r.moveOne(e.Path, dir, target, adopt); err != nil {
			return err
		}
	}
	return nil
}

func (r *request) moveOne(from, dir string, target label.Label, adopt bool) error {
	own, err := r.t.LabelOf(from)
	if err != nil {
		return err
	}
	if !adopt || own == target {
		if err := r.renameTo(from, dir, path.Base(from)); !errors.Is(err, ns.ErrCrossDevice) {
			return err
		}
	}
	var failed firstError
	job := taskfs.Job(r.ctx, r.t)
	job.Report, job.Label = failed.report, &own
	if adopt {
		job.Label = &target
	}
	failed.report(job.Move(from, taskfs.Child(dir, path.Base(from))))
	return failed.err
}
