package ssh

import (
	"net"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
)

// fullLobby returns a lobby whose ticks the test makes, and a function that makes a wire from a host.
func fullLobby(t *testing.T) (*lobby, func(host string) *wire) {
	l := &lobby{loginTime: loginTime, graceTime: graceTime, ticking: true}
	from := func(host string) *wire {
		near, _ := net.Pipe()
		t.Cleanup(func() { near.Close() })
		w := newWire(near, limits.NewBudget(limits.SSHBacklog, maxBacklog))
		w.host = host
		return w
	}
	for range maxPending {
		l.enter(from("laptop"))
	}
	return l, from
}

func stall(guests ...*guest) {
	for _, g := range guests {
		g.wire.readingSince.Store(new(time.Now()))
	}
}

func TestTheServersOwnSlownessCostsNoOneTheirPlace(t *testing.T) {
	l, from := fullLobby(t)
	first, staller := l.guests[0], l.guests[5]
	stall(staller)
	if l.enter(from("laptop")) != nil {
		t.Error("a burst of newcomers displaced a guest that had not kept the server waiting")
	}
	l.tick(10 * loginTime)
	if first.wire.backlog.isClosed() || l.leave(first) {
		t.Error("a guest was closed while it waited for the processor")
	}
	if !staller.wire.backlog.isClosed() || !l.leave(staller) {
		t.Error("a guest that stalled was kept")
	}
}

func TestWhoIsDisplaced(t *testing.T) {
	l, from := fullLobby(t)
	afar, touching, slowest := l.guests[0], l.guests[1], l.guests[7]
	afar.wire.host = "elsewhere"
	l.vouch(touching)
	stall(afar, touching)
	l.tick(tickTime)
	stall(slowest)
	l.tick(tickTime)
	stall(l.guests...)
	l.tick(graceTime)
	if l.enter(from("laptop")) == nil || !slowest.wire.backlog.isClosed() {
		t.Error("the slowest stranger of the busiest host kept its place")
	}
	if afar.wire.backlog.isClosed() || touching.wire.backlog.isClosed() {
		t.Error("a guest of another host, or with a good key, lost its place")
	}
}
