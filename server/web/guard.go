package web

import (
	"net"
	"net/http"
	"net/netip"
	"strings"
)

// storedFilePolicy goes with the bytes of a stored file. Should a browser show one after all,
// it runs no script and belongs to no origin.
const storedFilePolicy = "sandbox; default-src 'none'; frame-ancestors 'none'"

// guard refuses what another site has made a browser send, and gives every answer the headers that keep it from other sites.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer s.logPanic()
		header := w.Header()
		header.Set("Content-Security-Policy", assets().policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Date", s.t.Now().UTC().Format(http.TimeFormat)) // the clock that dates the files
		header.Set("Cache-Control", "no-store")                     // secrets must not settle on the host's disk
		switch {
		case !s.isOwnHost(r):
			http.Error(w, "This machine does not answer to that name. Use its address, or its name with .local.", http.StatusMisdirectedRequest)
		case isOwnRequest(r):
			next.ServeHTTP(w, r)
		case r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document":
			// A link on another page, or the browser's own warning, has led here. One click shows that the user meant it.
			onward := "/" + strings.TrimLeft(r.URL.RequestURI(), `/\`)
			render(w, http.StatusForbidden, "onward", page[string]{frame{Title: "Continue"}, onward})
		default:
			http.Error(w, "A request from another site is refused.", http.StatusForbidden)
		}
	})
}

// logPanic tells the console of a fault in a handler, and has net/http drop the connection.
// It leaves out the panic's text, which may hold a user's secret.
func (s *Server) logPanic() {
	cause := recover()
	if cause == nil {
		return
	}
	if cause != http.ErrAbortHandler {
		s.t.Logf("web: a request ended in a panic of type %T", cause)
	}
	panic(http.ErrAbortHandler)
}

// isOwnRequest reports whether r comes from one of our own pages, from the address bar, or from no browser at all.
// Unlike http.CrossOriginProtection it covers GET too, since to read some files is to act.
func isOwnRequest(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" && !strings.EqualFold(origin, "https://"+r.Host) {
		return false
	}
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "" || site == "none" || site == "same-origin"
}

// isOwnHost refuses a name that someone else has pointed at this machine, to make its pages their own origin.
func (s *Server) isOwnHost(r *http.Request) bool {
	host := hostOf(r.Host)
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback() || host == hostOf(connectionOf(r).LocalAddr().String()) || host == hostOf(s.openAddress())
	}
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	return name == "localhost" || name == strings.ToLower(s.sysname())+".local"
}

// hostOf returns an address without its port, if it has one.
func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.Trim(address, "[]")
}

func (s *Server) sysname() string {
	name, _ := s.t.ReadFile("#c/sysname")
	return strings.TrimSpace(string(name))
}
