package web

// Choosing who can read and change something: the Share form, and the same choice for a new folder.

import (
	"errors"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/taskfs"
)

// A sharing is the choices of a form, which stand for a label.
type sharing struct {
	Who      string   // "private", "shared", "users" or "public"; for a new folder also "", which is as its parent
	Users    []string // with whom it can be shared
	Readers  []string // with whom it is
	Writers  []string // of those
	AllWrite bool     // with "users" and "public", all who can read can change it too
}

// sharingOf returns the choices that come nearest to l, or those that the user has already entered.
func (r *request) sharingOf(l *label.Label) sharing {
	users, _ := admin.Users(r.t)
	s := sharing{Users: slices.DeleteFunc(users, func(user string) bool { return user == r.session.user })}
	if form := r.PostForm; form.Has("who") || l == nil {
		s.Who, s.Readers, s.Writers, s.AllWrite = form.Get("who"), form["sharer"], form["writer"], form.Has("allwrite")
		return s
	}
	readers, writers := formulas(*l)
	s.Who, s.AllWrite = r.audience(*l).Kind, readers == writers && (readers == "anyone" || readers == label.UsersName)
	if readers == label.UsersName {
		s.Who = "users"
	}
	s.Readers, s.Writers = strings.Split(readers, "|"), strings.Split(writers, "|")
	return s
}

// label returns the label that the choices stand for.
func (s sharing) label(user string) (label.Label, error) {
	readers, writers := user, user
	switch s.Who {
	case "private":
	case "public", "users":
		if readers = "anyone"; s.Who == "users" {
			readers = label.UsersName
		}
		if s.AllWrite {
			writers = readers
		}
	case "shared":
		chosen := slices.Concat(s.Readers, s.Writers)
		if len(chosen) == 0 {
			return label.Label{}, refuse(http.StatusBadRequest, "Tick at least one person to share with, or choose “Only you”.")
		} else if slices.ContainsFunc(chosen, func(name string) bool { return !slices.Contains(s.Users, name) }) {
			return label.Label{}, fileop.ErrUnknownUser
		}
		readers, writers = strings.Join(append(chosen, user), "|"), strings.Join(append(slices.Clip(s.Writers), user), "|")
	default:
		return label.Label{}, refuse(http.StatusBadRequest, "Choose who can read it.")
	}
	l, err := label.Parse("read=" + readers + " write=" + writers)
	if err != nil {
		return l, refuse(http.StatusBadRequest, "That is too many people to name one by one. Choose fewer, or “All users”.")
	}
	return l, nil
}

// placeFor returns the place in which the readers of l look for their files.
func (r *request) placeFor(l label.Label) string {
	return map[string]string{"private": homeDir, "shared": sharedDir, "public": publicDir}[r.audience(l).Kind]
}

// within returns dir if all the readers of l can get to it, and otherwise the place where they can.
func (r *request) within(dir string, l label.Label) string {
	for _, step := range crumbsTo(dir) {
		if gate, err := r.t.LabelOf(step.Path); err != nil || !fileop.Covers(l, gate) {
			return r.placeFor(l)
		}
	}
	return dir
}

// A shareQuestion asks who is to have some files, or a new folder.
type shareQuestion struct {
	question
	Sharing sharing
	Parent  audience // of a new folder, if it is left as its parent
	Opens   bool     // it would be public in a folder that is not, and the user has yet to agree
}

// IsShared reports whether there is any sharing to stop.
func (q shareQuestion) IsShared() bool {
	return slices.ContainsFunc(q.Entries, func(e entry) bool { return e.Readers != nil && e.Readers.Kind != "private" })
}

func askShare(r *request, q question) error {
	return show(r, "share", "Share", shareQuestion{question: q, Sharing: r.sharingOf(&q.Entries[0].label)})
}

// share gives files new readers, and puts them where those will find them.
func share(r *request, entries []entry) error {
	choices := r.sharingOf(nil)
	if r.answer() == "stop" {
		choices.Who = "private"
	}
	l, err := choices.label(r.session.user)
	if err != nil {
		return err
	} else if !isInPlace(r.name) {
		return errNotLasting
	}
	w := work{verb: verb{"Sharing", "shared"}, entries: entries, label: &l, dir: r.within(r.name, l)}
	if r.name == placeOf(r.name).Path {
		w.dir = r.placeFor(l)
	}
	if choices.Who == "private" {
		w.verb = verb{"Making private", "made private"}
	}
	w.outcome = ". Who can read: " + r.audience(l).InSentence() + ". Where: " + where(w.dir)
	for _, e := range entries {
		if e.label.Secret() && !l.Secret() {
			w.exposed = append(w.exposed, fileop.Exposure{Name: e.Path, From: e.label, To: l})
		}
	}
	w.do = func(j *fileop.Job, e entry) error {
		if e.Dir() == w.dir {
			return j.Relabel(e.Path, l)
		}
		return j.Move(e.Path, fileop.Child(w.dir, e.Name))
	}
	return r.run(w)
}

func askFolder(r *request) error {
	dir, err := r.lookUpDir(r.name)
	if err != nil {
		return err
	}
	defer dir.Close()
	inherited, err := dir.NewLabel(r.ctx, "")
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	q := shareQuestion{question: question{Dir: r.name}, Sharing: r.sharingOf(nil), Parent: r.audience(inherited)}
	q.Opens = q.Sharing.Who == "public" && dir.Label().Secret()
	return show(r, "mkdir", "New folder", q)
}

func makeFolder(r *request) error {
	name, err := r.typedName("folder")
	if err != nil {
		return err
	}
	dir, chosen := r.name, (*label.Label)(nil)
	if choices := r.sharingOf(nil); choices.Who != "" {
		l, err := choices.label(r.session.user)
		if err != nil {
			return err
		}
		if parent, _ := r.t.LabelOf(dir); parent.Secret() && !l.Secret() && r.answer() != "public" {
			return askFolder(r)
		}
		dir, chosen = r.within(dir, l), &l
	}
	if _, err := r.lookUp(dir); err != nil { // a folder that has gone meanwhile is not to come back
		return err
	}
	name = path.Join(dir, name)
	job := taskfs.Job(r.ctx, r.t)
	job.Label = chosen
	if err := job.MakeDirs(name); err != nil && !errors.Is(err, ns.ErrNotDir) {
		return err
	} else if job.Result().Files == 0 {
		return taskfs.PathError(name, ns.ErrExist)
	}
	return r.finish(browseURL(dir), "Made the folder “%s” in %s.", titleOf(name), where(dir))
}
