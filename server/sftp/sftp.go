// Package sftp serves a task's namespace over SFTP version 3, with OpenSSH's extensions.
//
// A session has the namespace and the authority of the task that serves it. The server has only
// that task's handle, so the kernel makes every check. One goroutine serves a session's requests in
// the order in which they come; only fsync is set aside.
//
// Read dispatch.go first: it is the table of requests, and leads to their handlers in handle.go, file.go,
// dir.go, names.go and attr.go. path.go follows symbolic links, which the kernel never does. request.go
// decodes what input.go reads, and output.go gathers the replies.
//
// The protocol is that of draft-ietf-secsh-filexfer-02, and of section 4 of OpenSSH's file PROTOCOL.
package sftp

import (
	"cmp"
	"context"
	"io"
	"sync"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// homeDir is where relative names start, in a namespace that has it.
const homeDir = "/home"

// A Config describes the machine.
type Config struct {
	// Memory is the bytes of RAM that the whole system has, to which the limits are fitted. 0 means 512 MiB.
	Memory int64
}

// A Server holds what all of a machine's sessions share, which is their memory.
type Server struct {
	memory *limits.Budget
}

// NewServer returns a server with no sessions.
func NewServer(cfg Config) *Server {
	size := limits.SFTP.Of(cmp.Or(cfg.Memory, limits.DefaultMemory))
	return &Server{memory: limits.NewBudget(limits.SFTP, size)}
}

// A session is one client.
type session struct {
	t      *kernel.Task
	ctx    context.Context
	home   string
	memory *limits.Account
	in     *input
	out    *output

	handles    map[uint32]*handle
	lastHandle uint32

	syncing   sync.WaitGroup // the fsyncs that were set aside, until their files are durable
	answering sync.WaitGroup // the same, until they are answered

	stderr    io.Writer // nil if the connection has none
	explained map[ns.Errno]bool
	keyUpload keyUpload
	sshfs     sshfsWatch
	warnings  int // given so far
}

// Serve serves conn as t, until the client has no more to ask or t is killed. If t is killed it closes conn,
// which must end a read or write in progress; otherwise that is left to the caller.
//
// If conn has a method Stderr() io.Writer, failures that the user must know the cause of are also told there.
func (srv *Server) Serve(t *kernel.Task, conn io.ReadWriteCloser) error {
	rank := limits.RankOf(t)
	memory := &limits.Account{Budget: srv.memory, Rank: rank, Most: srv.memory.Limit(rank) / sessionShare}
	if !memory.Take(sessionCost) {
		return errNoMemory
	}
	defer memory.Close()
	stop := context.AfterFunc(t.Context(), func() { conn.Close() })
	defer stop()

	s := &session{
		t: t, ctx: t.Context(), home: homeOf(t), memory: memory, in: newInput(conn), out: newOutput(conn),
		handles: map[uint32]*handle{}, explained: map[ns.Errno]bool{},
	}
	if channel, ok := conn.(interface{ Stderr() io.Writer }); ok {
		s.stderr = channel.Stderr()
	}
	defer s.closeHandles()
	err := s.run()
	s.answering.Wait()
	s.out.flush()
	if err == io.EOF {
		return s.addUploadedKeys()
	}
	return err
}

func homeOf(t *kernel.Task) string {
	if _, err := t.LabelOf(homeDir); err != nil && ns.ErrnoOf(err) == ns.ErrNotExist {
		return "/"
	}
	return homeDir
}

// run serves requests until there is an error in the stream itself, which at its proper end is io.EOF.
func (s *session) run() error {
	if err := s.greet(); err != nil {
		return err
	}
	var r request
	for {
		// A client that has begun another request is not waiting for us, so its replies can be sent together.
		if s.in.isEmpty() {
			if err := s.out.flush(); err != nil {
				return err
			}
		}
		packet, err := s.in.next()
		if err != nil {
			return err
		}
		if err := s.answer(&r, packet); err != nil {
			return err
		}
	}
}

// greet agrees on the version. It offers 3 whatever the client has, as OpenSSH does.
func (s *session) greet() error {
	packet, err := s.in.next()
	if err != nil {
		return err
	}
	if packetType(packet[0]) != typeInit {
		return ns.ErrProtocol.With("an SFTP session must begin with SSH_FXP_INIT")
	}
	s.out.begin(typeVersion, version)
	for _, e := range extensions {
		s.out.string(e.name)
		s.out.string(e.version)
	}
	s.out.end()
	return nil
}
