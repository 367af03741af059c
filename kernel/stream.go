package kernel

// Files that are streams: pipes, network connections, and those that Go code makes.

import (
	"context"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// adoptedLetter is the device letter of files made by NewFile.
const adoptedLetter = '.'

// Pipe returns the two ends of a new pipe, which has the task's current label.
// What is written to either is read from the other.
func (t *Task) Pipe() (a, b *File, err error) { return t.pipe("#|") }

// SecretPipe is Pipe with a label that is at least as secret.
func (t *Task) SecretPipe(l label.Label) (a, b *File, err error) {
	if l == t.Label().Secrecy() {
		return t.Pipe()
	}
	return t.pipe("#|" + l.String())
}

func (t *Task) pipe(device string) (a, b *File, err error) {
	v := &view{t: t, attach: t.priv} // even where # names are forbidden, since a new pipe reaches nothing
	dir, err := t.newFid(v.eval(t.ctx, device))
	if err != nil {
		return nil, nil, t.fail("pipe", "#|", err)
	}
	defer dir.Close()
	open := func(name string) (*File, error) {
		end, err := dir.Walk(t.ctx, name)
		if err != nil {
			return nil, err
		}
		defer end.Close()
		return end.Open(t.ctx, ns.ORdwr)
	}
	if a, err = open("data"); err == nil {
		if b, err = open("data1"); err != nil {
			a.Close()
		}
	}
	return a, b, t.fail("pipe", "#|", err)
}

// Dial connects to an address such as "tcp!10.0.2.2!564" through /net, and returns the data file.
func (t *Task) Dial(address string) (*File, error) {
	v, err := t.beginView()
	if err != nil {
		return nil, err
	}
	defer v.close()
	o, err := v.dial(t.ctx, address)
	if err != nil {
		return nil, t.fail("dial", address, err)
	}
	return t.install(o, -1)
}

func (v *view) dial(ctx context.Context, address string) (*openFile, error) {
	proto, target, _ := strings.Cut(address, "!")
	if ns.CheckName(proto) != nil || strings.Count(target, "!") != 1 || strings.ContainsAny(target, " \t\r\n") {
		return nil, ns.ErrInvalid.With("an address is written as tcp!host!port")
	}
	ctl, err := v.open(ctx, "/net/"+proto+"/clone", ns.ORdwr)
	if ns.ErrnoOf(err) == ns.ErrNotExist {
		err = ns.ErrNotExist.With("there is no /net/%s in this namespace", proto)
	}
	if err != nil {
		return nil, err
	}
	defer ctl.Close()
	var number [16]byte
	n, err := v.t.pread(ctx, ctl, number[:], 0)
	if err == nil {
		_, err = v.t.pwrite(ctx, ctl, []byte("connect "+target), 0)
	}
	if err != nil {
		return nil, err
	}
	return v.open(ctx, "/net/"+proto+"/"+strings.TrimSpace(string(number[:n]))+"/data", ns.ORdwr)
}

func (v *view) open(ctx context.Context, name string, flag ns.OpenFlag) (*openFile, error) {
	c, err := v.eval(ctx, name)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return v.t.use(c).open(ctx, flag)
}

// NewFile gives a descriptor to a stream that Go code implements, such as a terminal.
// The file is called name and labeled l. The stream is closed with the last descriptor, or if NewFile fails.
func (t *Task) NewFile(name string, l label.Label, stream ns.Handle) (*File, error) {
	if err := t.MayWrite(l); err != nil {
		stream.Close()
		return nil, t.fail("open", name, err)
	}
	node := &adopted{ns.Qid{Path: ns.NewQidPath(l), Type: ns.QTObserved}, l}
	o := t.newOpenFile(names.Adopt(node, node, t.priv, name), ns.ORdwr)
	o.handle = stream
	return t.install(o, -1)
}

// An adopted is both the device and the node of a file made by NewFile.
type adopted struct {
	qid   ns.Qid
	label label.Label
}

func (*adopted) Letter() byte                  { return adoptedLetter }
func (*adopted) Name() string                  { return "stream" }
func (a *adopted) Qid() ns.Qid                 { return a.qid }
func (a *adopted) Label(ns.Caller) label.Label { return a.label }

func (*adopted) Attach(context.Context, ns.Caller, string) (ns.Node, error) {
	return nil, ns.ErrNoDevice
}

func (*adopted) Stat(context.Context, ns.Caller) (ns.Stat, error) { return ns.Stat{Mode: 0o600}, nil }

func (*adopted) Open(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) {
	return nil, ns.ErrBusy
}

// A conn is an open file lent to the mount device, which may use it after the lender has gone.
// Labels are checked on the files served over it, which have its label.
type conn struct {
	o     *openFile
	who   ns.Caller
	close sync.Once
}

func (c *conn) ID() uint64         { return c.o.c.Qid().Path }
func (c *conn) Label() label.Label { return c.o.c.Node().Label(c.who) }

func (c *conn) Read(ctx context.Context, p []byte) (int, error) {
	return c.o.handle.Read(ctx, c.who, p, 0)
}

func (c *conn) Write(ctx context.Context, p []byte) (int, error) {
	return c.o.handle.Write(ctx, c.who, p, 0)
}

func (c *conn) Close() (err error) {
	c.close.Do(func() { err = c.o.Close() })
	return err
}
