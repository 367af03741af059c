package kernel

// How a tainted task goes on with the open files that it shares with those who know less.

import (
	"context"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns"
)

// cursor returns the offset that t moves in o. Others can watch the shared one move,
// so a task that knows more than they may goes on with a copy.
func (t *Task) cursor(o *openFile) *atomic.Int64 {
	if !t.tainted() || t.mayTell(o.offsetLabel) == nil {
		return &o.offset
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cursors[o] == nil {
		if t.cursors == nil {
			t.cursors = map[*openFile]*atomic.Int64{}
		}
		t.cursors[o] = new(atomic.Int64)
		t.cursors[o].Store(o.offset.Load())
	}
	return t.cursors[o]
}

// drop gives up a descriptor's reference. If others must not learn that t chose to, that is put off until it ends.
func (t *Task) drop(o *openFile) error {
	if !t.tainted() {
		return o.Close()
	}
	noticed := t.mayHold(o) != nil
	t.mu.Lock()
	if t.cursors[o] != nil && !t.fds.has(o) {
		delete(t.cursors, o)
	}
	_, already := t.lingering[o]
	linger := noticed && !already && t.dot != nil
	if linger {
		if t.lingering == nil {
			t.lingering = map[*openFile]struct{}{}
		}
		t.lingering[o] = struct{}{}
	}
	t.mu.Unlock()
	if linger {
		return nil
	}
	return o.Close()
}

// bequeath returns a new reference to o for a child of t. If others must not learn that t chose
// to keep o open, the child gets a stand-in, which has the name and label but does nothing.
func (t *Task) bequeath(o *openFile) *openFile {
	if !t.tainted() || t.mayHold(o) == nil {
		return o.hold()
	}
	return &openFile{c: o.c.Hold(), flag: o.flag, handle: withheld{}, opener: o.opener, offsetLabel: t.Label().Secrecy()}
}

// withheld is the handle of a stand-in.
type withheld struct{}

var errWithheld = ns.ErrPermission.With("permission denied: a task that knew a secret could not pass this file on")

func (withheld) Read(context.Context, ns.Caller, []byte, int64) (int, error)  { return 0, errWithheld }
func (withheld) Write(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, errWithheld }
func (withheld) Close() error                                                 { return nil }
