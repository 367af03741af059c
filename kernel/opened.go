package kernel

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// deviceFlags are the open flags that a device is told of.
const deviceFlags = ns.ORdwr | ns.OTrunc | ns.OAppend

// removeTime bounds a remove-on-close, which no context covers.
const removeTime = 10 * time.Second

// An Opened is an open file, which any number of descriptors may refer to.
//
// Devices such as #d and #s that stand for other open files get one from Kernel.Descriptor,
// and return it from Open in place of a handle of their own. The new descriptor then refers to it.
type Opened struct {
	refs   atomic.Int32
	c      *names.Chan
	flag   ns.OpenFlag
	handle ns.Handle    // nil for a directory
	union  *names.Union // nil for a file
	offset atomic.Int64
	opener label.Label // when it was opened; those who share the offset can all read this much
}

// open opens h's file, with no descriptor.
func (h held) open(ctx context.Context, flag ns.OpenFlag) (*Opened, error) {
	t, q := h.v.t, h.node.Qid()
	if err := t.k.memory.admit(t.priv); err != nil {
		return nil, err
	}
	switch {
	case q.Type&ns.QTSymlink != 0:
		return nil, ns.ErrLoop.With("file is a symbolic link, which the kernel does not follow")
	case q.IsDir() && flag&(ns.OWrite|ns.OTrunc) != 0:
		return nil, ns.ErrIsDir
	case flag&ns.ORemoveOnClose != 0:
		e, err := h.claim(ctx, (*Task).mayRemove)
		if err != nil {
			return nil, err
		}
		e.close()
	}
	o := &Opened{c: h.Chan, flag: flag}
	var err error
	if q.IsDir() {
		o.union, err = h.openDir()
	} else if err = t.mayOpen(h.node, h.who, flag); err == nil {
		o.handle, err = h.node.Open(ctx, h.who, flag&deviceFlags)
	}
	if err != nil {
		return nil, err
	}
	if other, ok := o.handle.(*Opened); ok {
		if flag&ns.ORdwr&^other.flag != 0 {
			other.Close()
			return nil, ns.ErrPermission.With("permission denied: the file behind it is not open for that")
		}
		return other, nil
	}
	o.c.Hold()
	o.opener = t.Label().Secrecy()
	return o.Hold(), nil
}

// openDir refuses a secret directory at once. A union is let through, since other members may be readable.
func (h held) openDir() (*names.Union, error) {
	union, err := h.Union(h.v)
	if err == nil && union.Len() == 1 {
		if err = h.v.t.read(h.node, h.who); err != nil {
			union.Close()
		}
	}
	return union, err
}

// Hold adds a reference, and returns o.
func (o *Opened) Hold() *Opened {
	o.refs.Add(1)
	return o
}

// Close drops a reference.
func (o *Opened) Close() error { return o.release(nil) }

// release drops a reference. If it was the last, by is whose authority a remove-on-close has.
func (o *Opened) release(by *Task) error {
	if o.refs.Add(-1) > 0 {
		return nil
	}
	defer o.c.Close()
	if o.flag&ns.ORemoveOnClose != 0 && by != nil {
		ctx, cancel := context.WithTimeout(context.Background(), removeTime)
		defer cancel()
		defer by.walker().use(o.c).remove(ctx)
	}
	if o.union != nil {
		o.union.Close()
		return nil
	}
	return o.handle.Close()
}

// Flag returns how the file was opened.
func (o *Opened) Flag() ns.OpenFlag { return o.flag }

// Read is here to make an Opened an sysdev.Alias. The kernel calls the file's own.
func (o *Opened) Read(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }

// Write is as Read.
func (o *Opened) Write(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }

func (t *Task) pread(ctx context.Context, o *Opened, p []byte, off int64) (int, error) {
	switch {
	case o.handle == nil:
		return 0, ns.ErrIsDir
	case o.flag&ns.ORead == 0:
		return 0, ns.ErrBadFD.With("file is not open for reading")
	case off < 0:
		return 0, errNegativeOffset
	}
	node, who := o.c.Node(), o.c.Caller(t.caller())
	if err := t.read(node, who); err != nil {
		return 0, err
	}
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	n, err := o.handle.Read(ctx, who, p, off)
	// The label of a task's own files can have risen while the read was in progress.
	if late := t.Raise(node.Label(who)); late != nil {
		clear(p[:n])
		return 0, late
	}
	return n, err
}

func (t *Task) pwrite(ctx context.Context, o *Opened, p []byte, off int64) (int, error) {
	switch {
	case o.flag&ns.OWrite == 0:
		return 0, ns.ErrBadFD.With("file is not open for writing")
	case off < 0:
		return 0, errNegativeOffset
	case off+int64(len(p)) < 0:
		return 0, ns.ErrTooBig
	}
	who := o.c.Caller(t.caller())
	if err := t.write(o.c.Node(), who); err != nil {
		return 0, err
	}
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	return o.handle.Write(ctx, who, p, off)
}

var errNegativeOffset = ns.ErrInvalid.With("negative offset")

// offsetLabel is the label of o's shared offset, which tells as much as the file's size does.
func (t *Task) offsetLabel(o *Opened) label.Label {
	l, err := o.opener.Join(t.labelOf(o.c).Secrecy())
	if err != nil {
		return label.Top()
	}
	return l
}

// cursor returns the offset that t moves in o. Others can watch the shared one move,
// so a task that knows more than they may goes on with a copy.
func (t *Task) cursor(o *Opened) *atomic.Int64 {
	if !t.Label().Secret() || t.mayTell(t.offsetLabel(o)) == nil {
		return &o.offset
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cursors[o] == nil {
		if t.cursors == nil {
			t.cursors = map[*Opened]*atomic.Int64{}
		}
		t.cursors[o] = new(atomic.Int64)
		t.cursors[o].Store(o.offset.Load())
	}
	return t.cursors[o]
}

// drop gives up a descriptor's reference. The other end of a pipe would see the close,
// so for a task that may no longer write to it that is put off until the task ends.
func (t *Task) drop(o *Opened) error {
	visible := o.c.Qid().Type&ns.QTObserved != 0 && t.mayTell(t.labelOf(o.c)) != nil
	t.mu.Lock()
	delete(t.cursors, o)
	_, already := t.lingering[o]
	linger := visible && !already && t.dot != nil
	if linger {
		if t.lingering == nil {
			t.lingering = map[*Opened]struct{}{}
		}
		t.lingering[o] = struct{}{}
	}
	t.mu.Unlock()
	if linger {
		return nil
	}
	return o.release(t)
}
