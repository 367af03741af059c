package ssh

// The standard files of a session that has no terminal.

import (
	"context"
	"io"
	"slices"

	"github.com/kyu-os/kyu/ns"
)

// chunk is how many bytes are passed on at a time.
const chunk = 32 << 10

// oneWay is the ns.Handle that the two kinds of stream build on.
type oneWay struct{}

func (oneWay) Read(context.Context, ns.Caller, []byte, int64) (int, error)  { return 0, ns.ErrBadFD }
func (oneWay) Write(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }
func (oneWay) Close() error                                                 { return nil }

// A relay makes one blocking call again and again, in a goroutine of its own. The SSH library's reads and writes
// take no context, and a task that is killed must not have to wait for one.
//
// The goroutine lasts as long as the channel. A new one for each call would have to grow its stack each time.
type relay struct {
	idle    chan struct{}   // holds a token when no call is running, nor anyone using its result
	wanted  chan struct{}   // asks the goroutine for a call
	over    <-chan struct{} // is closed when the channel is, after which no call blocks
	call    func()
	started bool
}

func newRelay(channel *channel, call func()) relay {
	r := relay{idle: make(chan struct{}, 1), wanted: make(chan struct{}), over: channel.hungUp.Done(), call: call}
	r.leave()
	return r
}

// enter waits for the relay to be idle. If it succeeds, the caller must call run or leave.
func (r *relay) enter(ctx context.Context) error {
	select {
	case <-r.idle:
		return nil
	case <-ctx.Done():
		return ns.ErrInterrupted
	}
}

func (r *relay) leave() { r.idle <- struct{}{} }

// run makes the call. If it succeeds, the call has returned and the relay is entered again.
// If it fails, the call goes on by itself, and leaves the relay when it returns.
func (r *relay) run(ctx context.Context) error {
	if !r.started {
		r.started = true
		go r.serve()
	}
	select {
	case r.wanted <- struct{}{}:
		return r.enter(ctx)
	case <-r.over:
		r.call()
		return nil
	}
}

func (r *relay) serve() {
	for {
		select {
		case <-r.wanted:
			r.call()
			r.leave()
		case <-r.over:
			return
		}
	}
}

// An input is the standard input of a session without a terminal.
type input struct {
	oneWay
	relay
	from  *channel
	buf   []byte
	ready []byte // the part of buf that no task has read
	err   error  // of the last read of the channel
}

func newInput(from *channel) *input {
	in := &input{from: from}
	in.relay = newRelay(from, in.fill)
	return in
}

func (in *input) fill() {
	var n int
	in.buf = slices.Grow(in.buf, chunk)
	n, in.err = in.from.Read(in.buf[:chunk])
	in.ready = in.buf[:n]
}

func (in *input) Read(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	err := in.enter(ctx)
	for err == nil && len(in.ready) == 0 && in.err == nil && len(p) > 0 {
		err = in.run(ctx)
	}
	if err != nil {
		return 0, err
	}
	defer in.leave()
	n := copy(p, in.ready)
	in.ready = in.ready[n:]
	if n == 0 && in.from.wire.backlog.isClosed() {
		return 0, ns.ErrHungUp // or an upload that was cut short would pass for a whole one
	}
	return n, nil
}

// An output is the standard output or error of a session without a terminal.
type output struct {
	oneWay
	relay
	to     io.Writer
	buf    []byte // a copy of what is being written, since the write may outlast its caller
	broken bool
}

// newOutput returns an output that writes to one of a channel's streams.
func newOutput(channel *channel, to io.Writer) *output {
	out := &output{to: to}
	out.relay = newRelay(channel, out.send)
	return out
}

func (out *output) send() {
	_, err := out.to.Write(out.buf)
	out.broken = err != nil
}

func (out *output) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (written int, _ error) {
	err := out.enter(ctx)
	for err == nil && written < len(p) && !out.broken {
		part := p[written:min(len(p), written+chunk)]
		out.buf = append(out.buf[:0], part...)
		err = out.run(ctx)
		if err == nil && !out.broken {
			written += len(part)
		}
	}
	if err != nil {
		return written, err
	}
	defer out.leave()
	if written < len(p) {
		return written, ns.ErrHungUp
	}
	return written, nil
}

// finish waits for the write in progress, and fails all later ones.
func (out *output) finish(ctx context.Context) {
	if out.enter(ctx) == nil {
		out.broken = true
		out.leave()
	}
}
