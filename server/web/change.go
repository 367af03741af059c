package web

// Renaming, deleting and restoring.

import (
	"path"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
	"github.com/kyu-os/kyu/server/taskfs/restore"
)

const dumpDir = "/dump"

// A question is the content of a page that asks about some files.
type question struct {
	Dir       string
	Entries   []entry
	Typed     string // what the user has entered so far
	Complaint string // about that
}

func rename(r *request) error {
	answer, entries, err := r.selection()
	if err != nil {
		return err
	}
	if len(entries) != 1 {
		return ns.ErrInvalid.With("files are renamed one at a time")
	}
	q := question{Dir: r.name, Entries: entries, Typed: shown(entries[0].Name)}
	if answer == "" {
		return show(r, "rename", "Rename", q)
	}
	q.Typed = r.PostForm.Get("to")
	if q.Typed != entries[0].Name {
		err = r.renameTo(entries[0].Path, r.name, q.Typed)
	}
	if err != nil {
		q.Complaint = sentence(err)
		return showRefused(r, err, "rename", "Rename", q)
	}
	return r.finish(r.name, "renamed")
}

// renameTo gives a file a name in dir, and never replaces another.
func (r *request) renameTo(from, dir, name string) error {
	if err := ns.CheckName(name); err != nil {
		return err
	}
	file, err := r.t.Lookup(r.ctx, from)
	if err != nil {
		return taskfs.PathError(from, err)
	}
	defer file.Close()
	into, err := r.t.Lookup(r.ctx, dir)
	if err != nil {
		return taskfs.PathError(dir, err)
	}
	defer into.Close()
	return taskfs.PathError(taskfs.Child(dir, name), file.Rename(r.ctx, into, name, 0))
}

func remove(r *request) error {
	answer, entries, err := r.selection()
	if err != nil {
		return err
	}
	if answer == "" {
		return show(r, "delete", "Delete", question{Dir: r.name, Entries: entries})
	}
	var failed firstError
	for _, e := range entries {
		failed.report(taskfs.RemoveAll(r.ctx, r.t, e.Path, failed.report))
	}
	if failed.err != nil {
		return failed.err
	}
	return r.finish(r.name, "deleted")
}

// splitSnapshot takes apart a name such as /dump/monday/home/notes.
func splitSnapshot(name string) (snapshot, original string, ok bool) {
	inside, ok := strings.CutPrefix(name, dumpDir+"/")
	snapshot, original, _ = strings.Cut(inside, "/")
	return snapshot, "/" + original, ok && original != ""
}

// A restoreQuestion asks before files are brought back.
type restoreQuestion struct {
	question
	Snapshot    string
	Into        string
	Exposed     []exposure
	MoreExposed int
}

// maxExposures is how many such files a question names. It counts the rest.
const maxExposures = 20

// An exposure is a file that a change would let more people read.
type exposure struct {
	Name     string
	From, To audience
}

func restoreFromSnapshot(r *request) error {
	answer, entries, err := r.selection()
	if err != nil {
		return err
	}
	snapshot, first, ok := splitSnapshot(entries[0].Path)
	if !ok {
		return ns.ErrInvalid.With("only what is in a snapshot can be restored")
	}
	q := restoreQuestion{question: question{Dir: r.name, Entries: entries}, Snapshot: snapshot, Into: path.Dir(first)}
	if answer == "" {
		return show(r, "restore", "Restore", q)
	}
	// Such a file can lie at any depth, so it is passed over when it is met, and asked about afterwards.
	consent := func(name string, present, old label.Label) bool {
		if answer == "expose" {
			return true
		}
		if len(q.Exposed) < maxExposures {
			q.Exposed = append(q.Exposed, exposure{name, r.audience(present), r.audience(old)})
		} else {
			q.MoreExposed++
		}
		return false
	}
	var failed firstError
	for _, e := range entries {
		failed.report(restore.Restore(r.ctx, r.t, snapshot, taskfs.Child(q.Into, e.Name), failed.report, consent))
	}
	if failed.err != nil {
		return failed.err
	}
	if len(q.Exposed) > 0 {
		return show(r, "restore", "Restore", q)
	}
	return r.finish(q.Into, "restored")
}
