// Package web is the file manager that a browser reaches over HTTPS.
//
// Each session is a task that runs as its user, and every request is served by that task's system calls.
// So the user's namespace and the labels apply, and this package makes no check of its own.
//
// Read routes.go first: it lists every address and the function that answers it. Beneath it, listener.go
// rations connections, guard.go turns away what other sites send, and session.go and login.go say who is asking.
// A page that shows something is built by page.go, a form is acted on by form.go, and long work runs in job.go.
// The pages, with their style sheet and script, are in the folder pages.
package web

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// switchFile, among the settings, says "on" or "off".
const switchFile = "web"

// Limits on slow and wordy clients.
const (
	requestTime = 30 * time.Second // for the handshake, and for a request to arrive unless it is an upload
	stallTime   = time.Minute      // for which an upload, a download or an idle connection may make no progress
	maxHeader   = 32 << 10
)

// A Config is what the server needs of the system.
type Config struct {
	// Listen opens the port. It is called again whenever the owner turns the page back on.
	Listen func() (net.Listener, error)
	// Start starts p as user, with that user's privilege and namespace, and the rest of attr.
	Start func(parent *kernel.Task, user string, attr kernel.Attr, p kernel.Program) (*kernel.Proc, error)
	// Address returns the host and port at which a browser reaches a listener. Links are made with it.
	Address func(net.Listener) string
	// Memory is the bytes of RAM that the system may use.
	Memory int64
	// WeakEntropy says that random numbers can be guessed.
	WeakEntropy bool
}

// A Server is the web server of one system. Its other methods wait until Run has begun.
type Server struct {
	started chan struct{} // closed once what follows is set
	config  Config
	t       *kernel.Task // outranks every user
	off     error        // why this machine can have no page, or nil

	identity    *identity
	connections *connections
	sessions    *sessions
	guesses     guesses
	repeats     repeats
	jobs        jobs
	replacing   sync.Mutex // is held by an upload from judging its conditions until it has replaced the file

	mu      sync.Mutex
	http    *http.Server // nil while the port is closed
	address string
}

// New returns a server that is not running yet.
func New() *Server { return &Server{started: make(chan struct{})} }

// Run serves until t is killed. The task must have privilege Admin, speak for everyone and be allowed # names.
func (s *Server) Run(t *kernel.Task, config Config) error {
	s.prepare(t, config)
	close(s.started)
	if s.off != nil {
		t.Logf("web: %v", s.off)
		return nil
	}
	defer s.closePort()
	<-t.Context().Done()
	return nil
}

// prepare opens the port, unless the settings say not to.
func (s *Server) prepare(t *kernel.Task, config Config) {
	s.t, s.config = t, config
	if _, err := t.Stat(settings.Path("")); err != nil {
		s.off = ns.ErrNoDevice.With("there is no page, since there is no store")
		return
	}
	memory := cmp.Or(config.Memory, limits.DefaultMemory)
	s.identity = newIdentity(t, config.WeakEntropy)
	s.connections = &connections{most: int(limits.WebConnections.Of(memory)), handshakeTurn: make(chan struct{}, 1)}
	s.sessions = &sessions{
		t: t, start: config.Start, budget: limits.NewBudget(limits.Web, limits.Web.Of(memory)), accounts: map[string]*limits.Account{},
	}
	wanted, err := readSwitch(t)
	if wanted {
		err = s.openPort()
	}
	switch {
	case err != nil:
		t.Logf("web: the page is off: %v", err)
	case !wanted:
		t.Logf("web: the page is off")
	default:
		s.identity.announce()
	}
}

// await returns once the server is running, or says why it never will be.
func (s *Server) await(ctx context.Context) error {
	select {
	case <-s.started:
		return s.off
	case <-ctx.Done():
		return ns.ErrInterrupted
	}
}

// readSwitch fails shut: whoever made the file meant to restrict something.
func readSwitch(t *kernel.Task) (on bool, _ error) {
	data, err := t.ReadFile(settings.Path(switchFile))
	if errors.Is(err, ns.ErrNotExist) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	word, err := text.Decode(data)
	if err != nil {
		return false, err
	}
	word = strings.ToLower(strings.TrimSpace(word))
	if word != "on" && word != "off" {
		return false, ns.ErrInvalid.With("/adm/%s says %.20q, not on or off", switchFile, word)
	}
	return word == "on", nil
}

// Control obeys a message to /dev/webctl: "on" opens the port, and "off" closes it and ends every session.
// The choice outlasts a reboot.
func (s *Server) Control(ctx context.Context, _ ns.Caller, message string) error {
	if err := s.await(ctx); err != nil {
		return err
	}
	word := strings.TrimSpace(message)
	switch word {
	case "on":
		if err := s.openPort(); err != nil {
			return err
		}
	case "off":
		s.closePort()
	default:
		return ns.ErrInvalid.With("unknown message %.40q: webctl takes on and off", message)
	}
	if err := taskfs.Install(s.t, settings.Path(switchFile), []byte(word+"\n"), 0o644); err != nil {
		return ns.ErrnoOf(err).With("the page is %s, but only until the next boot: %v", word, err)
	}
	return nil
}

func (s *Server) openPort() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.http != nil {
		return nil
	}
	port, err := s.config.Listen()
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:        s.guard(s.routes()),
		ReadTimeout:    requestTime,
		IdleTimeout:    stallTime,
		MaxHeaderBytes: maxHeader,
		ConnContext:    withConnection,
		BaseContext:    func(net.Listener) context.Context { return s.t.Context() },
		ErrorLog:       log.New(io.Discard, "", 0), // every browser that has yet to trust the certificate would be a line
	}
	// This offers no HTTP/2, whose many streams would each need rationing.
	secure := &tls.Config{GetCertificate: s.identity.certificate, GetConfigForClient: s.connections.awaitHandshakeTurn}
	s.http, s.address = server, s.config.Address(port)
	s.t.Go(func() { server.Serve(tls.NewListener(rationedListener{port, s.connections}, secure)) })
	return nil
}

func (s *Server) closePort() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.http == nil {
		return
	}
	s.connections.closeAll() // first, since closing TLS politely would wait for a client that does not read
	s.http.Close()
	s.http = nil
	s.sessions.endAll("the page was turned off")
}

// openAddress returns where a browser reaches the page, or "" while the port is closed.
func (s *Server) openAddress() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.http == nil {
		return ""
	}
	return s.address
}
