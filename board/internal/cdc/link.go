// Package cdc is what the two kinds of Ethernet over USB, packages ncm and ecm, have in common.
//
// A Link, in link.go, outlives them both: TCP/IP stays on one side of it while the drivers come and go on the other.
// class.go has the parts of the Communications Device Class that both use, and status.go what they report.
package cdc

import (
	"bytes"
	"crypto/sha256"
	"io"
	"net"
	"sync"

	"github.com/kyu-os/kyu/dev/hw"
)

// MinFrame is the length of an Ethernet header.
const MinFrame = 14

// IsFrame reports whether p has the length of an Ethernet frame.
func IsFrame(p []byte) bool { return MinFrame <= len(p) && len(p) <= hw.MaxFrame }

// A Link is the ether.BatchLink whose other end is the USB host. One driver at a time serves it.
type Link struct {
	Status

	device, host     net.HardwareAddr
	fromHost, toHost *ring
	lent             int // how many frames of fromHost the last ReceiveBatch gave out

	closed    chan struct{}
	closeOnce sync.Once
}

// NewLink returns a link whose two addresses are the same whenever chipID is.
func NewLink(chipID []byte) *Link {
	l := &Link{
		device:   MAC(chipID, "device"),
		host:     MAC(chipID, "host"),
		fromHost: newRing(),
		toHost:   newRing(),
		closed:   make(chan struct{}),
	}
	l.changed = make(chan struct{}, 1)
	// Linux calls a link ethN only if its address is not marked as local, and Android uses no link of another name.
	l.host[0] &^= localBit
	return l
}

// The flags in the first byte of an Ethernet address.
const groupBit, localBit = 0x01, 0x02

// MAC derives a locally administered unicast address for one of a chip's interfaces.
func MAC(chipID []byte, name string) net.HardwareAddr {
	sum := sha256.Sum256(append([]byte(name), chipID...))
	sum[0] = sum[0]&^groupBit | localBit
	return sum[:6]
}

// MAC implements hw.Link.
func (l *Link) MAC() net.HardwareAddr { return l.device }

// HostMAC is the address that the host is told to use.
func (l *Link) HostMAC() net.HardwareAddr { return l.host }

// Close makes Receive and ReceiveBatch fail instead of waiting.
func (l *Link) Close() { l.closeOnce.Do(func() { close(l.closed) }) }

// ReceiveBatch implements ether.BatchLink.
func (l *Link) ReceiveBatch(frames [][]byte) (int, error) {
	l.fromHost.release(l.lent)
	for {
		l.lent = l.fromHost.peek(frames)
		if l.lent > 0 {
			return l.lent, nil
		}
		select {
		case <-l.fromHost.filled:
		case <-l.closed:
			return 0, io.EOF
		}
	}
}

// Receive implements hw.Link.
func (l *Link) Receive(p []byte) (int, error) {
	var frames [1][]byte
	_, err := l.ReceiveBatch(frames[:])
	return copy(p, frames[0]), err
}

// Buffer implements ether.BatchLink. There is none while the host is not reading.
func (l *Link) Buffer() []byte {
	buffer := l.toHost.next()
	if buffer == nil {
		l.Dropped.Add(1)
	}
	return buffer
}

// Queue implements ether.BatchLink.
func (l *Link) Queue(n int) { l.toHost.add(n) }

// Flush implements ether.BatchLink. The driver sees a burst only when it is whole, and so can fill its transfers.
func (l *Link) Flush() { l.toHost.commit() }

// Send implements hw.Link.
func (l *Link) Send(p []byte) error {
	if !IsFrame(p) {
		return nil
	}
	if buffer := l.Buffer(); buffer != nil {
		l.Queue(copy(buffer, p))
		l.Flush()
	}
	return nil
}

// The rest of the methods are the driver's.

// Deliver passes on as many of the host's frames as there is room for, and returns how many.
// If that is not all, Drained delivers when it is worth trying again.
func (l *Link) Deliver(frames ...[]byte) (n int) {
	for ; n < len(frames); n++ {
		buffer := l.fromHost.next()
		if buffer == nil {
			break
		}
		l.fromHost.add(copy(buffer, frames[n]))
		if !l.Answered() && bytes.HasPrefix(frames[n], l.device) {
			l.answered.Store(true)
			signal(l.changed)
		}
	}
	if n > 0 {
		l.FramesIn.Add(uint64(n))
		l.Advance(Carrying)
		l.fromHost.commit()
	}
	return n
}

// Drained delivers when frames from the host have been used up.
func (l *Link) Drained() <-chan struct{} { return l.fromHost.drained }

// Outgoing stores in frames the oldest of those that wait for the host, and returns how many.
// They stay there, and valid, until Sent or Discard.
func (l *Link) Outgoing(frames [][]byte) int { return l.toHost.peek(frames) }

// Filled delivers when there are new outgoing frames.
func (l *Link) Filled() <-chan struct{} { return l.toHost.filled }

// Sent removes the n oldest outgoing frames, which have made up one transfer.
func (l *Link) Sent(n int) {
	l.FramesOut.Add(uint64(n))
	l.TransfersOut.Add(1)
	l.toHost.release(n)
}

// Discard removes every outgoing frame, so that a host is not given those that were meant for the one before it.
func (l *Link) Discard() { l.toHost.release(l.toHost.length()) }
