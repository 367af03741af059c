package web

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// acceptPause follows a failed accept, so that a lasting failure does not spin.
	acceptPause = 100 * time.Millisecond
	// maxHandshakeRest bounds the rest after a handshake, which a busy machine would otherwise draw out.
	maxHandshakeRest = time.Second
)

// connections is the set of those that are open. It is never full to a newcomer: one that is of no use
// to a session gives way, so clients that stall cannot keep the owner out.
type connections struct {
	most          int
	handshakeTurn chan struct{} // held while one handshake is computed, and for as long again
	open          roster[connection]
}

// A connection is the stream beneath one client's TLS.
type connection struct {
	net.Conn
	set    *connections
	closed context.Context // is done once it is
	cancel context.CancelFunc

	known     atomic.Bool               // a session has used it
	busy      atomic.Bool               // and is using it now
	computing atomic.Pointer[time.Time] // since when it has had the handshake's turn, if it has

	writing  sync.Mutex
	gathered *bytes.Buffer // what waits for flush; nil if writes go straight out
}

// A rationedListener admits each connection to the set.
type rationedListener struct {
	net.Listener
	set *connections
}

func (l rationedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		c := &connection{Conn: conn, set: l.set}
		c.closed, c.cancel = context.WithCancel(context.Background())
		l.set.add(c)
		return c, nil
	}
}

// add closes the connection that must give way to c, if any: the oldest of a stranger, or else the oldest that is idle.
// That is c itself only if all the others are at work for a session.
func (set *connections) add(c *connection) {
	set.open.add(c)
	if len(set.open.all()) > set.most {
		stranger := set.open.find(func(o *connection) bool { return o != c && !o.known.Load() })
		idle := set.open.find(func(o *connection) bool { return !o.busy.Load() })
		cmp.Or(stranger, idle, c).Close()
	}
}

func (set *connections) closeAll() {
	for _, c := range set.open.all() {
		c.Close()
	}
}

// awaitHandshakeTurn is called when a client has said hello, and the server's arithmetic is about to begin.
// Anyone can ask for that, so handshakes take turns and rest, which leaves half of the processor to the others.
func (set *connections) awaitHandshakeTurn(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	c := hello.Conn.(*connection)
	select {
	case set.handshakeTurn <- struct{}{}:
	case <-c.closed.Done():
		return nil, net.ErrClosed
	}
	c.computing.Store(new(time.Now()))
	if c.closed.Err() != nil { // before Close could see that it had the turn
		c.endHandshakeTurn()
		return nil, net.ErrClosed
	}
	return nil, nil
}

// endHandshakeTurn passes the turn on, if c has it, after a rest as long as the work took.
func (c *connection) endHandshakeTurn() {
	if began := c.computing.Swap(nil); began != nil {
		time.AfterFunc(min(time.Since(*began), maxHandshakeRest), func() { <-c.set.handshakeTurn })
	}
}

// Write gives up on a client that has stopped reading. The first write also shows that the handshake is computed.
func (c *connection) Write(p []byte) (int, error) {
	c.endHandshakeTurn()
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.gathered != nil {
		return c.gathered.Write(p)
	}
	return c.send(p)
}

func (c *connection) send(p []byte) (int, error) {
	c.Conn.SetWriteDeadline(time.Now().Add(stallTime))
	return c.Conn.Write(p)
}

var gatherings = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// gather holds back what is written until flush, so that TLS's small records reach TCP together.
func (c *connection) gather() {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.gathered = gatherings.Get().(*bytes.Buffer)
}

func (c *connection) flush() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	_, err := c.send(c.gathered.Bytes())
	c.gathered.Reset()
	gatherings.Put(c.gathered)
	c.gathered = nil
	if err != nil { // TLS believes that the records were sent, and so must send no more
		c.Close()
	}
	return err
}

func (c *connection) Close() error {
	c.cancel()
	c.endHandshakeTurn()
	c.set.open.remove(c)
	return c.Conn.Close()
}

// work keeps c from being displaced until the result is called.
func (c *connection) work() (done func()) {
	c.known.Store(true)
	c.busy.Store(true)
	return func() { c.busy.Store(false) }
}

type connectionKey struct{}

func withConnection(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connectionKey{}, conn.(*tls.Conn).NetConn())
}

func connectionOf(r *http.Request) *connection {
	return r.Context().Value(connectionKey{}).(*connection)
}
