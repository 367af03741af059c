package ssh

import (
	"context"
	"io"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

// closeTime is how long a client has to agree that a channel is closed.
const closeTime = 30 * time.Second

// A channel is an SSH channel that keeps its connection's backlog up to date.
type channel struct {
	raw    ssh.Channel
	wire   *wire
	hungUp context.Context // done once the client has closed it

	reading sync.Mutex
	atEOF   bool
	closing sync.Once
}

func newChannel(hungUp context.Context, raw ssh.Channel, w *wire) *channel {
	c := &channel{raw: raw, wire: w, hungUp: hungUp}
	w.backlog.unattended.Add(1)
	go c.discardStderr()
	return c
}

// discardStderr reads a stream that clients have no use for, since what they sent on it would be kept.
func (c *channel) discardStderr() {
	buf := make([]byte, 512)
	for {
		n, err := c.raw.Stderr().Read(buf)
		c.wire.backlog.remove(n)
		if err != nil {
			return
		}
	}
}

func (c *channel) Read(p []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if c.atEOF {
		return 0, io.EOF
	}
	backlog := &c.wire.backlog
	backlog.unattended.Add(-1)
	n, err := c.raw.Read(p)
	backlog.remove(n)
	if n < len(p) && backlog.unattended.Load() == 0 { // this channel is empty, and so are all the others
		backlog.caughtUp()
	}
	c.atEOF = err != nil && n == 0
	if !c.atEOF {
		backlog.unattended.Add(1)
	}
	return n, err
}

func (c *channel) Write(p []byte) (int, error) {
	c.wire.backlog.remove(0) // the packet with which the client will make room for more
	return c.raw.Write(p)
}

// Stderr is for subsystems that have something to tell the user.
func (c *channel) Stderr() io.Writer { return c.raw.Stderr() }

// Close is for subsystems, and does not wait. Reads and writes end when the client answers.
// A client that does not answer loses its connection.
func (c *channel) Close() error {
	c.closing.Do(func() {
		timer := time.AfterFunc(closeTime, func() { c.wire.Close() })
		context.AfterFunc(c.hungUp, func() { timer.Stop() })
		go c.raw.Close()
	})
	return nil
}
