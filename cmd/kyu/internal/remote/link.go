package remote

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
)

// ErrLost is wrapped by every error that means the connection is gone.
var ErrLost = errors.New("connection lost")

// A packet costs the machine more than a small request does. So while it has more than busyRequests
// to answer, further ones linger, until they fill a packet or lingerTime has passed, and then go together.
const (
	busyRequests = 8
	lingerTime   = 250 * time.Microsecond
	fullPacket   = 16 << 10
)

// A link is the byte stream under a p9.Client, which it shares with the requests of exchange.go.
// It sends each message in one piece, and remembers why the stream ended.
type link struct {
	stream  io.ReadWriteCloser
	in      *io.PipeReader // the replies that are the client's
	partial []byte         // the start of a message; the client writes one at a time
	heard   atomic.Bool    // bytes have come since watch last looked
	own     ownRequests
	fids    fidWatcher

	unanswered atomic.Int64 // requests that have been sent or queued
	sending    sync.Mutex
	queued     []byte // requests that linger

	once sync.Once
	done chan struct{}
	err  error // set before done is closed
}

// newLink reads all the time, and not only while a reply is due, so that a hang-up is seen at once.
func newLink(stream io.ReadWriteCloser) *link {
	in, toClient := io.Pipe()
	l := &link{stream: stream, in: in, done: make(chan struct{})}
	go func() {
		err := l.receive(toClient)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) {
			l.end("the server hung up")
		} else {
			l.end(err.Error())
		}
	}()
	return l
}

// receive hands each reply to whoever waits for it, until the stream fails.
func (l *link) receive(toClient io.Writer) error {
	replies, buffer := bufio.NewReader(hearing{l}), make([]byte, messageSize)
	for {
		reply, err := ninep.Read(replies, buffer)
		if err != nil {
			return err
		}
		l.unanswered.Add(-1)
		if l.own.deliver(reply) {
			continue
		}
		if _, err := toClient.Write(reply); err != nil {
			return err
		}
	}
}

// hearing reads the stream, and notes each sign of life: on a slow link one reply may take longer than the timeout.
type hearing struct{ *link }

func (h hearing) Read(p []byte) (int, error) {
	defer h.heard.Store(true)
	return h.stream.Read(p)
}

func (l *link) Read(p []byte) (int, error) { return l.in.Read(p) }

// Write leaves failures for Read to report: after a failed send, p9.Client
// keeps the request's tag pending and can block for ever on it.
func (l *link) Write(p []byte) (int, error) {
	l.partial = append(l.partial, p...)
	if len(l.partial) >= 4 && len(l.partial) >= int(binary.LittleEndian.Uint32(l.partial)) {
		l.fids.see(l.partial)
		l.send(l.partial, 1)
		l.partial = l.partial[:0]
	}
	return len(p), nil
}

// send sends so many whole requests, at once or very soon. If that fails it ends the link.
func (l *link) send(requests []byte, count int) {
	isBusy := l.unanswered.Add(int64(count))-int64(count) >= busyRequests
	l.sending.Lock()
	defer l.sending.Unlock()
	isFirst := len(l.queued) == 0
	l.queued = append(l.queued, requests...)
	switch {
	case !isBusy || len(l.queued) >= fullPacket:
		l.sendQueued()
	case isFirst:
		time.AfterFunc(lingerTime, func() {
			l.sending.Lock()
			defer l.sending.Unlock()
			l.sendQueued()
		})
	}
}

// sendQueued is called with l.sending held.
func (l *link) sendQueued() {
	if len(l.queued) == 0 {
		return
	}
	if _, err := l.stream.Write(l.queued); err != nil {
		l.end("the server hung up")
	}
	l.queued = l.queued[:0]
}

func (l *link) Close() error {
	l.end("closed")
	return nil
}

func (l *link) end(why string) {
	l.once.Do(func() {
		l.err = fmt.Errorf("%w: %s", ErrLost, why)
		close(l.done)
		l.in.Close()
		l.stream.Close()
	})
}

// watch ends the link once the server has said nothing for the whole of timeout.
// A read may rightly block for ever, so on the way it prods the server through quiet.
// It counts ticks and not time, so that being suspended is not taken for a stall.
func (l *link) watch(timeout time.Duration, quiet chan<- struct{}) {
	const ticks = 4
	defer close(quiet)
	for silent := 0; silent < ticks; {
		select {
		case <-l.done:
			return
		case <-time.After(timeout / ticks):
		}
		silent++
		if l.heard.Swap(false) {
			silent = 0
			continue
		}
		select {
		case quiet <- struct{}{}:
		default:
		}
	}
	l.end(fmt.Sprintf("the server has not answered for %v", timeout))
}
