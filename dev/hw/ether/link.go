package ether

import "github.com/kyu-os/kyu/dev/hw"

// A BatchLink is a Link that lends its own buffers, so that frames are not copied and the hardware
// is told about many at once. A frame is quickest if it starts two bytes past a multiple of four.
// ReceiveBatch has one caller; calls of the other three are never concurrent.
type BatchLink interface {
	hw.Link
	// ReceiveBatch blocks until a frame arrives, and stores in frames as many as have.
	// They are the caller's until its next call. An error ends the link.
	ReceiveBatch(frames [][]byte) (int, error)
	// Buffer returns hw.MaxFrame bytes in which to build the next frame, or nil if that frame must be dropped.
	Buffer() []byte
	// Queue takes the first n bytes of the last Buffer as a frame, which may wait until Flush.
	Queue(n int)
	// Flush sends the frames that are queued.
	Flush()
}

// frameOffset puts the IP header, after Ethernet's 14 bytes, on a word boundary.
const frameOffset = 2

func newFrame() []byte { return make([]byte, frameOffset+hw.MaxFrame)[frameOffset:] }

// plainLink makes a BatchLink of any Link, with batches of one.
type plainLink struct {
	hw.Link
	in, out []byte
}

func (l *plainLink) ReceiveBatch(frames [][]byte) (int, error) {
	n, err := l.Receive(l.in)
	if err != nil {
		return 0, err
	}
	frames[0] = l.in[:n]
	return 1, nil
}

func (l *plainLink) Buffer() []byte { return l.out }

// Queue ignores an error: a frame that was not sent is one that was lost.
func (l *plainLink) Queue(n int) { _ = l.Send(l.out[:n]) }

func (l *plainLink) Flush() {}
