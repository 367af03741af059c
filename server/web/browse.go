package web

// The pages that show a folder and a file.

import (
	"io"
	"io/fs"
	"path"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// maxPreview is how much of a text is shown on its page.
const maxPreview = 64 << 10

// An entry is a file as the pages describe it.
type entry struct {
	Name, Path string
	Kind       string // "folder", "link", "special", "picture" or "file"
	Readers    *audience
	Size       int64
	Time       time.Time // zero if the file cannot be looked at
	InSnapshot bool      // so it can be restored, and not changed
}

// IsDir is for the templates.
func (e entry) IsDir() bool { return e.Kind == "folder" }

// HasBytes reports whether there is anything to download.
func (e entry) HasBytes() bool { return e.Kind == "file" || e.Kind == "picture" }

// Dir returns the name of the folder that holds the file.
func (e entry) Dir() string { return path.Dir(e.Path) }

// CanRestore reports whether the file is something that a snapshot has kept.
func (e entry) CanRestore() bool {
	_, _, ok := splitSnapshot(e.Path)
	return ok
}

// describe says what can be learnt of a file. If its fid is nil, that is only its name and whether it is a folder.
func (r *request) describe(name string, isDir bool, file *kernel.Fid) entry {
	e := entry{Name: path.Base(name), Path: name, Kind: "file", InSnapshot: strings.HasPrefix(name+"/", dumpDir+"/")}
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
	e.Readers = new(r.audience(file.Label()))
	if st, err := file.Stat(r.ctx); err == nil && !st.Hidden {
		e.Size, e.Time = st.Size, st.Mtime
		if st.Mode&(fs.ModeNamedPipe|fs.ModeSocket) != 0 {
			e.Kind = "special"
		}
	}
	return e
}

func browse(r *request) error {
	file, err := r.t.Lookup(r.ctx, r.name)
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	defer file.Close()
	if file.Qid().IsDir() {
		return showFolder(r, file)
	}
	return showFile(r, file)
}

// A folderPage is one page of a folder's entries.
type folderPage struct {
	entry
	View               view
	Entries            []entry
	First, Last, Total int    // counted from 1
	Previous, Next     string // the queries of the pages around it, if there are any
	Room               int64  // for new files, or -1 if that is not known
}

func showFolder(r *request, dir *kernel.Fid) error {
	v, err := parseView(r.URL.Query())
	if err != nil {
		return err
	}
	l, err := r.list(dir, v)
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	if len(l.keys) == 0 && v.edge != nil { // what was on this page has gone
		return r.redirect(browseURL(r.name))
	}
	p := folderPage{entry: r.describe(r.name, true, dir), View: v, First: l.earlier + 1, Last: l.earlier + len(l.keys), Total: l.total, Room: -1}
	for _, key := range l.keys {
		file, _ := dir.Walk(r.ctx, key.name)
		p.Entries = append(p.Entries, r.describe(taskfs.Child(r.name, key.name), key.isDir, file))
		if file != nil {
			file.Close()
		}
	}
	if p.First > 1 {
		p.Previous = v.query("before", l.keys[0])
	}
	if p.Last < p.Total {
		p.Next = v.query("after", l.keys[len(l.keys)-1])
	}
	if space, err := dir.Space(r.ctx); err == nil && space.Total > 0 {
		p.Room = space.Avail
	}
	return show(r, "folder", titleOf(r.name), p)
}

// titleOf returns what the menu calls a folder, or else its own name.
func titleOf(name string) string {
	titles := map[string]string{"/": "All files", homeDir: "Home", "/store": "Store", dumpDir: "Snapshots"}
	if title, ok := titles[name]; ok {
		return title
	}
	return shown(path.Base(name))
}

// A filePage shows one file, with a preview if it is a picture or a text.
type filePage struct {
	entry
	Text   string
	IsText bool
	IsCut  bool   // there is more than Text
	Target string // of a symbolic link
	Leads  string // the name that Target stands for
}

func showFile(r *request, file *kernel.Fid) (err error) {
	p := filePage{entry: r.describe(r.name, false, file)}
	switch {
	case p.Kind == "link":
		p.Target, err = file.Readlink(r.ctx)
		p.Leads = ns.Cleanname(p.Target)
		if !path.IsAbs(p.Target) {
			p.Leads = taskfs.Child(p.Dir(), p.Target)
		}
	case p.Time.IsZero(): // to open it gives the reason
		err = r.preview(file, &p)
	case p.Kind == "file" && p.Size > 0 && file.Qid().Type&ns.QTObserved == 0:
		err = r.preview(file, &p)
	}
	if err != nil {
		return taskfs.PathError(r.name, err)
	}
	return show(r, "file", titleOf(r.name), p)
}

// preview fills in the start of a file, if that is text.
func (r *request) preview(file *kernel.Fid, p *filePage) error {
	f, err := file.Open(r.ctx, ns.ORead)
	if err != nil {
		return err
	}
	defer f.Close()
	start := make([]byte, min(p.Size, maxPreview))
	n, err := fileReader{r.ctx, f}.ReadAt(start, 0)
	if err != nil && err != io.EOF {
		return withoutName(err)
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
