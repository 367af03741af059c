package web

// What all pages have in common, and how an error becomes one.

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

var (
	//go:embed pages/*.html
	pageFiles embed.FS
	//go:embed pages/style.css
	styleSheet string
	//go:embed pages/script.js
	script string
)

// pageAssets is the parsed pages, and the content policy under which they run.
type pageAssets struct {
	templates *template.Template
	policy    string
}

// assets is made at the first request, so that it costs the boot nothing. The style sheet and the script
// are written into each page, and the policy allows those two by their sums and nothing else.
var assets = sync.OnceValue(func() pageAssets {
	functions := template.FuncMap{
		"style":  func() template.CSS { return template.CSS(styleSheet) },
		"script": func() template.JS { return template.JS(script) },
		"path":   escapePath,
		"shown":  shown,
		"size":   roundSize,
		"iso":    func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
		"date":   func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") },
	}
	source := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return pageAssets{
		templates: template.Must(template.New("").Funcs(functions).ParseFS(pageFiles, "pages/*.html")),
		policy: "default-src 'none'; style-src " + source(styleSheet) + "; script-src " + source(script) +
			"; img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	}
})

// A frame is what stands around a page's own content.
type frame struct {
	Title    string
	Machine  string
	User     string // "" before a login
	IsOwner  bool
	Place    string // the part of the menu that the page belongs to
	Crumbs   []crumb
	Notice   string   // of what has just been done
	Warnings []string // for the owner
}

// A crumb is one step of the way to a file.
type crumb struct{ Name, Path string }

// A page is what a template is given.
type page[Content any] struct {
	frame
	Content Content
}

// notices are named in an address by a word, so that no link can make the page say something else.
var notices = map[string]string{
	"made": "The folder has been made.", "renamed": "Renamed.", "moved": "Moved.", "deleted": "Deleted.",
	"restored": "Restored from the snapshot.", "uploaded": "The upload is complete, and safe on the card.",
	"lock": "The store is locked.", "unlock": "The store is unlocked.", "snapshot": "The snapshot has been taken.",
	"update": "The update is installed, and starts at the next restart.",
}

func render[Content any](w http.ResponseWriter, status int, name string, p page[Content]) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	if assets().templates.ExecuteTemplate(w, name, p) != nil {
		panic(http.ErrAbortHandler) // so that half a page is not taken for all of it
	}
}

// show sends a page to a session.
func show[Content any](r *request, name, title string, content Content) error {
	render(r.w, http.StatusOK, name, page[Content]{r.frame(title), content})
	return nil
}

// showRefused is show for a form that is sent back because of err.
func showRefused[Content any](r *request, err error, name, title string, content Content) error {
	render(r.w, statusOf(err), name, page[Content]{r.frame(title), content})
	return nil
}

func (r *request) frame(title string) frame {
	f := frame{
		Title: title, Machine: r.server.sysname(), User: r.session.user, IsOwner: r.session.user == settings.Owner,
		Crumbs: crumbsTo(r.name), Notice: notices[r.URL.Query().Get("done")],
	}
	if f.IsOwner && (r.URL.Path == "/machine" || r.URL.Path == browseURL(homeDir)) {
		f.Warnings = r.warnings()
	}
	if r.URL.Path == "/machine" {
		f.Place, f.Crumbs = "/machine", nil
	} else if len(f.Crumbs) > 1 {
		f.Place = f.Crumbs[1].Path
	}
	return f
}

func crumbsTo(name string) []crumb {
	if name == "/" {
		return []crumb{{"All", "/"}}
	}
	return append(crumbsTo(path.Dir(name)), crumb{path.Base(name), name})
}

// shown returns a name as a page shows it. Characters that would reorder its letters are replaced too,
// so that no file can pass for another kind.
func shown(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Bidi_Control, r) {
			return utf8.RuneError
		}
		return r
	}, text.Printable(name))
}

// roundSize returns a number of bytes as people say it, such as "1.5 MiB".
func roundSize(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

// A failure is the content of the page that reports an error.
type failure struct {
	Sentence string
	Locked   bool
	Back     string // a folder to return to
}

// fail reports an error: as a page to someone who is browsing, and as a line of text to a program.
func (r *request) fail(err error) {
	if !strings.Contains(r.Header.Get("Accept"), "text/html") {
		http.Error(r.w, sentence(err), statusOf(err))
		return
	}
	f := failure{Sentence: sentence(err), Locked: errors.Is(err, ns.ErrLocked), Back: r.name}
	if strings.HasPrefix(r.URL.Path, "/browse/") || r.isFile(r.name) {
		f.Back = path.Dir(r.name)
	}
	title := "That did not work"
	if f.Locked {
		title = "The store is locked"
	}
	render(r.w, statusOf(err), "failure", page[failure]{r.frame(title), f})
}

func (r *request) isFile(name string) bool {
	st, err := r.t.Stat(name)
	return err == nil && !st.Mode.IsDir()
}

// sentence returns an error as a sentence, with the name of its file but not of the call that failed.
func sentence(err error) string {
	if named, ok := err.(*fs.PathError); ok {
		return shown(named.Path + ": " + withoutName(named).Error() + ".")
	}
	words := shown(err.Error())
	first, size := utf8.DecodeRuneInString(words)
	return string(unicode.ToUpper(first)) + words[size:] + "."
}

// withoutName returns the cause of an error about a file that the user did not name.
func withoutName(err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		return named.Err
	}
	return err
}

func statusOf(err error) int {
	switch ns.ErrnoOf(err) {
	case ns.ErrNotExist, ns.ErrNotDir:
		return http.StatusNotFound
	case ns.ErrPermission, ns.ErrNotPermitted, ns.ErrReadOnly:
		return http.StatusForbidden
	case ns.ErrLocked:
		return http.StatusLocked
	case ns.ErrExist, ns.ErrNotEmpty, ns.ErrIsDir, ns.ErrBusy, ns.ErrStale:
		return http.StatusConflict
	case ns.ErrInvalid, ns.ErrNameTooLong, ns.ErrUnsupported, ns.ErrCrossDevice, ns.ErrTooBig:
		return http.StatusBadRequest
	case ns.ErrNoSpace, ns.ErrQuota:
		return http.StatusInsufficientStorage
	case ns.ErrAgain, ns.ErrNoMemory, ns.ErrTooManyFiles:
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
