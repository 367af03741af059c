package web

// The pages that show a folder, what a search finds, and a file.

import (
	"cmp"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/taskfs"
)

// maxPreview is how much of a text is shown on its page.
const maxPreview = 64 << 10

// An entry is a file as the pages describe it.
type entry struct {
	Name, Path string
	Kind       string    // "folder", "link", "special", "picture" or "file"
	Readers    *audience // nil for a snapshot itself, whose files each have their own
	Size       int64
	Time       time.Time // zero if the file cannot be looked at
	Can        []string  // of "open", "change", "share" and "restore": the controls that are of use
	label      label.Label
}

// IsDir is for the templates.
func (e entry) IsDir() bool { return e.Kind == "folder" }

// HasBytes reports whether there is anything to download.
func (e entry) HasBytes() bool { return e.Kind == "file" || e.Kind == "picture" }

// Dir returns the name of the folder that holds the file.
func (e entry) Dir() string { return path.Dir(e.Path) }

// Title returns what the pages call the file.
func (e entry) Title() string { return titleOf(e.Path) }

// describe says what can be learnt of a file. If its fid is nil, that is only its name and whether it is a folder.
func (r *request) describe(name string, isDir bool, file *kernel.Fid) entry {
	e := entry{Name: path.Base(name), Path: name, Kind: "file"}
	if isDir {
		e.Kind = "folder"
	} else if pictureType(name) != "" {
		e.Kind = "picture"
	}
	if file == nil {
		return e
	}
	if file.Qid().Kind() == fs.ModeSymlink {
		e.Kind = "link"
	}
	e.label = file.Label()
	_, _, isKept := splitSnapshot(name)
	if isKept || !isWithin(name, dumpDir) {
		e.Readers = new(r.audience(e.label))
	}
	st, err := file.Stat(r.ctx)
	if err == nil && !st.Hidden {
		e.Size, e.Time = st.Size, st.Mtime
		if st.Mode&(fs.ModeNamedPipe|fs.ModeSocket) != 0 {
			e.Kind = "special"
		}
	}
	can := func(what string, holds bool) {
		if holds {
			e.Can = append(e.Can, what)
		}
	}
	removable := !isWithin(name, dumpDir) && file.MayRemove(r.ctx) == nil
	can("open", !st.Hidden)
	can("change", removable)
	can("share", removable && !st.Hidden && isInPlace(name) && r.t.MayWrite(e.label) == nil)
	can("restore", isKept && !st.Hidden && r.t.MayWrite(e.label) == nil)
	return e
}

// lookUp describes the file that has a name.
func (r *request) lookUp(name string) (entry, error) {
	file, err := r.t.Lookup(r.ctx, name)
	if err != nil {
		return entry{}, taskfs.PathError(name, err)
	}
	defer file.Close()
	return r.describe(name, file.Qid().IsDir(), file), nil
}

func (r *request) lookUpDir(name string) (*kernel.Fid, error) {
	dir, err := r.t.Lookup(r.ctx, name)
	if err == nil && !dir.Qid().IsDir() {
		dir.Close()
		err = ns.ErrNotDir
	}
	return dir, taskfs.PathError(name, err)
}

func browse(r *request) error {
	if r.name == dumpDir {
		return showSnapshots(r)
	}
	v, err := parseView(r.Form)
	if err != nil {
		return err
	}
	file, err := r.t.Lookup(r.ctx, r.name)
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	defer file.Close()
	if file.Qid().IsDir() {
		return showFolder(r, file, v)
	}
	return showFile(r, file, v)
}

// search shows what lies under a folder and has all the words of the field q in its name.
func search(r *request) error {
	v, err := parseView(r.Form)
	if err != nil {
		return err
	}
	if strings.TrimSpace(v.Sought) == "" && !v.OnlyPublic {
		return r.redirect(browseURL(r.name))
	}
	dir, err := r.lookUpDir(r.name)
	if err != nil {
		return err
	}
	defer dir.Close()
	v.IsSearch = true
	return showFolder(r, dir, v)
}

// A folderPage is one page of a folder's entries.
type folderPage struct {
	entry
	View               *view
	Entries            []entry
	Offers             []string  // what can be done with at least one of them
	First, Last, Total int       // counted from 1
	Pages              int       // how many there are
	Unreadable         int       // folders that a search could not look in
	NewReaders         *audience // of a file that is put here; nil if the page offers no way to
	Room               int64
}

// Turn returns the query of the page that lies so many further on, or "" if there is none.
func (p folderPage) Turn(by int) string {
	if page := p.View.Page + by; 1 <= page && page <= p.Pages {
		return cmp.Or(p.View.Query(page), "?")
	}
	return ""
}

func showFolder(r *request, dir *kernel.Fid, v *view) error {
	l, err := r.list(dir, v)
	if err != nil {
		return err
	}
	p := folderPage{entry: r.describe(r.name, true, dir), View: v, Total: l.total, Unreadable: l.unreadable}
	p.Pages = max((l.total+pageSize-1)/pageSize, 1)
	if v.Page > p.Pages {
		return r.redirect(r.URL.EscapedPath() + v.Query(p.Pages))
	}
	p.First = (v.Page-1)*pageSize + 1
	p.Last = p.First + len(l.keys) - 1
	for _, key := range l.keys {
		e, err := r.lookUp(fileop.Child(r.name, key.Name))
		if err != nil {
			e = r.describe(fileop.Child(r.name, key.Name), key.isDir, nil)
		}
		p.Entries, p.Offers = append(p.Entries, e), append(p.Offers, e.Can...)
	}
	if v.IsSearch {
		return show(r, "folder", "Search in "+p.Title(), p)
	}
	if r.takesFiles(r.name, dir) {
		l, _ := dir.NewLabel(r.ctx, "")
		p.NewReaders, p.Room = new(r.audience(l)), r.room().Avail
	}
	return show(r, "folder", p.Title(), p, r.folderWarnings(p.Entries)...)
}

// takesFiles reports whether the user can put files in a folder, and they would last there.
func (r *request) takesFiles(name string, dir *kernel.Fid) bool {
	return isInPlace(name) && r.t.MayWrite(dir.Label()) == nil
}

// room returns the one account of the store's space that every page gives.
func (r *request) room() ns.Space {
	space, err := taskfs.Space(r.ctx, r.t, homeDir)
	if err != nil {
		space, _ = taskfs.Space(r.ctx, r.t, publicDir)
	}
	return space
}

func (r *request) folderWarnings(entries []entry) (warnings []notice) {
	if r.name == homeDir {
		warnings = r.storeWarnings()
	}
	isExposed := isWithin(r.name, homeDir) && slices.ContainsFunc(entries, func(e entry) bool { return e.Readers != nil && !e.label.Secret() })
	if r.name == homeDir && !isExposed {
		list, _ := r.t.ReadFile("/dev/exposed")
		isExposed = len(list) > 0
	}
	if isExposed {
		warnings = append(warnings, notice{
			Kind: "warning", Text: "Some things in Home are public: whoever has the card can read them, even with no passphrase. Use Share to make each of them private.",
			Link: screen{Title: "Show them", URL: "/search" + homeDir + "?public=1"},
		})
	}
	if isWithin(r.name, "/tmp") {
		warnings = append(warnings, notice{Kind: "warning", Text: "What is here is lost when the machine stops. Move it to Home to keep it."})
	}
	return warnings
}

// A filePage shows one file, with a preview if it is a picture or a text.
type filePage struct {
	entry
	View   *view
	Around neighbours
	Text   string
	IsText bool
	IsCut  bool   // there is more than Text
	Target string // of a symbolic link
	Leads  string // the name that Target stands for, unless it is not safe to follow
}

func showFile(r *request, file *kernel.Fid, v *view) (err error) {
	p := filePage{entry: r.describe(r.name, false, file), View: v}
	switch {
	case p.Kind == "link":
		p.Target, err = file.Readlink(r.ctx)
		if _, distrust := file.Follow(r.ctx); distrust == nil && path.IsAbs(p.Target) {
			p.Leads = ns.Cleanname(p.Target)
		} else if distrust == nil {
			p.Leads = fileop.Child(p.Dir(), p.Target)
		}
	case p.Time.IsZero(): // to open it gives the reason
		err = r.preview(file, &p)
	case p.Kind == "file" && p.Size > 0 && file.Qid().Type&ns.QTObserved == 0:
		err = r.preview(file, &p)
	}
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	if dir, err := r.lookUpDir(p.Dir()); err == nil {
		defer dir.Close()
		p.Around, _ = r.neighboursOf(dir, p.Name, v) // the file is worth showing without them
	}
	return show(r, "file", p.Title(), p)
}

// preview fills in the start of a file, if that is text.
func (r *request) preview(file *kernel.Fid, p *filePage) error {
	f, err := file.Open(r.ctx, ns.ORead)
	if err != nil {
		return err
	}
	defer f.Close()
	start := make([]byte, min(p.Size, maxPreview))
	n, err := f.ReadAt(start, 0)
	if err != nil && err != io.EOF {
		return admin.Cause(err)
	}
	p.IsCut = p.Size > maxPreview
	content, err := text.Normalize(start[:n])
	if err != nil || strings.ContainsRune(content, 0) {
		return nil
	}
	// A few bad bytes are a character that was cut in two, or an old code page. Many are not text at all.
	p.Text = strings.ToValidUTF8(content, string(utf8.RuneError))
	p.IsText = strings.Count(p.Text, string(utf8.RuneError)) <= 1+len(content)/8
	return nil
}
