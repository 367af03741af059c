package kernel

import (
	"cmp"
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// deviceFlags are the open flags that a device is told of.
const deviceFlags = ns.ORdwr | ns.OTrunc | ns.OAppend

// removeTime bounds a remove-on-close, which no context covers.
const removeTime = 10 * time.Second

// An openFile is what descriptors refer to. It is the sysdev.Alias that #d and #s return from Open.
type openFile struct {
	extraHolds atomic.Int32 // references beyond that of its opener
	c          *names.Chan
	flag       ns.OpenFlag
	handle     ns.Handle    // nil for a directory
	union      *names.Union // nil for a file
	remover    *Task        // on whose authority the last close removes the file, if it does
	opener     label.Label  // what the task that opened it knew then

	// These are for the signs that a file is a secret's copy.
	openedAt      time.Duration
	isPrivatePart bool
	wasRead       atomic.Bool
	vetted        atomic.Bool // as if it had been opened with OVetted

	offset      atomic.Int64
	offsetLabel label.Label // covers opener, and the file, since the offset tells as much as its size does
}

// newOpenFile takes over a hold on c. The labels are fixed now, since those of some files follow whoever asks.
func (t *Task) newOpenFile(c *names.Chan, flag ns.OpenFlag) *openFile {
	opener := t.Label().Secrecy()
	return &openFile{c: c, flag: flag, opener: opener, openedAt: t.k.Uptime(), offsetLabel: offsetLabel(opener, t.labelOf(c))}
}

// open opens h's file, with no descriptor.
func (h fileCall) open(ctx context.Context, flag ns.OpenFlag) (*openFile, error) {
	t, q := h.t, h.node.Qid()
	if err := t.k.admit(limits.RankOf(t)); err != nil {
		return nil, err
	}
	switch {
	case q.Type&ns.QTSymlink != 0:
		return nil, ns.ErrLoop.With("file is a symbolic link, which the kernel does not follow")
	case q.IsSpecial():
		return nil, ns.ErrNoDevice.With("file is a FIFO, socket or device node, which Kyu only stores")
	case q.IsDir() && flag&(ns.OWrite|ns.OTrunc) != 0:
		return nil, ns.ErrIsDir
	case flag&ns.ORemoveOnClose != 0:
		e, err := h.locateToUnlink(ctx, (*Task).mayRemove)
		if err != nil {
			return nil, err
		}
		e.close()
	}
	var (
		handle ns.Handle
		union  *names.Union
		err    error
	)
	if q.IsDir() {
		union, err = h.openDir()
	} else if err = cmp.Or(t.mayOpen(h.node, h.who, flag), h.mayFill(ctx, flag)); err == nil {
		who := h.who
		who.Root = flag&ns.OAsRoot != 0
		handle, err = h.node.Open(ctx, who, flag&deviceFlags)
	}
	if err != nil {
		return nil, err
	}
	if other, ok := handle.(*openFile); ok {
		return t.openAlias(other, flag)
	}
	o := t.newOpenFile(h.Hold(), flag)
	o.handle, o.union = handle, union
	h.noteSource(ctx, o)
	if flag&ns.ORemoveOnClose != 0 {
		o.remover = t.deputy()
	}
	return o, nil
}

// openAlias takes over a reference to the file that a device gave in place of a handle of its own.
func (t *Task) openAlias(o *openFile, flag ns.OpenFlag) (*openFile, error) {
	err := t.mayHold(o)
	if flag&ns.ORdwr&^o.flag != 0 {
		err = ns.ErrPermission.With("permission denied: the file behind it is not open for that")
	}
	if err != nil {
		o.Close()
		return nil, err
	}
	return o, nil
}

// openDir refuses a secret directory at once. A union is let through, since other members may be readable.
func (h fileCall) openDir() (*names.Union, error) {
	union, err := h.Union(&h.t.ownView)
	if err == nil && union.Len() == 1 {
		if err = h.t.read(h.node, h.who); err != nil {
			h.t.refused.Store(&refusal{h.Qid().Path, h.t.k.Uptime()})
			union.Close()
		}
	}
	return union, err
}

func (o *openFile) hold() *openFile {
	o.extraHolds.Add(1)
	return o
}

// Close drops a reference.
func (o *openFile) Close() error {
	if o.extraHolds.Add(-1) >= 0 {
		return nil
	}
	return o.closeLast()
}

func (o *openFile) closeLast() error {
	defer o.c.Close()
	if o.remover != nil {
		ctx, cancel := context.WithTimeout(context.Background(), removeTime)
		defer cancel()
		defer o.remover.use(o.c).remove(ctx)
	}
	if o.union != nil {
		o.union.Close()
		return nil
	}
	return o.handle.Close()
}

// The rest of sysdev.Alias. The kernel reads and writes through the file's own handle.

func (o *openFile) Dup() sysdev.Alias                                          { return o.hold() }
func (*openFile) Read(context.Context, ns.Caller, []byte, int64) (int, error)  { return 0, ns.ErrBadFD }
func (*openFile) Write(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }

// callerFor returns what o's device is told of a read or write. The right to those was given
// when the file was opened, and goes with the descriptor, so t's ceiling does not apply.
func (t *Task) callerFor(o *openFile) ns.Caller {
	actor := t.asActor()
	actor.Ceiling = ns.Init
	who := o.c.Caller(actor)
	who.Root = o.flag&ns.OAsRoot != 0
	return who
}

func (t *Task) pread(ctx context.Context, o *openFile, p []byte, off int64) (int, error) {
	switch {
	case o.handle == nil:
		return 0, ns.ErrIsDir
	case o.flag&ns.ORead == 0:
		return 0, ns.ErrBadFD.With("file is not open for reading")
	case off < 0:
		return 0, errNegativeOffset
	}
	node, who := o.c.Node(), t.callerFor(o)
	if err := cmp.Or(t.read(node, who), o.c.CheckRevoked()); err != nil {
		return 0, err
	}
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	o.wasRead.Store(true)
	n, err := o.handle.Read(ctx, who, p, off)
	if off == 0 {
		t.noteBeginning(o, p[:n])
	}
	// The label of a task's own files can have risen while the read was in progress.
	if late := t.Raise(node.Label(who)); late != nil {
		clear(p[:n])
		return 0, late
	}
	return n, err
}

// readOn reads at o's offset and moves it, as an io.Reader does.
func (t *Task) readOn(ctx context.Context, o *openFile, p []byte) (int, error) {
	n, err := t.pread(ctx, o, p, t.cursor(o).Load())
	if n > 0 {
		t.cursor(o).Add(int64(n)) // asked for again, since the read can have raised the label
	} else if err == nil && len(p) > 0 {
		err = io.EOF
	}
	return n, err
}

func (t *Task) pwrite(ctx context.Context, o *openFile, p []byte, off int64) (int, error) {
	switch {
	case o.flag&ns.OWrite == 0:
		return 0, ns.ErrBadFD.With("file is not open for writing")
	case off < 0:
		return 0, errNegativeOffset
	case off+int64(len(p)) < 0:
		return 0, ns.ErrTooBig
	}
	who := t.callerFor(o)
	if err := cmp.Or(t.write(o.c.Node(), who), o.c.CheckRevoked()); err != nil {
		return 0, err
	}
	if t.repeatsSecret(o, p) && !t.use(o.c).takesSecrets(ctx) {
		return 0, ns.ErrExposes
	}
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	n, err := o.handle.Write(ctx, who, p, off)
	if late := o.c.CheckRevoked(); late != nil { // whoever revoked the file may not have seen these bytes
		return 0, late
	}
	return n, err
}

var errNegativeOffset = ns.ErrInvalid.With("negative offset")
