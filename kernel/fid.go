package kernel

import (
	"context"
	"sync/atomic"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Fid is a task's hold on a file that it has walked to, as in 9P. It follows the file through renames
// and outlasts its removal. Servers work with Fids; most programs want the calls that take names.
//
// Calls may be concurrent, also with Close. Their errors do not name the file.
type Fid struct {
	t            *Task
	c            *names.Chan
	isNew        bool        // it is the one that Create returned
	closed       atomic.Bool // set under t.mu
	newer, older *Fid        // in the list of t's
}

// Lookup evaluates a name.
func (t *Task) Lookup(ctx context.Context, name string) (*Fid, error) {
	v, err := t.beginView()
	if err != nil {
		return nil, err
	}
	defer v.close()
	return t.newFid(v.eval(ctx, name))
}

// newFid takes c over, so that it is released with t at the latest.
func (t *Task) newFid(c *names.Chan, err error) (*Fid, error) {
	if err != nil {
		return nil, err
	}
	f := &Fid{t: t, c: c}
	t.mu.Lock()
	if t.dot == nil {
		t.mu.Unlock()
		c.Close()
		return nil, errEnded
	}
	f.older = t.fids
	if f.older != nil {
		f.older.newer = f
	}
	t.fids = f
	t.mu.Unlock()
	return f, nil
}

// Close lets go of the file. Calls that are in progress go on, and later ones fail.
func (f *Fid) Close() {
	t := f.t
	t.mu.Lock()
	if f.closed.Swap(true) {
		t.mu.Unlock()
		return
	}
	if f.older != nil {
		f.older.newer = f.newer
	}
	if f.newer != nil {
		f.newer.older = f.older
	} else {
		t.fids = f.older
	}
	f.newer, f.older = nil, nil
	t.mu.Unlock()
	f.c.Close()
}

// newestFid returns one of the Fids that t has open, or nil.
func (t *Task) newestFid() *Fid {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.fids
}

var errFidClosed = ns.ErrBadFD.With("file is closed")

// begin starts a call on f, which must close f.c when it ends.
func (f *Fid) begin() error {
	if err := f.t.begin(); err != nil {
		return err
	}
	if f.closed.Load() || !f.c.TryHold() {
		return errFidClosed
	}
	err := f.c.CheckRevoked()
	if err != nil {
		f.c.Close()
	}
	return err
}

// A fileCall is a Chan in use by one call, with what its device is to be told of the caller.
type fileCall struct {
	*names.Chan
	t    *Task
	node ns.Node
	who  ns.Caller
}

func (t *Task) use(c *names.Chan) fileCall { return fileCall{c, t, c.Node(), c.Caller(t.asActor())} }

func (h fileCall) label() label.Label { return h.node.Label(h.who) }

// Walk returns a new Fid for one element: a name, "." or "..".
func (f *Fid) Walk(ctx context.Context, name string) (*Fid, error) {
	if err := f.begin(); err != nil {
		return nil, err
	}
	defer f.c.Close()
	return f.t.newFid(f.c.Walk(ctx, &f.t.ownView, name))
}

// Clone returns a new Fid for the same file.
func (f *Fid) Clone() (*Fid, error) { return f.t.newFid(f.c, f.begin()) }

// Confine returns a new Fid for the same file, above which ".." does not lead.
func (f *Fid) Confine() (*Fid, error) {
	if err := f.begin(); err != nil {
		return nil, err
	}
	defer f.c.Close()
	return f.t.newFid(f.c.Confine(), nil)
}

// Revoke takes the file from all who have reached it so far, f included: their Fids, descriptors, working directories and binds
// fail with ns.ErrStale from now on, and so does a write that is in progress. It is for a file that a copy has replaced,
// so that nothing more is written to it or read from it unnoticed. The task must be one that may remove the file.
func (f *Fid) Revoke(ctx context.Context) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.c.Close()
	h := f.t.use(f.c)
	if f.t.write(h.node, h.who) != nil {
		e, err := h.locateToUnlink(ctx, (*Task).write)
		if err != nil {
			return err
		}
		e.close()
	}
	f.c.Revoke()
	return nil
}

// Path returns the name that f was reached by.
func (f *Fid) Path() string { return f.c.Path() }

// Depth returns the number of elements in Path, each of which takes memory while f is held.
func (f *Fid) Depth() int { return f.c.Depth() }

// Qid returns the file's identity, which is unique across devices.
func (f *Fid) Qid() ns.Qid { return f.t.qid(f.c) }

// qid keeps the version, which counts writes, from a task that has not read the file.
func (t *Task) qid(c *names.Chan) ns.Qid {
	q := c.Qid()
	if q.Version != 0 && !t.knows(t.labelOf(c)) {
		q.Version = 0
	}
	return q
}

// Label returns the label that protects the file's contents. It is no more secret than the file's name.
func (f *Fid) Label() label.Label { return f.t.labelOf(f.c) }

func (t *Task) labelOf(c *names.Chan) label.Label { return c.Node().Label(c.Caller(t.asActor())) }

// Stat describes the file. If its label forbids that, the result is Hidden and has only the name and kind.
func (f *Fid) Stat(ctx context.Context) (st ns.Stat, err error) {
	if err = f.begin(); err != nil {
		return st, err
	}
	defer f.c.Close()
	node, who := f.c.Node(), f.c.Caller(f.t.asActor())
	if f.t.read(node, who) != nil {
		q := f.Qid()
		return ns.Stat{Name: f.c.Name(), Qid: q, Mode: q.Kind(), Hidden: true}, nil
	}
	if st, err = node.Stat(ctx, who); err != nil {
		return ns.Stat{}, err
	}
	st.Name, st.Qid = f.c.Name(), f.c.Qid()
	if st.Links == 0 && !st.Removed {
		st.Links = 1
	}
	return st, nil
}

// Name returns what the file is called now, which after a rename is not the end of its Path.
func (f *Fid) Name(ctx context.Context) string {
	if f.begin() != nil {
		return f.c.Name()
	}
	defer f.c.Close()
	e, err := f.t.use(f.c).locate(ctx)
	if err != nil {
		return f.c.Name()
	}
	defer e.close()
	return e.name
}
