package export

// One goroutine reads a request, carries it out and writes the reply, so most requests cost no hand-off.
// Only when a request waits is it set aside with its goroutine, and a new one goes on reading.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

type conn struct {
	s      *Server
	t      *kernel.Task
	stream io.ReadWriteCloser
	opts   Options
	account

	ctx     context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
	greeted atomic.Bool
	refused atomic.Pointer[refusedWrite]

	// Only Tversion changes these, when no other request is in progress.
	dialect  ninep.Dialect
	msize    int
	reserved int // for the buffer of the request that is not set aside

	writing sync.Mutex // taken before mu
	mu      sync.Mutex
	fids    map[uint32]*fid
	schedule
}

func (s *Server) newConn(t *kernel.Task, rank rank, stream io.ReadWriteCloser, opts Options) *conn {
	c := &conn{s: s, t: t, stream: stream, opts: opts, msize: smallMessage, fids: map[uint32]*fid{}}
	c.ctx, c.end = context.WithCancelCause(t.Context())
	c.account, c.asideCost = account{budget: &s.memory, rank: rank}, account{budget: &s.waiting, rank: rank}
	c.aside = map[uint16]*request{}
	return c
}

// serve runs the connection to its end. The client must send Tversion within greeting, unless that is 0.
func (c *conn) serve(greeting time.Duration) error {
	if greeting > 0 {
		defer time.AfterFunc(greeting, func() {
			if !c.greeted.Load() {
				c.end(ns.ErrTimedOut.With("9P client sent no Tversion in %v", greeting))
			}
		}).Stop()
	}
	c.start(&request{conn: c})
	<-c.ctx.Done()
	c.stream.Close()
	c.stopWatching()
	c.workers.Wait()
	defer c.refund(c.reserved)
	c.clunkAll()
	err := context.Cause(c.ctx)
	if err == io.EOF || err == context.Canceled || errors.Is(err, net.ErrClosed) || errors.Is(err, io.ErrClosedPipe) {
		return nil
	}
	return err
}

// start makes r's goroutine the one that reads.
func (c *conn) start(r *request) {
	c.workers.Add(1)
	c.t.Go(func() {
		defer c.workers.Done()
		defer r.retire()
		for stays := true; stays; r.release() {
			err := r.receive()
			if err == nil {
				stays, err = r.respond()
			}
			if err != nil {
				c.end(err)
				return
			}
		}
	})
}

// receive reads and decodes the next message.
func (r *request) receive() error {
	in := r.in[dataShift:]
	r.unread = in[:copy(in, r.unread)]
	if err := r.fill(in, 4); err != nil {
		return err
	}
	size, err := ninep.SizeOf(in, r.msize)
	if err != nil {
		return err
	}
	if size > len(in) {
		r.large = getBuffer(size)
		in = r.large.bytes[:size]
		r.unread = in[:copy(in, r.unread)]
	}
	if err := r.fill(in, size); err != nil {
		return err
	}
	r.unread = r.unread[size:]
	err = ninep.Decode(in[:size], r.dialect, &r.tx)
	if r.refusal = nil; err == ninep.ErrLongWalk {
		r.refusal, err = err, nil
	}
	switch {
	case err != nil:
		return err
	case !r.tx.Type.IsRequest():
		return ns.ErrProtocol.With("9P client sent a reply, of type %d", r.tx.Type)
	case r.dialect == ninep.Unknown && r.tx.Type != ninep.Tversion:
		return ns.ErrProtocol.With("9P client did not begin with Tversion")
	case r.tx.Type == ninep.Tread || r.tx.Type == ninep.Treaddir:
		size = ninep.ReadHeader + r.count()
	}
	r.cost = requestCost
	if size > smallMessage {
		r.cost += bufferCost(size)
	}
	return nil
}

// fill reads until r.unread, which is the start of in, has n bytes.
func (r *request) fill(in []byte, n int) error {
	for len(r.unread) < n {
		got, err := r.stream.Read(in[len(r.unread):])
		if r.unread = in[:len(r.unread)+got]; err != nil && len(r.unread) < n {
			return err
		}
	}
	return nil
}

// respond carries out the message received, and reports whether r's goroutine is still the one that reads.
func (r *request) respond() (stays bool, err error) {
	r.rx = ninep.Msg{Type: r.tx.Type + 1, Tag: r.tx.Tag, Qids: r.rx.Qids[:0]}
	switch r.access = r.opts.access(); {
	case r.access == Off:
		return false, errOff
	case r.tx.Type == ninep.Tflush:
		return true, r.flush()
	case r.tx.Type == ninep.Tversion:
		if err := r.version(); err != nil {
			return false, err
		}
		return true, r.reply(nil)
	}
	f, err := r.begin()
	if err != nil {
		return false, err
	}
	var failure error
	if r.ahead != nil {
		f, failure = r.awaitTurn()
	}
	if failure == nil {
		failure = r.dispatch(f)
	}
	stays, failure = r.finish(failure)
	if stays {
		return true, r.reply(failure)
	}
	return false, r.replyLate(failure)
}

func (r *request) reply(failure error) error {
	r.writing.Lock()
	defer r.writing.Unlock()
	return r.send(failure)
}

// send writes r.rx, or the failure if there is one, in one piece. The caller holds r.writing.
func (r *request) send(failure error) error {
	if r.t.Label().Secret() {
		return ns.ErrPermission.With("permission denied: what has read %s may not write to a connection", r.t.Label())
	}
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	out := r.out[dataShift:dataShift]
	if r.large != nil && len(r.rx.Data) > 0 {
		out = r.large.bytes[:0]
	}
	var message []byte
	if failure == nil {
		if message, failure = ninep.Append(out, r.dialect, &r.rx); len(message) > r.msize {
			failure = ns.ErrRange.With("reply is longer than the msize")
		}
	}
	if failure != nil {
		errno := ns.ErrnoOf(failure)
		r.rx.Type, r.rx.Errno = ninep.Rlerror, uint32(errno)
		if r.dialect == ninep.Plan9 {
			r.rx.Type, r.rx.Ename = ninep.Rerror, ninep.Ename(errno)
			if r.tx.Type == ninep.Tauth {
				r.rx.Ename = failure.Error()
			}
		}
		message, _ = ninep.Append(out, r.dialect, &r.rx)
	}
	if _, err := r.stream.Write(message); err != nil {
		return fmt.Errorf("writing a 9P reply: %w", err)
	}
	return nil
}

// version starts the session afresh, with the largest msize that the client and the budget allow.
func (r *request) version() error {
	c := r.conn
	c.abandonAll()
	c.clunkAll()
	c.refund(c.reserved)
	c.dialect, c.msize, c.reserved = ninep.DialectFor(r.tx.Version), smallMessage, 0
	msize := int(min(r.tx.Msize, maxMsize))
	if msize < minMsize {
		c.dialect = ninep.Unknown
	}
	if c.dialect != ninep.Unknown {
		share := c.s.memory.left(c.rank) / msizeShare
		for msize > usualMsize && bufferCost(msize) > share || c.charge(bufferCost(msize)) != nil {
			if sizeClass(msize) == 0 {
				return errNoMemory
			}
			msize = smallestBuffer<<(sizeClass(msize)-1) + ninep.IOHeader
		}
		c.msize, c.reserved = msize, bufferCost(msize)
		c.greeted.Store(true)
	}
	r.rx.Msize, r.rx.Version = uint32(msize), c.dialect.String()
	return nil
}
