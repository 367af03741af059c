package mnt

// The life of a connection: version, one goroutine that writes, one that reads, and the end.

import (
	"context"
	"hash/maphash"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	maxMsize = 64 << 10
	minMsize = 512 // holds the longest name and what goes with it
)

// patience is how long a flush or a close waits for the server. After that they go on in the background.
var patience = time.Second

var (
	errHungUp   = ns.ErrHungUp.With("the mounted server has hung up")
	errReleased = ns.ErrHungUp.With("the server is no longer mounted")
)

func errBroken(why error) error {
	return ns.ErrHungUp.With("the mounted server broke the protocol and was cut off: %v", why)
}

// A session is the client's end of one stream, which any number of mounts share.
type session struct {
	conn     sysdev.Conn
	label    label.Label
	seed     maphash.Seed // for qid paths and cookies
	listings *listings
	reading  int // the cost of its readings of directories that are in progress; guarded by listings.mu

	life   context.Context // ends with the session; its cause is what calls fail with
	end    context.CancelCauseFunc
	closed chan struct{} // conn is closed
	wake   chan struct{} // the writer may have something to send

	ready   chan struct{} // dialect and msize are set
	dialect ninep.Dialect
	msize   int

	mu      sync.Mutex
	holders int // nodes, and mounts in progress
	mux

	names   sync.Mutex // guards nodes, and what changes in each
	nodes   map[place]*node
	renames atomic.Uint64
}

func newSession(conn sysdev.Conn, l *listings) *session {
	s := &session{
		conn: conn, label: conn.Label(), seed: maphash.MakeSeed(), listings: l, holders: 1,
		closed: make(chan struct{}), wake: make(chan struct{}, 1), ready: make(chan struct{}),
		mux:   mux{sent: map[uint16]*call{}, fids: map[uint32]struct{}{}},
		nodes: map[place]*node{},
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	return s
}

// join adds a holder, unless the session is ending.
func (s *session) join() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holders == 0 || s.life.Err() != nil {
		return false
	}
	s.holders++
	return true
}

func (s *session) hold() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holders++
}

// release takes a holder away. After the last, the server has a moment to answer what is outstanding.
func (s *session) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holders--
	if s.holders == 0 && !s.endIfIdle() {
		time.AfterFunc(patience, func() { s.end(errReleased) })
	}
}

// endIfIdle ends a session that nothing uses, and reports whether it did. It is called with s.mu held.
func (s *session) endIfIdle() bool {
	idle := s.holders == 0 && len(s.sent) == 0 && len(s.fids) == 0
	if idle {
		s.end(errReleased)
	}
	return idle
}

// run returns when the session has ended and uses conn no more.
func (s *session) run() {
	buffer := make([]byte, maxMsize)
	if err := s.negotiate(buffer); err != nil {
		s.end(err)
		return
	}
	close(s.ready)
	var writer sync.WaitGroup
	writer.Go(func() { s.end(s.writeRequests()) })
	s.end(s.readReplies(buffer[:s.msize]))
	writer.Wait()
}

// Read makes the stream an io.Reader.
func (s *session) Read(p []byte) (int, error) {
	n, err := s.conn.Read(s.life, p)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

// lost returns the error that calls fail with once the stream has failed with err.
func lost(err error) error {
	if err == io.EOF || err == io.ErrUnexpectedEOF || ns.ErrnoOf(err) == ns.ErrHungUp {
		return errHungUp
	}
	return ns.ErrHungUp.With("the mounted server has hung up: %v", err)
}

func (s *session) read(buffer []byte) ([]byte, error) {
	message, err := ninep.Read(s, buffer)
	switch {
	case err == nil:
		return message, nil
	case ns.ErrnoOf(err) == ns.ErrProtocol:
		return nil, errBroken(err)
	}
	return nil, lost(err)
}

func (s *session) write(message []byte) error {
	if _, err := s.conn.Write(s.life, message); err != nil {
		return lost(err)
	}
	return nil
}

// negotiate settles the dialect. A server that has no 9P2000.L may offer 9P2000, or refuse in any way.
func (s *session) negotiate(buffer []byte) error {
	for _, offer := range []ninep.Dialect{ninep.Linux, ninep.Plan9} {
		reply, err := s.version(buffer, offer)
		switch {
		case err != nil:
			return err
		case reply.Version == ninep.Plan9.String():
			s.dialect = ninep.Plan9
		case reply.Version == offer.String():
			s.dialect = offer
		default:
			continue
		}
		if reply.Msize < minMsize {
			return ns.ErrProtocol.With("the server's messages hold %d bytes, and %d are needed", reply.Msize, minMsize)
		}
		s.msize = int(min(reply.Msize, maxMsize))
		return nil
	}
	return ns.ErrProtocol.With("the server speaks neither 9P2000.L nor 9P2000")
}

// version returns the answer to a Tversion, which is empty for a refusal.
// It passes over replies that an earlier session on the stream did not wait for.
func (s *session) version(buffer []byte, offer ninep.Dialect) (reply ninep.Msg, err error) {
	request, _ := ninep.Append(nil, offer, &ninep.Msg{Type: ninep.Tversion, Tag: ninep.NoTag, Msize: maxMsize, Version: offer.String()})
	if err := s.write(request); err != nil {
		return reply, err
	}
	for range 2*maxRequests + maxClunks + 1 {
		message, err := s.read(buffer)
		if err != nil {
			return reply, err
		}
		if tag := uint16(message[5]) | uint16(message[6])<<8; tag != ninep.NoTag {
			continue
		}
		if ninep.Decode(message, offer, &reply) != nil || reply.Type != ninep.Rversion {
			reply = ninep.Msg{}
		}
		return reply, nil
	}
	return reply, ns.ErrProtocol.With("the server does not answer Tversion")
}

func (s *session) writeRequests() error {
	var buffer []byte
	for {
		if buffer = s.nextRequest(buffer[:0]); len(buffer) > 0 {
			if err := s.write(buffer); err != nil {
				return err
			}
			continue
		}
		select {
		case <-s.wake:
		case <-s.life.Done():
			return nil
		}
	}
}

func (s *session) readReplies(buffer []byte) error {
	for {
		message, err := s.read(buffer)
		if err != nil {
			return err
		}
		var reply ninep.Msg
		if err = ninep.Decode(message, s.dialect, &reply); err == nil {
			err = s.deliver(&reply)
		}
		if err != nil {
			return errBroken(err)
		}
	}
}
