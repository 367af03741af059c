package ip

import (
	"context"
	"net"
	"net/netip"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/ns"
)

// A tcpPort accepts in a goroutine of its own, since Accept cannot be interrupted.
// The one call that this takes ahead waits for the next listen.
type tcpPort struct {
	listener net.Listener
	at       binding
	calls    chan tcpCall
	closed   chan struct{}
}

type tcpCall struct {
	conn net.Conn
	err  error
}

func announceTCP(network hw.Network, at binding) (port, error) {
	listener, err := network.ListenTCP(at.port)
	if err != nil {
		return nil, err
	}
	p := &tcpPort{listener, at, make(chan tcpCall), make(chan struct{})}
	go p.answer()
	return p, nil
}

func (p *tcpPort) answer() {
	for {
		conn, err := p.listener.Accept()
		if err == nil && !p.at.admits(conn.RemoteAddr()) {
			conn.Close()
			continue
		}
		select {
		case p.calls <- tcpCall{conn, err}:
		case <-p.closed:
			if err == nil {
				conn.Close()
			}
			return
		}
	}
}

func (p *tcpPort) accept(ctx context.Context) (line, error) {
	select {
	case call := <-p.calls:
		if call.err == nil {
			return newStream(call.conn), nil
		}
		select {
		case <-p.closed: // which is why Accept failed, whatever the stack calls it
			return nil, errHungUp
		default:
			return nil, call.err
		}
	case <-p.closed:
		return nil, errHungUp
	case <-ctx.Done():
		return nil, ns.ErrInterrupted
	}
}

var errOnlyListens = ns.ErrInvalid.With("an announced port carries no data: open listen")

func (*tcpPort) read(context.Context, []byte) (int, error)  { return 0, errOnlyListens }
func (*tcpPort) write(context.Context, []byte) (int, error) { return 0, errOnlyListens }

func (p *tcpPort) addresses() (local, remote netip.AddrPort) {
	return p.at.local(p.listener.Addr()), netip.AddrPort{}
}

func (p *tcpPort) close() {
	close(p.closed)
	p.listener.Close()
}
