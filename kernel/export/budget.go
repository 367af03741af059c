package export

// The limits, and the accounts of what connections hold.

import (
	"math/bits"
	"sync"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Limits on a machine.
const (
	// memoryShare is the part of the machine's memory, as 1/memoryShare, that all connections together may hold.
	memoryShare = 6
	// There may be a connection for each bytesPerConnection of the machine's memory, up to maxConnections.
	// That leaves room for what is not in our accounts: its task, its namespace and the network's buffers.
	bytesPerConnection = 1 << 20
	maxConnections     = 512
)

// Limits on a connection.
const (
	minMsize    = 256
	maxMsize    = smallestBuffer<<(bufferSizes-1) + ninep.IOHeader
	maxFids     = 65536
	maxInFlight = 128 // requests that wait while others are served
	// msizeShare is the part of the memory left, as 1/msizeShare, that a new connection's buffer may take.
	msizeShare = 32
)

// What things cost in memory, at most, in bytes.
const (
	requestCost = 32 << 10         // a goroutine, its stack and its small buffers
	connCost    = requestCost      // and a buffer, once the msize is known
	fidCost     = 256              // and as much for each element of its path, and the text of the path
	openCost    = 512 + 2*markCost // more, once it is open
	lockCost    = 128              // and the name of its owner
)

// A rank says how much of a budget a connection may help to use up. The rest is kept for those above it.
type rank uint8

const (
	stranger rank = iota
	user
	owner
	ranks
)

func rankOf(t *kernel.Task) rank {
	switch {
	case t.Priv() > ns.None:
		return owner
	case t.User() != kernel.Anonymous:
		return user
	}
	return stranger
}

// A budget is a quantity that connections draw on.
type budget struct {
	limit [ranks]int

	mu   sync.Mutex
	used int
}

func (b *budget) take(r rank, n int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n > b.limit[r]-b.used {
		return false
	}
	b.used += n
	return true
}

func (b *budget) give(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.used -= n
}

func (b *budget) left(r rank) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.limit[r] - b.used
}

func (s *Server) fit(machine int64) {
	n := int(min(machine/bytesPerConnection, maxConnections))
	s.connections.limit = [ranks]int{n - n/8, n - n/16, n}
	n = int(min(machine/memoryShare, 1<<30))
	s.memory.limit = [ranks]int{n - n/4, n - n/8, n}
}

var errNoMemory = ns.ErrNoMemory.With("9P connections hold all the memory that they may")

// admit takes a place for a connection, which dismiss gives back.
func (s *Server) admit(r rank, opts Options) error {
	switch {
	case opts.access() == Off:
		return errOff
	case !s.connections.take(r, 1):
		return ns.ErrAgain.With("too many 9P connections: the limit is %d", s.connections.limit[r])
	case !s.memory.take(r, connCost):
		s.connections.give(1)
		return errNoMemory
	}
	return nil
}

func (s *Server) dismiss() {
	s.memory.give(connCost)
	s.connections.give(1)
}

// charge takes n bytes for c, or gives them back if n is negative.
// One connection gets at most half of what its rank does, so that one greedy mount does not starve the rest.
func (c *conn) charge(n int) error {
	if n <= 0 {
		c.refund(-n)
		return nil
	}
	if int(c.held.Add(int32(n))) > c.s.memory.limit[c.rank]/2 || !c.s.memory.take(c.rank, n) {
		c.held.Add(-int32(n))
		return errNoMemory
	}
	return nil
}

func (c *conn) refund(n int) {
	c.held.Add(-int32(n))
	c.s.memory.give(n)
}

// Buffers hold a power of two bytes of data, and a header.
const (
	smallestBuffer = 8 << 10
	bufferSizes    = 6
	bufferSlack    = 32
)

var buffers [bufferSizes]sync.Pool

// sizeClass returns which pool has the least buffers that hold a message of n bytes.
func sizeClass(n int) int { return bits.Len(uint(max(n-ninep.IOHeader-1, 0) / smallestBuffer)) }

// bufferCost is the memory that such a buffer takes, which the allocator rounds up.
func bufferCost(n int) int { return smallestBuffer<<sizeClass(n) + 8<<10 }

type buffer struct {
	class int
	bytes []byte
}

func getBuffer(n int) *buffer {
	class := sizeClass(n)
	if b, ok := buffers[class].Get().(*buffer); ok {
		return b
	}
	return &buffer{class, make([]byte, smallestBuffer<<class+bufferSlack)[dataShift:]}
}

func (b *buffer) put() { buffers[b.class].Put(b) }
