package web

// Making a folder, which is when a user chooses who can read.

import (
	"io/fs"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// A folderForm is the form for a new folder, as far as it has been filled in.
type folderForm struct {
	question
	Who        string   // "private", "shared" or "public"
	Users      []string // with whom it can be shared
	Sharers    []string // with whom it is to be
	OnlyReads  bool     // the others may not change it
	Parent     audience
	MustWiden  bool // it would be less secret than the folder that it is in, and the user has yet to agree
	NewReaders audience
}

// IsSharer is for the template.
func (f folderForm) IsSharer(user string) bool { return slices.Contains(f.Sharers, user) }

func makeFolder(r *request) error {
	answer, err := r.parseForm()
	if err != nil {
		return err
	}
	parent, err := r.t.LabelOf(r.name)
	if err != nil {
		return err
	}
	form := folderForm{question: question{Dir: r.name}, Who: "private", Users: r.otherUsers(), Parent: r.audience(parent)}
	if answer == "" {
		return show(r, "mkdir", "New folder", form)
	}
	form.Typed, form.Who = r.PostForm.Get("folder"), r.PostForm.Get("who")
	form.Sharers, form.OnlyReads = r.PostForm["sharer"], r.PostForm.Has("onlyreads")
	l, err := form.label(r.session.user)
	if err == nil {
		err = ns.CheckName(form.Typed)
	}
	// The answer repeats the label that was agreed to, so a form that is changed afterwards is asked about again.
	if err == nil && widens(parent, l) && answer != l.String() {
		form.MustWiden, form.NewReaders = true, r.audience(l)
		return show(r, "mkdir", "New folder", form)
	}
	if err == nil {
		err = r.t.MakeLabeled(taskfs.Child(r.name, form.Typed), fs.ModeDir|0o755, l)
	}
	if err != nil {
		form.Complaint = sentence(err)
		return showRefused(r, err, "mkdir", "New folder", form)
	}
	return r.finish(r.name, "made")
}

// label returns the label that the form's choices stand for.
func (f folderForm) label(user string) (label.Label, error) {
	readers := user
	switch f.Who {
	case "private":
	case "public":
		readers = "anyone"
	case "shared":
		if len(f.Sharers) == 0 {
			return label.Label{}, ns.ErrInvalid.With("choose at least one user to share with")
		}
		for _, sharer := range f.Sharers {
			if !slices.Contains(f.Users, sharer) {
				return label.Label{}, ns.ErrInvalid.With("there is no user called %.40q", sharer)
			}
			readers += "|" + sharer
		}
	default:
		return label.Label{}, ns.ErrInvalid.With("choose who can read the folder")
	}
	writers := readers
	if f.OnlyReads {
		writers = user
	}
	l, err := label.Parse("read=" + readers + " write=" + writers)
	if err != nil {
		return l, ns.ErrInvalid.With("%v", err)
	}
	return l, nil
}

func (r *request) otherUsers() []string {
	list, _ := r.t.ReadFile(advice.UsersFile)
	users := slices.DeleteFunc(strings.Fields(string(list)), func(user string) bool { return user == r.session.user })
	slices.Sort(users)
	return users
}
