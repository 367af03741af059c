// Package mdns answers multicast DNS (RFC 6762) for one host, and advertises its services (RFC 6763).
//
// It sends nothing until it has heard another responder or querier. Before that no one may be there:
// a USB host brings its end of the link up long after boot, and QEMU would pass our packets on to its host's network.
//
// Read mdns.go first: it has the loop that gives a responder packets and the time. records.go says what
// is known of the host, claim.go makes sure that no other has its name, and answer.go tells those who ask.
// The section numbers in the comments are those of RFC 6762.
package mdns

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"
)

// Group is where multicast DNS is spoken.
var Group = netip.MustParseAddrPort("224.0.0.251:5353")

// maxMessage is the most bytes in a message (17).
const maxMessage = 9000

// A Host is what is advertised.
type Host struct {
	Name     string // without ".local"
	Services []Service
}

// A Service is one of a host's servers.
type Service struct {
	Type string // as "_ssh._tcp"
	Port uint16
	Text string // a KEY=VALUE for clients, or ""
}

// A Config is what Serve needs of the system.
type Config struct {
	Addr netip.Prefix // the host's IPv4 address, and the subnet whose packets are heeded
	// Describe is called for each packet that is heeded, so that a change needs no polling. An error ends Serve.
	Describe func() (Host, error)
	Logf     func(format string, args ...any)
}

// Serve answers on conn, which has joined Group, until ctx is done. It then withdraws what it has advertised.
func Serve(ctx context.Context, conn net.PacketConn, cfg Config) error {
	r := &responder{Config: cfg, write: func(packet []byte, to netip.AddrPort) {
		_, _ = conn.WriteTo(packet, net.UDPAddrFromAddrPort(to)) // whoever hears nothing asks again
	}}
	defer func() { r.withdraw(r.records) }()
	stop := context.AfterFunc(ctx, func() { conn.SetReadDeadline(time.Now()) })
	defer stop()
	packet := make([]byte, maxMessage)
	for {
		conn.SetReadDeadline(r.act(time.Now()))
		if ctx.Err() != nil { // only now, or that deadline could replace the one that ends the read
			return nil
		}
		n, from, err := conn.ReadFrom(packet)
		if err == nil {
			err = r.hear(packet[:n], from.(*net.UDPAddr).AddrPort(), time.Now())
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		runtime.Gosched() // or a flood would keep the processor where goroutines are not preempted
	}
}

// A responder is the state of the protocol. It has no clock and no goroutine of its own.
type responder struct {
	Config
	write func(packet []byte, to netip.AddrPort)

	host    Host
	records []*record
	claim
}

// hear takes in one packet.
func (r *responder) hear(packet []byte, from netip.AddrPort, now time.Time) error {
	var m dns.Message
	// A message may hold names that the library refuses, such as those with a dot in a label. The sections before still count.
	_ = m.Unpack(packet)
	onLink := r.Addr.Contains(from.Addr().Unmap())
	if !onLink || m.OpCode != 0 || m.RCode != dns.RCodeSuccess || len(m.Questions)+len(m.Answers) == 0 {
		return nil
	}
	host, err := r.Describe()
	if err != nil {
		return err
	}
	r.become(host, now)
	if from.Port() != Group.Port() {
		r.answerResolver(&m, from)
		return nil
	}
	if r.stage == unheard {
		r.startProbing(now.Add(jitter(0, probeInterval)))
	}
	switch {
	case m.Response:
		r.checkForConflict(&m, now)
	case r.isProbing():
		r.breakTie(&m, now)
	default:
		r.answerQuerier(&m, from, now)
	}
	return nil
}

// act sends whatever is due, and returns when it must be called again, or the zero Time if only a packet can give it work.
func (r *responder) act(now time.Time) (next time.Time) {
	r.advanceClaim(now)
	r.sendDue(now)
	next = r.nextStep
	for _, rec := range r.records {
		next = earlier(next, rec.due)
	}
	return next
}

// earlier returns the earlier of two times, of which a zero one means never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func (r *responder) send(m dns.Message, to netip.AddrPort) {
	packet, err := m.Pack()
	if err != nil {
		r.Logf("mdns: %v", err)
		return
	}
	r.write(packet, to)
}
