// Package export serves a task's namespace over 9P, in the dialects 9P2000 and 9P2000.L.
//
// A connection has the namespace and the authority of the task that serves it, whatever uname it gives.
package export

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	// defaultMemory is assumed of a machine that does not say.
	defaultMemory = 512 << 20
	// greetingTime is how long a client that a listener accepted has to send Tversion.
	greetingTime = 30 * time.Second
	// acceptPause is how long a listener rests after an error, which may pass.
	acceptPause = 100 * time.Millisecond
)

// A Config describes the machine.
type Config struct {
	// Memory is the bytes of RAM that the whole system has, to which the limits are fitted. 0 means 512 MiB.
	Memory int64
}

// A Server holds what all of a machine's connections share: the limits, and the locks on files.
type Server struct {
	connections     budget
	memory, waiting budget
	locks           lockTable
	exclusive       exclusiveFiles
	greetingTime    time.Duration
}

// NewServer returns a server with no connections.
func NewServer(cfg Config) *Server {
	s := &Server{greetingTime: greetingTime}
	s.fit(cmp.Or(cfg.Memory, defaultMemory))
	return s
}

// An Access is what a connection may do, at most. Labels and privileges apply besides.
type Access uint8

// The kinds of access.
const (
	ReadWrite Access = iota
	ReadOnly
	Off
)

// Options restrict connections. The zero Options do not.
type Options struct {
	// Access is asked for each connection and at every request, so it must be quick. Off ends the connection.
	Access func() Access

	root string // the directory below which anames lie
}

func (o Options) access() Access {
	if o.Access == nil {
		return ReadWrite
	}
	return o.Access()
}

var errOff = ns.ErrRefused.With("9P service is turned off")

// Serve serves one connection as t, which should do nothing else: the files that the client opens
// are among t's descriptors. It closes stream, which must end calls that are blocked on it.
// It returns when all that the client held is released, with nil if the client hung up.
func (s *Server) Serve(t *kernel.Task, stream io.ReadWriteCloser, opts Options) error {
	rank := rankOf(t)
	if err := s.admit(rank, opts); err != nil {
		stream.Close()
		return err
	}
	defer s.dismiss()
	return s.newConn(t, rank, stream, opts).serve(0)
}

// Listen serves each connection that arrives on l in a task that start spawns, with the namespace and authority that it chooses.
// They count as strangers. When t is killed or l is closed, Listen closes l and ends them, and then returns.
func (s *Server) Listen(t *kernel.Task, l net.Listener, start func(kernel.Program) (*kernel.Proc, error), opts Options) error {
	defer l.Close()
	defer context.AfterFunc(t.Context(), func() { l.Close() })()
	return s.accept(t, start, opts, func() (io.ReadWriteCloser, error) { return l.Accept() })
}

// A starter spawns the task for one connection.
type starter func(kernel.Program) (*kernel.Proc, error)

// accept is Listen for any source of connections, which fails with net.ErrClosed at its end.
func (s *Server) accept(t *kernel.Task, start starter, opts Options, next func() (io.ReadWriteCloser, error)) error {
	g := newGuests(t)
	defer g.end()
	for {
		stream, err := next()
		switch {
		case err == nil:
			g.report(s.spawn(g, stream, start, opts))
		case t.Context().Err() != nil:
			return context.Cause(t.Context())
		case errors.Is(err, net.ErrClosed):
			return nil
		default:
			g.report(err)
			t.Sleep(acceptPause)
		}
	}
}

// spawn starts the task that serves stream, or else closes it.
func (s *Server) spawn(g *guests, stream io.ReadWriteCloser, start starter, opts Options) error {
	if err := s.admit(stranger, opts); err != nil {
		stream.Close()
		return err
	}
	g.serving.Add(1)
	_, err := start(func(t *kernel.Task) error {
		defer g.serving.Done()
		defer s.dismiss()
		c := s.newConn(t, stranger, stream, opts)
		defer context.AfterFunc(g.ctx, func() { c.end(nil) })()
		return c.serve(s.greetingTime)
	})
	if err != nil {
		stream.Close()
		s.dismiss()
		g.serving.Done()
	}
	return err
}
