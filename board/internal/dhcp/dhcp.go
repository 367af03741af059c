// Package dhcp gives one address to the host at the other end of a cable.
// It offers no router and no name server, so the host's other networks are left as they are.
// dhcp.go decides what to answer, and message.go has the format.
package dhcp

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"time"
)

const (
	// ServerPort is where clients send.
	ServerPort = 67
	clientPort = 68

	leaseTime = time.Hour
	// declineTime is how long an address is not offered after a client has found it in use.
	declineTime = 10 * time.Minute
)

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// A Server holds the one lease.
type Server struct {
	Addr netip.Prefix // the server's own, and the network's length, which is at most 30
	Host netip.Addr   // what it gives out, unless that has been declined
	// HostMAC is always served. A host may choose another address, so any client is while the lease is free;
	// the rest hear nothing, in case the host has bridged the cable to a network with a server of its own.
	HostMAC net.HardwareAddr
	// OnLease, unless it is nil, is told the address whenever the lease is granted.
	OnLease func(netip.Addr)

	holder  net.HardwareAddr
	expires time.Time

	substitute netip.Addr // given out instead of Host, since the addresses before it were declined
	declined   time.Time  // when the last of those was
}

// address returns what the server gives out now. A substitute is kept for as long as a client holds it.
func (s *Server) address(now time.Time) netip.Addr {
	if s.substitute.IsValid() && (now.Before(s.expires) || now.Sub(s.declined) < declineTime) {
		return s.substitute
	}
	s.substitute = netip.Addr{}
	return s.Host
}

// following returns the next address that a host may have in the server's network, going round at its end.
func (s *Server) following(addr netip.Addr) netip.Addr {
	for {
		addr = addr.Next()
		if !s.Addr.Contains(addr.Next()) { // the last is for broadcasts, and the first names the network
			addr = s.Addr.Masked().Addr().Next()
		}
		if addr != s.Addr.Addr() {
			return addr
		}
	}
}

// Serve answers on conn until it cannot read.
func (s *Server) Serve(conn net.PacketConn) error {
	p := make([]byte, maxSize)
	for {
		n, _, err := conn.ReadFrom(p)
		if err != nil {
			return err
		}
		if reply, to := s.answer(p[:n], time.Now()); reply != nil {
			// A client that hears nothing asks again.
			_, _ = conn.WriteTo(reply, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, clientPort)))
		}
	}
}

// answer returns the reply to a message and where to send it, or nil if there is none.
func (s *Server) answer(p []byte, now time.Time) (reply []byte, to netip.Addr) {
	m, ok := parse(p)
	if !ok || !m.field(relayAddrAt).IsUnspecified() {
		return nil, to
	}
	known := bytes.Equal(m.mac(), s.HostMAC) || bytes.Equal(m.mac(), s.holder)
	if !known && now.Before(s.expires) {
		return nil, to
	}
	if server := m.address(optionServer); server.IsValid() && server != s.Addr.Addr() {
		return nil, to
	}
	// A client that has no address yet cannot answer ARP.
	host, to := s.address(now), broadcast
	if m.field(clientAddrAt) == host {
		to = host
	}
	switch m.kind() {
	case discover:
		return s.grant(m, offer, host), broadcast
	case request:
		wanted := m.address(optionRequested)
		if !wanted.IsValid() {
			wanted = m.field(clientAddrAt)
		}
		if wanted == host {
			s.holder, s.expires = bytes.Clone(m.mac()), now.Add(leaseTime)
			if s.OnLease != nil {
				s.OnLease(host)
			}
			return s.grant(m, ack, host), to
		}
		if known {
			return finish(m.reply(nak, s.Addr.Addr())), broadcast
		}
	case inform:
		if to == host {
			return finish(s.describe(m, ack)), to
		}
	case decline: // the client has found the address in use: RFC 2131 section 4.3.3
		if known && m.address(optionRequested) == host {
			s.holder, s.expires = nil, time.Time{}
			s.substitute, s.declined = s.following(host), now
		}
	case release:
		s.holder, s.expires = nil, time.Time{}
	}
	return nil, to
}

func (s *Server) describe(m message, kind byte) []byte {
	return appendOption(m.reply(kind, s.Addr.Addr()), optionMask, net.CIDRMask(s.Addr.Bits(), 32))
}

func (s *Server) grant(m message, kind byte, host netip.Addr) []byte {
	p := s.describe(m, kind)
	copy(p[yourAddrAt:], host.AsSlice())
	return finish(appendOption(p, optionLease, binary.BigEndian.AppendUint32(nil, uint32(leaseTime/time.Second))))
}
