package export

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

const (
	// smallMessage is the most bytes in a message that needs no buffer from the pools.
	smallMessage = 2 << 10
	// dataShift is where a message starts in its buffer, so that the data of a Twrite or Rread is on a word boundary.
	dataShift = 1

	// A request that is busy for a whole watchPeriod is set aside even if it has not begun to wait.
	watchPeriod = 20 * time.Millisecond
	// One for which there is no room holds the connection up. After maxHoldUp it fails,
	// unless its file is stored and it is not behind a stream: that will answer in the end.
	maxHoldUp = 2 * time.Second
	// maxFlushes is how many flushes of one request are remembered. An answer to the last answers all.
	maxFlushes = 64
)

// A request is a goroutine's message in progress. It is also the context of the calls made for it,
// which is how the server learns that one is about to wait: a device must ask for Done first.
type request struct {
	*conn
	tx, rx  ninep.Msg
	access  Access
	refusal error // why tx fails, if decoding it showed that
	cost    int   // of setting it aside
	acted   bool  // it has had an effect, so it is answered even if a flush then cuts it short

	ahead []chan struct{} // the ends of the requests that it must wait for

	in, out [dataShift + smallMessage]byte
	unread  []byte  // what has arrived of later messages
	large   *buffer // for tx or rx, if one of them needs it

	// Guarded by conn.mu.
	waiting context.Context // nil until something needs it
	cancel  context.CancelCauseFunc
	isAside bool
	over    chan struct{} // made when it is set aside, and closed after its reply
	flushes []uint16      // tags to answer after this one

	behindStream bool // it must follow a read or write that may never end
}

// A schedule is the state of a connection's requests. conn.mu guards it.
type schedule struct {
	current   *request // in progress on the goroutine that reads
	aside     map[uint16]*request
	asideCost account
	settled   sync.WaitGroup // counts those set aside, until they have been answered

	watchdog *time.Timer
	watching bool
	begun    bool          // a request has begun since the watchdog last looked
	heldUp   time.Duration // by the current one
	jammed   bool          // one has failed for want of room, and none has been made since
}

var (
	errFlushed   = ns.ErrInterrupted.With("request was flushed")
	errAbandoned = ns.ErrInterrupted.With("session was reset")
	errClunked   = ns.ErrInterrupted.With("fid was clunked")
	errCrowded   = ns.ErrAgain.With("too many 9P requests are waiting")
)

// Deadline implements context.Context.
func (r *request) Deadline() (time.Time, bool) { return time.Time{}, false }

// Err implements context.Context.
func (r *request) Err() error { return r.context().Err() }

// Value implements context.Context.
func (r *request) Value(key any) any { return r.context().Value(key) }

// Done implements context.Context, and sets r aside.
func (r *request) Done() <-chan struct{} {
	r.mu.Lock()
	if r.current == r {
		r.setAside()
	}
	r.mu.Unlock()
	return r.context().Done()
}

func (r *request) context() context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting != nil {
		return r.waiting
	}
	return r.ctx
}

// begin makes r the current request, and returns what its fid stands for, or nil.
func (r *request) begin() (*fid, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.aside) > 0 && r.aside[r.tx.Tag] != nil {
		return nil, ns.ErrProtocol.With("9P client reused tag %d before its reply", r.tx.Tag)
	}
	r.current, r.begun, r.heldUp, r.acted, r.behindStream = r, true, 0, false, false
	if !r.watching {
		r.watch()
	}
	f := r.fids[r.tx.Fid]
	if len(r.aside) > 0 {
		r.queue(f)
	}
	return f, nil
}

// finish ends r's work. It reports whether r was never set aside, and what a cancelled r's failure really is.
func (r *request) finish(failure error) (stays bool, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting != nil && failure != nil && ns.ErrnoOf(failure) == ns.ErrInterrupted && r.waiting.Err() != nil {
		failure = context.Cause(r.waiting)
	}
	if r.isAside {
		return false, failure
	}
	if r.current = nil; r.waiting != nil {
		r.cancel(nil)
		r.waiting = nil
	}
	return true, failure
}

// setAside lets the current request go on by itself, if there is room. The caller holds r.mu.
func (r *request) setAside() {
	if r.waiting == nil {
		r.waiting, r.cancel = context.WithCancelCause(r.ctx)
	}
	if r.waiting.Err() != nil {
		return
	}
	if len(r.aside) >= maxInFlight || r.asideCost.charge(r.cost) != nil {
		if f := r.fids[r.tx.Fid]; (f == nil || !f.stored || r.behindStream) && (r.jammed || r.heldUp >= maxHoldUp) {
			r.jammed = true
			r.cancel(errCrowded)
		}
		return
	}
	r.current, r.isAside, r.aside[r.tx.Tag], r.jammed = nil, true, r, false
	r.over = make(chan struct{})
	r.settled.Add(1)
	next := &request{conn: r.conn}
	next.unread = next.in[:copy(next.in[:], r.unread)]
	r.start(next)
}

// watch arms the watchdog, which runs only while requests are arriving. The caller holds c.mu.
func (c *conn) watch() {
	c.watching = true
	if c.watchdog != nil {
		c.watchdog.Reset(watchPeriod)
		return
	}
	c.watchdog = time.AfterFunc(watchPeriod, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.current != nil && !c.begun {
			c.heldUp += watchPeriod
			c.current.setAside()
		}
		if c.watching = false; c.ctx.Err() == nil && (c.begun || c.current != nil) {
			c.watch()
		}
		c.begun = false
	})
}

// stopWatching is called once c.ctx is done. After it no goroutine is started.
func (c *conn) stopWatching() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.watchdog != nil {
		c.watchdog.Stop()
	}
}

// flush cancels the request that a Tflush names, which will answer it, or else answers at once.
func (r *request) flush() error {
	r.mu.Lock()
	old := r.aside[r.tx.OldTag]
	for _, other := range r.aside {
		if slices.Contains(other.flushes, r.tx.OldTag) {
			old = other
		}
	}
	if old != nil {
		if len(old.flushes) == maxFlushes {
			old.flushes = slices.Delete(old.flushes, 0, 1)
		}
		old.flushes = append(old.flushes, r.tx.Tag)
		old.cancel(errFlushed)
	}
	r.mu.Unlock()
	if old != nil {
		return nil
	}
	return r.reply(nil)
}

// replyLate answers a request that was set aside, and then its flushes. If it took effect
// despite a flush it is answered as usual, so that the client knows.
func (r *request) replyLate(failure error) (err error) {
	if r.opts.access() == Off {
		return errOff
	}
	r.writing.Lock()
	defer r.writing.Unlock()
	r.mu.Lock()
	delete(r.aside, r.tx.Tag)
	flushes, abandoned := r.flushes, context.Cause(r.waiting) == errAbandoned
	r.mu.Unlock()
	if (failure != errFlushed || r.acted) && !abandoned {
		err = r.send(failure)
	}
	for _, tag := range flushes {
		if r.rx = (ninep.Msg{Type: ninep.Rflush, Tag: tag}); err == nil {
			err = r.send(nil)
		}
	}
	return err
}

// abandonAll cancels the requests that were set aside, and waits until they are over.
func (c *conn) abandonAll() {
	c.mu.Lock()
	for _, r := range c.aside {
		r.cancel(errAbandoned)
	}
	c.mu.Unlock()
	c.settled.Wait()
}

// release lets go of what the last message needed.
func (r *request) release() {
	if r.large != nil {
		r.large.put()
		r.large = nil
	}
	r.tx.Data, r.rx.Data = nil, nil
	if len(r.unread) == 0 {
		r.unread = nil
	}
}

// retire is the last thing that r's goroutine does, also after a panic.
func (r *request) retire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == r {
		r.current = nil
	}
	if r.isAside {
		r.cancel(nil)
		r.asideCost.refund(r.cost)
		close(r.over)
		r.settled.Done()
	}
}

// count returns how much a Tread or Treaddir may be given.
func (r *request) count() int { return int(min(r.tx.Count, uint32(r.msize-ninep.ReadHeader))) }

// room returns the place in the reply for that much data.
func (r *request) room() []byte {
	size := ninep.ReadHeader + r.count()
	if size <= smallMessage {
		return r.out[dataShift:][ninep.ReadHeader:size:size]
	}
	r.large = getBuffer(size)
	return r.large.bytes[ninep.ReadHeader:size:size]
}
