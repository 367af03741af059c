package ether

import (
	"sync"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// A heldAck is an acknowledgment kept back while the goroutines that a request woke get their turn.
// If they reply in that time, the reply acknowledges the request and a frame is saved.
// The stack itself acknowledges everything at once.
type heldAck struct {
	send func(outgoing) tcpip.Error

	mu     sync.Mutex
	wanted bool
	held   outgoing
}

// expect asks that the next bare acknowledgment be kept until release.
func (a *heldAck) expect() {
	a.mu.Lock()
	a.wanted = true
	a.mu.Unlock()
}

func (a *heldAck) release() {
	a.mu.Lock()
	held := a.held
	a.wanted, a.held = false, outgoing{}
	a.mu.Unlock()
	a.letGo(held, true)
}

// offer is shown each outgoing TCP packet, and reports whether it has kept it.
func (a *heldAck) offer(out outgoing) (kept bool) {
	hasData := out.pkt.Data().Size() > 0
	a.mu.Lock()
	earlier := a.held
	a.held = outgoing{}
	if a.wanted && !hasData && header.TCP(out.pkt.TransportHeader().Slice()).Flags() == header.TCPFlagAck {
		a.wanted, a.held, kept = false, out, true
		out.pkt.IncRef()
	}
	a.mu.Unlock()
	// Each connection has its own route. A bare repeat does not stand for the first: that is how TCP reports a loss.
	a.letGo(earlier, !hasData || out.route != earlier.route)
	return kept
}

func (a *heldAck) letGo(held outgoing, send bool) {
	if held.pkt == nil {
		return
	}
	if send {
		a.send(held) // one that fails is one that was lost
	}
	held.pkt.DecRef()
}
