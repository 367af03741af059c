package web

// What all pages have in common, and how an error becomes one.

import (
	"bufio"
	"crypto/rand"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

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
		"count":  count,
		"where":  where,
		"token":  rand.Text,
		"has":    slices.Contains[[]string],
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
	Title     string
	Machine   string
	User      string // "" before a login
	IsOwner   bool
	Menu      []screen
	Here      string // the address of the screen that the page belongs to
	Crumbs    []crumb
	Notices   []notice
	Complaint string     // why the form on the page was refused
	Form      url.Values // what was entered in it
}

// A notice says what has just been done, or what needs attention.
type notice struct {
	Kind    string // "notice", "warning" or "complaint", for its colour
	Text    string
	Details []string
	Link    screen // where to go about it, if anywhere
}

// A page is what a template is given.
type page[Content any] struct {
	frame
	Content Content
}

func render[Content any](w http.ResponseWriter, status int, name string, p page[Content]) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	buffered := bufio.NewWriterSize(w, 16<<10) // a whole record of TLS
	if assets().templates.ExecuteTemplate(buffered, name, p) != nil || buffered.Flush() != nil {
		panic(http.ErrAbortHandler) // so that half a page is not taken for all of it
	}
}

// show sends a session the page of the template name, with any warnings above its content.
func show[Content any](r *request, name, title string, content Content, warnings ...notice) error {
	f, status := r.frame(title), http.StatusOK
	f.Notices = append(f.Notices, warnings...)
	if r.complaint != nil {
		why := explain(r.complaint)
		f.Complaint, status = why.words, why.status
	}
	render(r.w, status, name, page[Content]{f, content})
	return nil
}

// frame takes the notices that wait for the user, so each is shown once, and never again by the Back button.
func (r *request) frame(title string) frame {
	f := frame{Title: title, Machine: r.server.sysname(), User: r.session.user, IsOwner: r.isOwner(), Form: r.Form}
	if r.Method != http.MethodHead {
		f.Notices = r.server.jobs.notices(r)
		if n := r.session.notice.Swap(nil); n != nil {
			f.Notices = append(f.Notices, *n)
		}
		if r.URL.Path != "/recovery" {
			r.session.recoveryCode.Store(nil)
		}
	}
	if r.PathValue("name") != "" {
		f.Crumbs = crumbsTo(r.name)
	}
	for _, s := range menu {
		if _, err := r.t.Stat(s.needs); errors.Is(err, ns.ErrNotExist) {
			continue
		}
		f.Menu = append(f.Menu, s)
		if isWithin(r.URL.Path, s.URL) || len(f.Crumbs) > 0 && f.Crumbs[0].Path == s.needs {
			f.Here = s.URL
		}
	}
	return f
}

// wantsPage reports whether a person is browsing, as against a program that is asking.
func wantsPage(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }

// fail reports an error: as a page to someone who is browsing, and as a line of text to a program.
func (r *request) fail(err error) {
	if !wantsPage(r.Request) {
		why := explain(err)
		http.Error(r.w, why.words, why.status)
		return
	}
	r.complaint = err
	if errors.Is(err, ns.ErrLocked) {
		if r.Method == http.MethodGet { // nothing has been left undone, and the page itself says the rest
			r.complaint = refuse(http.StatusLocked, "")
		}
		show(r, "unlock", "The store is locked", r.unlockForm(askedFor(r.Request)))
		return
	}
	back := r.name
	if strings.HasPrefix(r.URL.Path, "/browse/") {
		back = path.Dir(back)
	}
	for back != "/" && !r.canList(back) {
		back = path.Dir(back)
	}
	if back == "/" {
		back = homeDir
	}
	show(r, "failure", "That did not work", back)
}

func (r *request) canList(name string) bool {
	st, err := r.t.Stat(name)
	return err == nil && st.Mode.IsDir() && !st.Hidden
}
