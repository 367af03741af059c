package ip

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"sync"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// A line is what a conversation talks on. Closing it ends the calls that are blocked.
type line interface {
	read(ctx context.Context, p []byte) (int, error)
	write(ctx context.Context, p []byte) (int, error)
	addresses() (local, remote netip.AddrPort)
	close()
}

// A port is the line of a conversation that has announced.
type port interface {
	line
	accept(ctx context.Context) (line, error)
}

// A state is how far a conversation has come, as its file status says it.
type state string

const (
	idle        state = "Idle"
	connecting  state = "Connecting"
	established state = "Established"
	announced   state = "Listen"
	hungUp      state = "Closed"
)

// A conversation is one numbered directory under tcp or udp: a connection, or a port that waits for calls.
type conversation struct {
	proto  *protocol
	number int
	serial uint64 // tells it from others that have had its number

	mu       sync.Mutex
	users    int // open files; with none it is gone
	state    state
	line     line // once established or announced
	headers  bool
	stopDial context.CancelFunc // while connecting
}

var (
	errGone   = ns.ErrNotExist.With("conversation has ended")
	errHungUp = ns.ErrHungUp.With("conversation has been hung up")
)

func (c *conversation) dir() vtree.File {
	return vtree.File{Name: strconv.Itoa(c.number), Mode: dirMode, Index: 2 + c.number, Key: c.serial, Indexed: 6, List: c.list}
}

func (c *conversation) list(context.Context, ns.Caller, *vtree.Node, int) ([]vtree.File, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.users == 0 {
		return nil, errGone
	}
	files := []vtree.File{
		c.heldFile("ctl", func(context.Context) (ns.Handle, error) { return ctlFile{c}, nil }),
		c.heldFile("data", func(context.Context) (ns.Handle, error) { return dataFile{c}, nil }),
		c.heldFile("listen", c.listen),
		c.textFile("local", func(local, _ netip.AddrPort) string { return addressText(local) }),
		c.textFile("remote", func(_, remote netip.AddrPort) string { return addressText(remote) }),
		c.textFile("status", func(_, _ netip.AddrPort) string { return string(c.state) }),
	}
	for i := range files {
		files[i].Index, files[i].Observed = i+1, true
	}
	return files, nil
}

// heldFile describes a file that adds a user to c before it calls open, which must see that it is taken away.
func (c *conversation) heldFile(name string, open func(context.Context) (ns.Handle, error)) vtree.File {
	return vtree.File{Name: name, Mode: ioMode, Open: func(ctx context.Context, _ ns.Caller, _ ns.OpenFlag) (ns.Handle, error) {
		if err := c.hold(); err != nil {
			return nil, err
		}
		return open(ctx)
	}}
}

// textFile describes a file of one line, which text makes with c locked.
func (c *conversation) textFile(name string, text func(local, remote netip.AddrPort) string) vtree.File {
	return vtree.File{Name: name, Mode: textMode, Text: func(context.Context, ns.Caller) (string, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.users == 0 {
			return "", errGone
		}
		var local, remote netip.AddrPort
		if c.line != nil {
			local, remote = c.line.addresses()
		}
		return text(local, remote) + "\n", nil
	}}
}

func addressText(a netip.AddrPort) string {
	if !a.IsValid() {
		return "0.0.0.0!0"
	}
	return fmt.Sprintf("%v!%d", a.Addr(), a.Port())
}

func (c *conversation) hold() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.users == 0 {
		return errGone
	}
	c.users++
	return nil
}

// Close takes a user away, and frees c with the last.
func (c *conversation) Close() error {
	c.mu.Lock()
	c.users--
	last := c.users == 0
	c.mu.Unlock()
	if last {
		c.hangup()
		c.proto.unreserve(c)
	}
	return nil
}

func (c *conversation) hangup() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.state {
	case connecting:
		c.stopDial()
	case established, announced:
		c.line.close()
	}
	c.state = hungUp
}

// mustBeIdle is called with c locked.
func (c *conversation) mustBeIdle() error {
	switch c.state {
	case idle:
		return nil
	case hungUp:
		return errHungUp
	}
	return ns.ErrBusy.With("conversation is in use already: its state is %v", c.state)
}

// connect leaves c idle if it fails, so that it can be tried again.
func (c *conversation) connect(ctx context.Context, to netip.AddrPort) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.mustBeIdle(); err != nil {
		return err
	}
	c.state, c.stopDial = connecting, cancel
	c.mu.Unlock()
	conn, err := c.proto.dial(ctx, to)
	c.mu.Lock()
	switch {
	case c.state == hungUp:
		if err == nil {
			conn.Close()
		}
		return errHungUp
	case err != nil:
		c.state = idle
		return withErrno(err)
	}
	c.state, c.line = established, newStream(conn)
	return nil
}

func (c *conversation) announce(at binding) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.mustBeIdle(); err != nil {
		return err
	}
	port, err := c.proto.announce(c.proto.network, at)
	if err != nil {
		return withErrno(err)
	}
	c.state, c.line = announced, port
	return nil
}

// listen waits for a call. It is given a user of c, and takes it away.
func (c *conversation) listen(ctx context.Context) (ns.Handle, error) {
	defer c.Close()
	c.mu.Lock()
	port, ok := c.line.(port)
	c.mu.Unlock()
	if !ok {
		return nil, ns.ErrInvalid.With("conversation has not announced a port")
	}
	if err := c.proto.reserve(); err != nil {
		return nil, err
	}
	call, err := port.accept(ctx)
	if err != nil {
		c.proto.unreserve(nil)
		return nil, withErrno(err)
	}
	return ctlFile{c.proto.start(call)}, nil
}

// dataLine returns the line that data reads and writes.
func (c *conversation) dataLine() (line, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch udp, isPort := c.line.(*udpPort); {
	case c.state == hungUp:
		return nil, errHungUp
	case c.line == nil:
		return nil, ns.ErrInvalid.With("conversation is not connected")
	case isPort && c.headers:
		return withHeaders{udp}, nil
	}
	return c.line, nil
}

// A dataFile is an open data file. It holds one user of its conversation.
type dataFile struct{ *conversation }

// Read gives the end of the file once the conversation has been hung up.
func (d dataFile) Read(ctx context.Context, _ ns.Caller, p []byte, _ int64) (n int, _ error) {
	l, err := d.dataLine()
	if err == nil && len(p) > 0 {
		n, err = l.read(ctx, p)
	}
	err = withErrno(err)
	if err == errHungUp {
		return n, nil
	}
	return n, err
}

func (d dataFile) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	l, err := d.dataLine()
	if err != nil {
		return 0, err
	}
	n, err := l.write(ctx, p)
	return n, withErrno(err)
}
