// Package export serves a task's namespace over 9P, in the dialects 9P2000 and 9P2000.L.
//
// A connection has the namespace and the authority of the task that serves it, whatever uname it gives.
// The server has only that task's handle, so the kernel makes every check.
//
// Read dispatch.go first: it is the table of requests, and leads to their handlers. A conn (conn.go) is one
// client, with a fidTable. A request (request.go) is one message and its reply, whose bytes are in a buffer.
// The scheduler lets requests that wait overlap the rest, and context.go is how it learns that one will.
// replies.go sends several replies in one write. command.go is the program export.
package export

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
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
	connections     *limits.Budget
	memory, waiting *limits.Budget
	locks           lockTable
	exclusive       sync.Map // the files with fs.ModeExclusive that are open, by the paths of their Qids
	greetingTime    time.Duration
	// bootID is the value of ninep.BootAttr. From it a client that reconnects learns whether unsynced writes can be lost.
	bootID func() string
}

// NewServer returns a server with no connections.
func NewServer(cfg Config) *Server {
	memory := cmp.Or(cfg.Memory, limits.DefaultMemory)
	budget := func(share limits.Share) *limits.Budget { return limits.NewBudget(share, share.Of(memory)) }
	return &Server{
		connections:  budget(limits.NinepConnections),
		memory:       budget(limits.Ninep),
		waiting:      budget(limits.NinepWaiting),
		locks:        lockTable{files: map[uint64][]lock{}},
		greetingTime: greetingTime,
		bootID:       sync.OnceValue(rand.Text),
	}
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
	rank := limits.RankOf(t)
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
	var serving sync.WaitGroup
	defer serving.Wait()
	listening, stop := context.WithCancel(t.Context())
	defer stop()
	failing := false
	for {
		stream, err := next()
		switch {
		case err == nil:
			err = s.spawn(listening, &serving, stream, start, opts)
		case t.Context().Err() != nil:
			return context.Cause(t.Context())
		case errors.Is(err, net.ErrClosed):
			return nil
		default:
			t.Sleep(acceptPause)
		}
		if err != nil && !failing { // only the first of a run, or strangers could flood the log
			t.Logf("9p: refusing connections: %v", err)
		}
		failing = err != nil
	}
}

// spawn starts a task that serves stream for as long as listening lasts, and counts it in serving. If it cannot, it closes stream.
func (s *Server) spawn(listening context.Context, serving *sync.WaitGroup, stream io.ReadWriteCloser, start starter, opts Options) error {
	if err := s.admit(limits.Stranger, opts); err != nil {
		stream.Close()
		return err
	}
	serving.Add(1)
	_, err := start(func(t *kernel.Task) error {
		defer serving.Done()
		defer s.dismiss()
		c := s.newConn(t, limits.Stranger, stream, opts)
		defer context.AfterFunc(listening, func() { c.end(nil) })()
		return c.serve(s.greetingTime)
	})
	if err != nil {
		stream.Close()
		s.dismiss()
		serving.Done()
	}
	return err
}
