package ssh

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
)

// maxGreeting is the most bytes that a client may send before it has logged in.
const maxGreeting = 64 << 10

// A wire is a client's TCP connection, as the SSH library is given it. The library reads whatever comes,
// so it is here that the server holds back a client who sends too much, and notices one who sends nothing.
type wire struct {
	net.Conn
	host     string // the client's address, without its port
	backlog  backlog
	loggedIn atomic.Bool

	readingSince atomic.Pointer[time.Time] // nil unless a read is in progress
	writing      atomic.Bool
}

// newWire returns a wire whose backlog counts against all.
func newWire(conn net.Conn, all *limits.Budget) *wire {
	host, _, _ := net.SplitHostPort(conn.RemoteAddr().String())
	return &wire{Conn: conn, host: host, backlog: backlog{all: all, heapIsFull: limits.HeapIsFull}}
}

// Read waits until there is room for more input, and adds what it reads to the backlog. A failed read closes w.
func (w *wire) Read(p []byte) (int, error) {
	if !w.loggedIn.Load() && w.backlog.size() > maxGreeting {
		return 0, fmt.Errorf("more than %d bytes came before a login", maxGreeting)
	}
	if err := w.backlog.awaitRoom(); err != nil {
		return 0, err
	}
	w.readingSince.Store(new(time.Now()))
	n, err := w.Conn.Read(p[:min(len(p), ownBacklog/2)])
	w.readingSince.Store(nil)
	w.backlog.add(n)
	if err != nil {
		w.Close()
	}
	return n, err
}

func (w *wire) Write(p []byte) (int, error) {
	w.writing.Store(true)
	defer w.writing.Store(false)
	return w.Conn.Write(p)
}

// awaitsClient reports whether the server is reading or writing, as against working or waiting for the processor.
func (w *wire) awaitsClient() bool { return w.readingSince.Load() != nil || w.writing.Load() }

// silence returns for how long the client has kept the read in progress waiting.
func (w *wire) silence() time.Duration {
	if since := w.readingSince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

// Close may be called more than once, and from any goroutine.
func (w *wire) Close() error {
	w.backlog.close()
	return w.Conn.Close()
}

// closeWith closes w when ctx is done, unless stop is called first.
func (w *wire) closeWith(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { w.Close() })
}
