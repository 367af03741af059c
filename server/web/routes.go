package web

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	homeDir  = "/home"
	linkPath = "/login/"
)

// requestCost is what a request is taken to use: a buffer for a file's bytes, or a page of names.
const requestCost = 8 * limits.GoroutineCost

// A handler answers a request of a session. If it returns an error, it has sent nothing.
type handler func(*request) error

// userRoutes are the addresses that need a session. Those that change something ask first,
// and act only on a POST that carries the answer.
var userRoutes = map[string]handler{
	"GET /{$}":              func(r *request) error { return r.redirect(browseURL(homeDir)) },
	"GET /browse/{name...}": browse,
	"GET /files/{name...}":  download,
	"PUT /files/{name...}":  upload,
	"GET /zip/{name...}":    downloadZip,
	"/mkdir/{name...}":      makeFolder,
	"/rename/{name...}":     rename,
	"/move/{name...}":       move,
	"/delete/{name...}":     remove,
	"/restore/{name...}":    restoreFromSnapshot,
	"GET /machine":          showMachine,
	"POST /machine":         changeMachine,
	"PUT /update":           installUpdate,
	"POST /logout":          logOut,
}

// routes returns the handler of every address.
func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+linkPath+"{token}", s.logInByLink)
	mux.HandleFunc("POST /login", s.logInByPassphrase)
	mux.Handle("/", s.forSession(func(*request) error { return ns.ErrNotExist.With("there is no such page") }))
	for pattern, h := range userRoutes {
		mux.Handle(pattern, s.forSession(h))
	}
	return mux
}

// A request is an HTTP request together with the task that is to make its calls.
type request struct {
	*http.Request
	w       http.ResponseWriter
	server  *Server
	session *session
	t       *kernel.Task
	ctx     context.Context // ends when the client leaves or the session ends
	name    string          // the file that the address names, from the root of the namespace
}

// forSession runs h for a client that has a session, and shows any other the form to log in.
func (s *Server) forSession(h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, from *http.Request) {
		session := s.sessionOf(from)
		if session == nil {
			showLogin(w, strangerStatus(from), "")
			return
		}
		ctx, done := s.sessions.use(from.Context(), session)
		defer done()
		r := &request{from, w, s, session, session.task, ctx, ns.Cleanname("/" + from.PathValue("name"))}
		if !session.memory.Take(requestCost) {
			w.Header().Set("Retry-After", "1")
			r.fail(ns.ErrAgain.With("too many requests are in progress; try again"))
			return
		}
		defer session.memory.Give(requestCost)
		defer connectionOf(from).work()()
		if err := h(r); err != nil {
			r.fail(err)
		}
	}
}

// strangerStatus keeps a script from taking the form for the file that it asked for.
func strangerStatus(r *http.Request) int {
	if r.URL.Path == "/" || r.URL.Path == "/login" {
		return http.StatusOK
	}
	return http.StatusUnauthorized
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

func browseURL(name string) string { return "/browse" + escapePath(name) }
