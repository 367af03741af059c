package web

// Renaming, moving, deleting and restoring. Package fileop does each, in a job.

import (
	"cmp"
	"net/http"
	"path"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
)

// A question is the content of a page that asks about some files.
type question struct {
	Dir     string
	Entries []entry
}

// Snapshot returns the name of the snapshot that the files are in.
func (q question) Snapshot() string {
	snapshot, _, _ := splitSnapshot(q.Dir)
	return snapshot
}

// Origin returns the folder that files in a snapshot come from. It is "/" for the places themselves.
func (q question) Origin() string {
	_, original, _ := splitSnapshot(q.Dir)
	return original
}

// onSelection returns the route of a form about the selected files: ask shows it, and act acts on it.
func onSelection(ask func(*request, question) error, act func(*request, []entry) error) route {
	get := func(r *request) error {
		if r.Method != http.MethodPost && !r.Form.Has("name") { // as when the Back button returns to a form that was posted
			return r.redirect(browseURL(r.name))
		}
		entries, err := r.selection()
		if err != nil {
			return cmp.Or(r.complaint, err)
		}
		return ask(r, question{r.name, entries})
	}
	post := func(r *request) error {
		entries, err := r.selection()
		if err != nil {
			return err
		}
		return act(r, entries)
	}
	return route{get: get, post: post}
}

// askAbout shows a form that needs only the selected files.
func askAbout(template, title string) func(*request, question) error {
	return func(r *request, q question) error { return show(r, template, title, q) }
}

func rename(r *request, entries []entry) error {
	if len(entries) != 1 {
		return refuse(http.StatusBadRequest, "Items are renamed one at a time. Go back, and select one.")
	}
	name, err := r.typedName("to")
	if err != nil {
		return err
	} else if name == entries[0].Name {
		return r.redirect(browseURL(r.name))
	}
	to := fileop.Child(r.name, name)
	return r.run(work{
		verb: verb{"Renaming", "renamed"}, entries: entries, dir: r.name,
		do: func(j *fileop.Job, e entry) error { return j.Move(e.Path, to) },
	})
}

func remove(r *request, entries []entry) error {
	return r.run(work{
		verb: verb{"Deleting", "deleted"}, entries: entries, dir: r.name, fileByFile: true,
		do: func(j *fileop.Job, e entry) error { return j.RemoveAll(e.Path) },
	})
}

func restore(r *request, entries []entry) error {
	snapshot, first, ok := splitSnapshot(entries[0].Path)
	if !ok {
		return refuse(http.StatusBadRequest, "Only what is in a snapshot can be restored. Look under Snapshots.")
	}
	into := path.Dir(first)
	w := work{verb: verb{"Restoring", "restored"}, entries: entries, dir: into, fileByFile: true, taken: "replace"}
	if into == "/" {
		w.dir = first
	}
	w.do = func(j *fileop.Job, e entry) error { return j.Restore(snapshot, fileop.Child(into, e.Name)) }
	return r.run(w)
}

// A moveQuestion asks where to move files.
type moveQuestion struct {
	question
	To      string
	Places  []crumb
	Crumbs  []crumb   // the way to To
	Folders []crumb   // in To
	IsCut   bool      // it has more than those
	Readers *audience // of what is put there; nil if the user can put nothing there
}

var errNotLasting = refuse(http.StatusBadRequest, "Files last only in Home, Shared and Public. Choose a folder in one of those.")

// destination returns the folder that the form has come to: one that was clicked, or typed, or else the one shown before.
func (r *request) destination() string {
	if typed := r.Form.Get("typed"); typed != "" && !r.Form.Has("open") {
		return parseWhere(typed)
	}
	return r.clickedFolder()
}

func (r *request) clickedFolder() string {
	if name := unescape(cmp.Or(r.Form.Get("open"), r.Form.Get("to"))); name != "" {
		return ns.Cleanname("/" + name)
	}
	return r.name
}

func askMove(r *request, asked question) error {
	q := moveQuestion{question: asked, To: r.clickedFolder(), Places: places}
	if !isInPlace(q.To) || !r.canList(q.To) {
		q.To = homeDir
	}
	dir, err := r.lookUpDir(q.To)
	if err != nil {
		return err
	}
	defer dir.Close()
	l, err := r.list(dir, &view{By: "name", Page: 1, onlyDirs: true})
	if err != nil {
		return err
	}
	moved := map[string]bool{}
	for _, e := range q.Entries {
		moved[e.Path] = true
	}
	for _, key := range l.keys {
		if name := fileop.Child(q.To, key.Name); !moved[name] && r.canList(name) {
			q.Folders = append(q.Folders, crumb{shown(key.Name), name})
		}
	}
	q.Crumbs, q.IsCut = crumbsTo(q.To), l.total > len(l.keys)
	if l, err := dir.CopyLabel(r.ctx, q.Entries[0].Name, q.Entries[0].label); err == nil && r.takesFiles(q.To, dir) {
		q.Readers = new(r.audience(l))
	}
	return show(r, "move", "Move", q)
}

func move(r *request, entries []entry) error {
	to := r.destination()
	if !isInPlace(to) {
		return errNotLasting
	} else if to == r.name {
		return refuse(http.StatusBadRequest, "That is where it is already. Choose another folder.")
	}
	dir, err := r.lookUpDir(to)
	if err != nil {
		return err
	}
	dir.Close()
	return r.run(work{
		verb: verb{"Moving", "moved"}, outcome: " to " + where(to), entries: entries, dir: to,
		do: func(j *fileop.Job, e entry) error { return j.Move(e.Path, fileop.Child(to, e.Name)) },
	})
}
