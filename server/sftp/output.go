package sftp

import (
	"encoding/binary"
	"io"
	"sync"
)

const (
	// dataHeader is what comes before the data in the reply to a read: a length, a type, an id and a length.
	dataHeader = lengthSize + minPacket + 4
	// sshPacket is how much data clients take in one packet of SSH. Each costs a MAC and a trip through TCP,
	// however short it is, so a few bytes that are left over wait for the next reply.
	sshPacket = 32 << 10
	// maxHeldBytes and maxHeldReplies bound what waits while there are more requests to serve.
	// The second keeps a client that uploads supplied with acknowledgments.
	maxHeldBytes   = 4 << 10
	maxHeldReplies = 16
)

// An output gathers replies, which are built where they are sent from.
type output struct {
	mu      sync.Mutex // held by whoever calls any method but flush
	to      io.Writer
	buf     []byte
	pending []byte // the part of buf that is yet to be sent
	replies int    // how many have ended since the last write
	start   int    // of the newest in pending
	err     error
}

func newOutput(to io.Writer) *output {
	out := &output{to: to, buf: make([]byte, bufferSize)}
	out.keep(nil)
	return out
}

// flush sends all the replies.
func (out *output) flush() error {
	out.mu.Lock()
	defer out.mu.Unlock()
	return out.send(len(out.pending))
}

// makeRoom leaves room for a reply with usualData.
func (out *output) makeRoom() error {
	n := len(out.pending)
	if n <= maxHeldBytes && out.replies < maxHeldReplies {
		return out.err
	}
	if n > sshPacket && n%sshPacket <= maxHeldBytes {
		n -= n % sshPacket
	}
	return out.send(n)
}

// send writes the first n bytes that are pending.
func (out *output) send(n int) error {
	if n > 0 && out.err == nil {
		_, out.err = out.to.Write(out.pending[:n])
	}
	out.replies = 0
	out.keep(out.pending[n:])
	return out.err
}

// keep moves rest to the front of the buffer, in such a place that the data of the next reply is on a word boundary.
func (out *output) keep(rest []byte) {
	shift := -(len(rest) + dataHeader) & 3
	out.pending = append(out.buf[shift:shift], rest...)
}

// grow makes the buffer n bytes longer.
func (out *output) grow(n int) {
	out.buf = make([]byte, len(out.buf)+n)
	out.keep(out.pending)
}

// room returns the n bytes in which the data will lie if the next reply is to a read, so that a device can put it there.
func (out *output) room(n int) []byte {
	at := len(out.pending) + dataHeader
	return out.pending[at : at+n]
}

// data adds the reply to a read, whose n bytes are in the room already.
func (out *output) data(id uint32, n int) {
	out.begin(typeData, id)
	out.uint32(uint32(n))
	out.pending = out.pending[:len(out.pending)+n]
	out.end()
}

// begin starts a reply, and end finishes it.
func (out *output) begin(kind packetType, id uint32) {
	out.start = out.reserve()
	out.pending = append(out.pending, byte(kind))
	out.uint32(id)
}

func (out *output) end() {
	out.setLength(out.start)
	out.replies++
}

// reserve adds a number that is not known yet, and returns its place for set or setLength.
func (out *output) reserve() int {
	out.uint32(0)
	return len(out.pending) - 4
}

func (out *output) set(at, n int) { binary.BigEndian.PutUint32(out.pending[at:], uint32(n)) }

// setLength sets the number at a place to that of the bytes which follow it.
func (out *output) setLength(at int) { out.set(at, len(out.pending)-at-4) }

func (out *output) uint32(n uint32) { out.pending = binary.BigEndian.AppendUint32(out.pending, n) }
func (out *output) uint64(n uint64) { out.pending = binary.BigEndian.AppendUint64(out.pending, n) }

func (out *output) string(s string) {
	out.uint32(uint32(len(s)))
	out.pending = append(out.pending, s...)
}
