package kernel

import (
	"context"

	"github.com/kyu-os/kyu/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Fid is a task's hold on a file that it has walked to, as in 9P. It follows the file through renames
// and outlasts its removal. Servers work with Fids; most programs want the calls that take names.
//
// Calls may be concurrent, also with Close. Their errors do not name the file.
type Fid struct {
	t *Task
	c *names.Chan
}

// Lookup evaluates a name.
func (t *Task) Lookup(ctx context.Context, name string) (*Fid, error) {
	if err := t.begin(); err != nil {
		return nil, err
	}
	v, err := t.view()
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
	f := &Fid{t, c}
	t.mu.Lock()
	ended := t.dot == nil
	if !ended {
		if t.fids == nil {
			t.fids = map[*Fid]struct{}{}
		}
		t.fids[f] = struct{}{}
	}
	t.mu.Unlock()
	if ended {
		c.Close()
		return nil, errEnded
	}
	return f, nil
}

// Close lets go of the file.
func (f *Fid) Close() {
	f.t.mu.Lock()
	_, open := f.t.fids[f]
	delete(f.t.fids, f)
	f.t.mu.Unlock()
	if open {
		f.c.Close()
	}
}

// A held is a Chan in use by one call.
type held struct {
	*names.Chan
	v    *view
	node ns.Node
	who  ns.Caller
}

func (v *view) use(c *names.Chan) held { return held{c, v, c.Node(), c.Caller(v.t.caller())} }

// hold begins a call on f. The result must be closed.
func (f *Fid) hold() (held, error) {
	if err := f.t.begin(); err != nil {
		return held{}, err
	}
	v := f.t.walker()
	f.t.mu.Lock()
	defer f.t.mu.Unlock()
	if _, open := f.t.fids[f]; !open {
		return held{}, ns.ErrBadFD.With("file is closed")
	}
	return v.use(f.c.Hold()), nil
}

// Walk returns a new Fid for one element: a name, "." or "..".
func (f *Fid) Walk(ctx context.Context, name string) (*Fid, error) {
	h, err := f.hold()
	if err != nil {
		return nil, err
	}
	defer h.Close()
	return f.t.newFid(h.Walk(ctx, h.v, name))
}

// Clone returns a new Fid for the same file.
func (f *Fid) Clone() (*Fid, error) {
	h, err := f.hold()
	return f.t.newFid(h.Chan, err)
}

// Confine returns a new Fid for the same file, above which ".." does not lead.
func (f *Fid) Confine() (*Fid, error) {
	h, err := f.hold()
	if err != nil {
		return nil, err
	}
	defer h.Close()
	return f.t.newFid(h.Confine(), nil)
}

// Path returns the name that f was reached by.
func (f *Fid) Path() string { return f.c.Path().String() }

// Depth returns the number of elements in Path, each of which takes memory while f is held.
func (f *Fid) Depth() int { return f.c.Path().Depth() }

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

func (t *Task) labelOf(c *names.Chan) label.Label { return c.Node().Label(c.Caller(t.caller())) }

// NameLabel returns the label that protects the name that f was reached by: that of the directory which has it.
func (f *Fid) NameLabel() (label.Label, error) {
	h, err := f.hold()
	if err != nil {
		return label.Label{}, err
	}
	defer h.Close()
	dir, err := h.Holder()
	if err != nil {
		return label.Label{}, err
	}
	return dir.Label(h.who), nil
}

// Stat describes the file. If its label forbids that, the result is Hidden and has only the name and kind.
func (f *Fid) Stat(ctx context.Context) (ns.Stat, error) {
	h, err := f.hold()
	if err != nil {
		return ns.Stat{}, err
	}
	defer h.Close()
	return h.stat(ctx)
}

func (h held) stat(ctx context.Context) (st ns.Stat, err error) {
	if h.v.t.read(h.node, h.who) != nil {
		st.Hidden, st.Mode = true, h.Qid().Kind()
	} else if st, err = h.node.Stat(ctx, h.who); err != nil {
		return ns.Stat{}, err
	}
	st.Name, st.Qid = h.Name(), h.v.t.qid(h.Chan)
	return st, nil
}

// Name returns what the file is called now, which after a rename is not the end of its Path.
func (f *Fid) Name(ctx context.Context) string {
	h, err := f.hold()
	if err != nil {
		return f.c.Name()
	}
	defer h.Close()
	e, err := h.locate(ctx)
	if err != nil {
		return f.c.Name()
	}
	defer e.close()
	return e.name
}
