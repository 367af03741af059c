package ip

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/ns"
)

type dialer func(ctx context.Context, to netip.AddrPort) (net.Conn, error)

// A stream is the line of a TCP connection, or of a UDP socket that has connected.
type stream struct {
	conn             net.Conn
	reading, writing direction
}

func newStream(conn net.Conn) *stream {
	return &stream{conn, newDirection(conn.SetReadDeadline), newDirection(conn.SetWriteDeadline)}
}

func (s *stream) read(ctx context.Context, p []byte) (int, error) {
	n, err := s.reading.call(ctx, func() (int, error) { return s.conn.Read(p) })
	if err == io.EOF {
		err = nil
	}
	return n, err
}

func (s *stream) write(ctx context.Context, p []byte) (int, error) {
	return s.writing.call(ctx, func() (int, error) { return s.conn.Write(p) })
}

func (s *stream) addresses() (local, remote netip.AddrPort) {
	return hw.AddrPort(s.conn.LocalAddr()), hw.AddrPort(s.conn.RemoteAddr())
}

func (s *stream) close() { s.conn.Close() }

// A direction is a socket's input or its output. Calls take turns, since the deadline that ends one would end all.
type direction struct {
	turn        wait.Turn
	setDeadline func(time.Time) error
}

func newDirection(setDeadline func(time.Time) error) direction {
	return direction{wait.NewTurn(), setDeadline}
}

// call runs transfer until ctx is done, and leaves the socket as it was.
func (d direction) call(ctx context.Context, transfer func() (int, error)) (int, error) {
	if ctx.Err() != nil {
		return 0, ns.ErrInterrupted
	}
	if err := d.turn.Take(ctx); err != nil {
		return 0, err
	}
	defer d.turn.Give()
	expired := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		d.setDeadline(time.Unix(1, 0))
		close(expired)
	})
	n, err := transfer()
	if !stop() {
		<-expired
		d.setDeadline(time.Time{})
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = ns.ErrInterrupted
		}
	}
	return n, err
}

// withErrno gives a network's error its kind. Stacks share no error values, but they do share these words.
func withErrno(err error) error {
	if _, hasKind := errors.AsType[ns.Errno](err); hasKind || err == nil {
		return err
	}
	if errors.Is(err, net.ErrClosed) {
		return errHungUp
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		err = call.Err
	}
	says := func(words string) bool { return strings.Contains(err.Error(), words) }
	switch kind := ns.ErrnoOf(err); {
	case kind == ns.ErrInterrupted:
		return kind
	case says("refused"):
		return ns.ErrRefused
	case says("in use"):
		return ns.ErrAddrInUse
	case says("timed out"):
		return ns.ErrTimedOut
	case says("too long"):
		return ns.ErrTooBig.With("datagram is too long")
	case says("reset"), says("broken pipe"), says("closed for send"), says("aborted"):
		return ns.ErrHungUp.With("%v", err)
	default:
		return kind.With("%v", err)
	}
}
