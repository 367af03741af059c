package web

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

const linkPath = "/login/"

// requestCost is what a request is taken to use: a buffer for a file's bytes, or a page of names.
const requestCost = 8 * limits.GoroutineCost

// A handler answers a request of a session. If it returns an error, it has sent nothing.
type handler func(*request) error

// A route has a handler for each method that an address takes. Where there is a form, get shows it and post
// acts on it; form.go says how the two work together.
type route struct{ get, post, put handler }

// userRoutes are the addresses that need a session.
var userRoutes = map[string]route{
	"/{$}":               {get: func(r *request) error { return r.redirect(browseURL(homeDir)) }},
	"/browse/{name...}":  {get: browse},
	"/search/{name...}":  {get: search},
	"/files/{name...}":   {get: download, put: upload},
	"/zip/{name...}":     {get: downloadZip, post: downloadZip},
	"/settle":            {post: settleUpload},
	"/mkdir/{name...}":   {get: askFolder, post: makeFolder},
	"/rename/{name...}":  onSelection(askAbout("rename", "Rename"), rename),
	"/move/{name...}":    onSelection(askMove, move),
	"/share/{name...}":   onSelection(askShare, share),
	"/delete/{name...}":  onSelection(askAbout("delete", "Delete?"), remove),
	"/restore/{name...}": onSelection(askAbout("restore", "Restore?"), restore),
	"/job/{name...}":     {get: showJob, post: stopJob},
	"/snapshots":         {get: showSnapshots, post: ownersOnly(changeSnapshots)},
	"/keys":              {get: showKeys, post: changeKeys},
	"/account":           {get: showAccount, post: changeAccount},
	"/recovery":          {get: showRecoveryCode},
	"/unlock":            {get: askUnlock, post: unlock},
	"/logout":            {post: logOut},

	"/machine":      {get: ownersOnly(showMachine), post: ownersOnly(changeMachine)},
	"/users":        {get: ownersOnly(showUsers), post: ownersOnly(addUser)},
	"/users/{user}": {get: ownersOnly(showAccount), post: ownersOnly(changeAccount)},
	"/backup":       {get: ownersOnly(downloadBackup)},
	"/update":       {put: ownersOnly(installUpdate)},
}

// A screen is an entry of the menu. It is shown to those whose namespace has the file that it needs.
type screen struct{ Title, URL, needs string }

var menu = []screen{
	{"Home", browseURL(homeDir), homeDir},
	{"Shared", browseURL(sharedDir), sharedDir},
	{"Public", browseURL(publicDir), publicDir},
	{"Keys", "/keys", settings.KeyringDir},
	{"Snapshots", "/snapshots", dumpDir},
	{"Users", "/users", admin.StoreControl},
	{"Machine", "/machine", admin.StoreStatus},
}

// routes returns the handler of every address.
func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+linkPath+"{token}", s.logInByLink)
	mux.HandleFunc("/login", s.door(s.logInByPassphrase))
	mux.HandleFunc("/setup", s.door(s.setUp))
	missing := func(*request) error { return refuse(http.StatusNotFound, "There is no such page.") }
	mux.Handle("/", s.forSession(route{missing, missing, missing}))
	for pattern, route := range userRoutes {
		mux.Handle(pattern, s.forSession(route))
	}
	return mux
}

// A request is an HTTP request together with the task that is to make its calls.
type request struct {
	*http.Request
	w         http.ResponseWriter
	server    *Server
	session   *session
	t         *kernel.Task
	ctx       context.Context // ends with the session, and unless a form is being acted on, when the client leaves
	name      string          // the file that the address names, from the root of the namespace
	complaint error           // why the form that is being shown again was refused
}

// forSession serves a route to a client that has a session, and shows any other the form to log in.
func (s *Server) forSession(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, from *http.Request) {
		if !allows(w, from, rt.methods()...) {
			return
		}
		session := s.sessionOf(from)
		if session == nil {
			s.turnAway(w, from)
			return
		}
		ctx, done := s.sessions.use(from.Context(), session)
		defer done()
		r := &request{Request: from, w: w, server: s, session: session, t: session.task, ctx: ctx, name: ns.Cleanname("/" + from.PathValue("name"))}
		if !session.memory.Take(requestCost) {
			w.Header().Set("Retry-After", "1")
			r.fail(ns.ErrAgain)
			return
		}
		defer session.memory.Give(requestCost)
		defer connectionOf(from).work()()
		var err error
		if r.Method != http.MethodPost { // so that the body of a PUT is never taken for a form
			r.Form = r.URL.Query()
		}
		switch r.Method {
		case http.MethodPut:
			err = r.refuseBody(rt.put(r))
		case http.MethodPost:
			err = r.submit(rt)
		default:
			err = rt.get(r)
		}
		if err != nil {
			r.fail(err)
		}
	}
}

func (rt route) methods() (methods []string) {
	if rt.get != nil {
		methods = append(methods, "GET", "HEAD")
	}
	if rt.post != nil {
		methods = append(methods, "POST")
	}
	if rt.put != nil {
		methods = append(methods, "PUT")
	}
	return methods
}

// allows reports whether a request has one of the methods. If not, it has answered as RFC 9110 asks.
func allows(w http.ResponseWriter, r *http.Request, methods ...string) bool {
	if slices.Contains(methods, r.Method) {
		return true
	}
	list := strings.Join(append(methods, "OPTIONS"), ", ")
	w.Header().Set("Allow", list)
	switch r.Method {
	case "OPTIONS":
		w.WriteHeader(http.StatusNoContent)
	case "GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "CONNECT", "TRACE":
		http.Error(w, "This address takes only "+list+".", http.StatusMethodNotAllowed)
	default:
		http.Error(w, "This machine does not know that method.", http.StatusNotImplemented)
	}
	return false
}

func (r *request) isOwner() bool { return r.session.user == settings.Owner }

// ownersOnly gives other users a plain refusal. The kernel would refuse them anyway, but in other words.
func ownersOnly(h handler) handler {
	return func(r *request) error {
		if !r.isOwner() {
			return errOwnersOnly
		}
		return h(r)
	}
}

func (r *request) redirect(to string) error {
	http.Redirect(r.w, r.Request, to, http.StatusSeeOther)
	return nil
}

// escapePath writes a file's name as the path of an address. Any bytes survive that, in a form's field too.
func escapePath(name string) string {
	elements := strings.Split(name, "/")
	for i, element := range elements {
		elements[i] = url.PathEscape(element)
	}
	return strings.Join(elements, "/")
}

// unescape undoes escapePath. It returns "" for what that cannot have written.
func unescape(field string) string {
	name, _ := url.PathUnescape(field)
	return name
}

func browseURL(name string) string { return "/browse" + escapePath(name) }
