package sftp

import (
	"encoding/binary"
	"io"

	"github.com/kyu-os/kyu/ns"
)

const (
	lengthSize = 4 // of the number before each packet
	minPacket  = 5 // a type and an id
	// writeHeader is what comes before the data of a write: a type, an id, a handle, an offset and a length.
	writeHeader = minPacket + 4 + handleSize + 8 + 4
	// inputShift is where a packet's length starts in the buffer, so that a write's data is on a word boundary.
	inputShift = -(lengthSize + writeHeader) & 3
	// lookahead is how much is read beyond the bytes that are needed. It gathers small requests,
	// and keeps all but the start of a large one from being copied twice.
	lookahead = 4 << 10
)

// An input cuts a stream into packets. One that is too long for the buffer, as only a write can be, comes in pieces.
type input struct {
	from       io.Reader
	buf        []byte
	start, end int // of what has been read and not handed out
	left       int // bytes of the current packet that have not been handed out
	err        error
}

func newInput(from io.Reader) *input { return &input{from: from, buf: make([]byte, bufferSize)} }

// isEmpty reports whether nothing is known to have arrived of another packet.
func (in *input) isEmpty() bool { return in.end-in.start <= in.left }

// next returns the next packet, or its first piece, without its length. It is good until the next call of next or more.
func (in *input) next() ([]byte, error) {
	for in.left > 0 {
		if _, err := in.more(); err != nil {
			return nil, err
		}
	}
	if err := in.fill(lengthSize); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(in.buf[in.start:])
	if size < minPacket || size > maxPacket {
		return nil, ns.ErrProtocol.With("an SFTP packet has from %d to %d bytes, and this has %d", minPacket, maxPacket, size)
	}
	first := min(int(size), writeHeader+usualData)
	if err := in.fill(lengthSize + first); err != nil {
		return nil, err
	}
	in.left = int(size) - first
	return in.take(lengthSize + first)[lengthSize:], nil
}

// more returns the next piece of the current packet.
func (in *input) more() ([]byte, error) {
	n := min(in.left, usualData)
	if err := in.fill(n); err != nil {
		return nil, err
	}
	in.left -= n
	return in.take(n), nil
}

func (in *input) take(n int) []byte {
	in.start += n
	return in.buf[in.start-n : in.start]
}

// fill reads until n bytes are waiting. Its error is io.EOF only between packets.
func (in *input) fill(n int) error {
	if in.end-in.start >= n {
		return nil
	}
	if in.start != inputShift {
		in.end = inputShift + copy(in.buf[inputShift:], in.buf[in.start:in.end])
		in.start = inputShift
	}
	for in.end-in.start < n && in.err == nil {
		var got int
		got, in.err = in.from.Read(in.buf[in.end : in.start+n+lookahead])
		in.end += got
	}
	switch {
	case in.end-in.start >= n:
		return nil
	case in.err == io.EOF && (in.end > in.start || in.left > 0):
		return ns.ErrHungUp.With("the SFTP stream ended in the middle of a packet")
	}
	return in.err
}
