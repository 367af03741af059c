package ether

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/waiter"
)

// A socket makes an endpoint's calls block. Unlike gVisor's own adapter it allocates nothing to do so,
// and fails with net.ErrClosed and os.ErrDeadlineExceeded as package net does.
type socket struct {
	ep               tcpip.Endpoint
	clock            *eventClock
	protocol         string
	local, remote    net.Addr
	reading, writing direction
	closed           atomic.Bool
}

// A direction is a socket's input or its output.
type direction struct {
	turn  sync.Mutex    // held for a whole call, so one goroutine at most waits for ready
	ready chan struct{} // something has changed since the endpoint was last tried
	entry waiter.Entry

	expired  atomic.Bool
	deadline sync.Mutex // guards timer
	timer    *time.Timer
}

func (s *socket) init(clock *eventClock, protocol string, ep tcpip.Endpoint, queue *waiter.Queue) {
	s.clock, s.protocol, s.ep = clock, protocol, ep
	clock.tick()
	s.reading.watch(queue, waiter.ReadableEvents)
	s.writing.watch(queue, waiter.WritableEvents)
}

func (n *network) open(s *socket, protocol string, number tcpip.TransportProtocolNumber) error {
	queue := new(waiter.Queue)
	ep, err := n.stack.NewEndpoint(number, ipv4.ProtocolNumber, queue)
	if err != nil {
		return errors.New(err.String())
	}
	s.init(n.clock, protocol, ep, queue)
	return nil
}

func (d *direction) watch(queue *waiter.Queue, events waiter.EventMask) {
	d.ready = make(chan struct{}, 1)
	d.entry.Init(d, events|waiter.EventErr|waiter.EventHUp)
	queue.EventRegister(&d.entry)
}

// NotifyEvent makes the goroutine that waits, or the next to, try again.
func (d *direction) NotifyEvent(waiter.EventMask) {
	select {
	case d.ready <- struct{}{}:
	default:
	}
}

func (d *direction) setDeadline(t time.Time) {
	d.deadline.Lock()
	defer d.deadline.Unlock()
	if d.timer != nil {
		d.timer.Stop()
		d.timer = nil
	}
	d.expired.Store(false)
	if t.IsZero() {
		return
	}
	wait := time.Until(t)
	if wait <= 0 {
		d.expire()
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		d.deadline.Lock()
		defer d.deadline.Unlock()
		if d.timer == timer {
			d.expire()
		}
	})
	d.timer = timer
}

func (d *direction) expire() {
	d.expired.Store(true)
	d.NotifyEvent(0)
}

// retry calls try until the endpoint does not say that it would block. The caller has d's turn.
func (s *socket) retry(op string, d *direction, try func() tcpip.Error) error {
	for {
		if s.closed.Load() {
			return s.fail(op, net.ErrClosed)
		}
		if d.expired.Load() {
			return s.fail(op, os.ErrDeadlineExceeded)
		}
		switch err := try(); err.(type) {
		case nil:
			return nil
		case *tcpip.ErrWouldBlock:
			<-d.ready
		default:
			if s.closed.Load() {
				return s.fail(op, net.ErrClosed)
			}
			if _, ended := err.(*tcpip.ErrClosedForReceive); ended {
				return io.EOF
			}
			return s.fail(op, errors.New(err.String()))
		}
	}
}

func (s *socket) fail(op string, err error) error {
	return &net.OpError{Op: op, Net: s.protocol, Source: s.local, Addr: s.remote, Err: err}
}

// abandon closes a socket that could not be set up, and says why.
func (s *socket) abandon(op string, err tcpip.Error) error {
	s.ep.Close()
	return s.fail(op, errors.New(err.String()))
}

func (s *socket) Close() error {
	if s.closed.Swap(true) {
		return s.fail("close", net.ErrClosed)
	}
	s.clock.tick()
	s.ep.Close()
	for _, d := range [...]*direction{&s.reading, &s.writing} {
		d.setDeadline(time.Time{})
		d.NotifyEvent(0)
	}
	return nil
}

func (s *socket) LocalAddr() net.Addr  { return s.local }
func (s *socket) RemoteAddr() net.Addr { return s.remote }

func (s *socket) SetDeadline(t time.Time) error {
	s.writing.setDeadline(t)
	return s.SetReadDeadline(t)
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.reading.setDeadline(t)
	return nil
}

func (s *socket) SetWriteDeadline(t time.Time) error {
	s.writing.setDeadline(t)
	return nil
}

func (s *socket) localAddrPort() netip.AddrPort {
	local, _ := s.ep.GetLocalAddress()
	return addrPort(local)
}

func addrPort(a tcpip.FullAddress) netip.AddrPort {
	if a.Addr.Len() == 0 {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), a.Port)
	}
	return netip.AddrPortFrom(netip.AddrFrom4(a.Addr.As4()), a.Port)
}

func fullAddress(a netip.AddrPort) (tcpip.FullAddress, error) {
	addr := a.Addr().Unmap()
	if !addr.Is4() {
		return tcpip.FullAddress{}, fmt.Errorf("%v is not an IPv4 address", addr)
	}
	return tcpip.FullAddress{Addr: tcpip.AddrFrom4(addr.As4()), Port: a.Port()}, nil
}
