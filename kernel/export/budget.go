package export

// The limits, and the accounts of what connections hold.

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Limits on a machine.
const (
	// All connections together may hold 1/memoryShare of the machine's memory, and 1/waitingShare more
	// in requests that wait. The two are apart so that a burst of requests does not shut new clients out.
	memoryShare  = 6
	waitingShare = 20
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
	// An msize above usualMsize may take only 1/msizeShare of the memory that is left.
	// One up to it is lowered only if it must be, since some clients do not heed the answer.
	usualMsize = 64<<10 + ninep.IOHeader
	msizeShare = 64
)

// What things cost in memory, at most, in bytes.
const (
	requestCost = 32 << 10    // a goroutine, its stack and its small buffers
	connCost    = requestCost // and a buffer, once the msize is known
	fidCost     = 256
	elementCost = 320              // of a path that fids hold, and its name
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
	for b, share := range map[*budget]int64{&s.memory: memoryShare, &s.waiting: waitingShare} {
		n := int(min(machine/share, 1<<30))
		b.limit = [ranks]int{n - n/4, n - n/8, n}
	}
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

// An account is one connection's part of a budget.
type account struct {
	budget *budget
	rank   rank
	held   atomic.Int32
}

// charge takes n bytes, or gives them back if n is negative.
// An account gets at most half of what its rank does, so that one greedy mount does not starve the rest.
func (a *account) charge(n int) error {
	if n <= 0 {
		a.refund(-n)
		return nil
	}
	if int(a.held.Add(int32(n))) > a.budget.limit[a.rank]/2 || !a.budget.take(a.rank, n) {
		a.held.Add(-int32(n))
		return errNoMemory
	}
	return nil
}

func (a *account) refund(n int) {
	if n != 0 {
		a.held.Add(-int32(n))
		a.budget.give(n)
	}
}

// Buffers hold a power of two bytes of data, and a header.
const (
	smallestBuffer = 8 << 10
	bufferSizes    = 8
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
