package ssh

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
)

const (
	// ownBacklog is what a connection may have however much the others do, so that the owner can always type.
	ownBacklog = 96 << 10
	// packetOverhead is taken to be what a packet has on the wire besides its data: headers, padding and a MAC.
	packetOverhead = 128
	// heapCheckBytes is how much a connection that never catches up may send between looks at the heap.
	heapCheckBytes = 1 << 20

	stallPause = 20 * time.Millisecond // between looks at a backlog that is full
	stallTime  = time.Minute           // after which one that has not moved loses its connection
)

// A backlog is the input of one connection that has arrived, and that no task has read yet.
//
// The SSH library lets a client send 2 MiB ahead on each channel, and would buffer all of it, which a small
// machine cannot afford. The library does not show its buffers, so their size is estimated: the bytes that
// came off the wire, less those that the server has since been handed. While the estimate is too high
// the wire is not read, and TCP holds the client back.
//
// A client can bring the estimate down with many small packets. The heap is the limit for such a one.
type backlog struct {
	all        *limits.Budget // the backlogs of all connections
	heapIsFull func() bool
	// unattended counts the channels on which no task is waiting for data. Only those can have any buffered.
	unattended atomic.Int32

	mu        sync.Mutex
	bytes     int64 // the estimate
	unchecked int   // bytes that have arrived since the backlog was last empty, or the heap had room
	closed    bool
}

func (b *backlog) size() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.bytes
}

// resize is called with b locked.
func (b *backlog) resize(bytes int64) {
	if !b.closed {
		b.all.Force(bytes - b.bytes)
		b.bytes = bytes
	}
}

// add counts n bytes that have come off the wire.
func (b *backlog) add(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(b.bytes + int64(n))
	b.unchecked += n
}

// remove counts a packet with n bytes of data that the library has handed over, or has dealt with itself.
func (b *backlog) remove(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(max(b.bytes-int64(n+packetOverhead), 0))
}

// caughtUp corrects the estimate when the buffers are known to be empty.
func (b *backlog) caughtUp() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(0)
	b.unchecked = 0
}

// close gives the backlog's share back, and ends awaitRoom.
func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resize(0)
	b.closed = true
}

func (b *backlog) isClosed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.closed
}

// awaitRoom returns when more may be read, or with the reason why the connection must end.
func (b *backlog) awaitRoom() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var stalled time.Duration
	for b.bytes > ownBacklog && b.all.Left(limits.System) == 0 {
		if stalled > stallTime {
			return errors.New("nothing reads what was sent, and the server's buffers are full")
		}
		before := b.bytes
		b.mu.Unlock()
		time.Sleep(stallPause)
		b.mu.Lock()
		stalled += stallPause
		if b.bytes != before {
			stalled = 0
		}
	}
	if b.closed {
		return net.ErrClosed
	}
	if b.unchecked > heapCheckBytes {
		b.unchecked = 0
		if b.heapIsFull() {
			return errors.New("not all that was sent has been read, and the machine is out of memory")
		}
	}
	return nil
}
