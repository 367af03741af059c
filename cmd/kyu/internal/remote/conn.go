// Package remote works on a machine's files by name, over 9P2000.L.
//
// It trusts the server with nothing: names and counts are checked, and silence ends in an error.
// Errors are *fs.PathError, around an Errno if the server refused or ErrLost if it is gone.
//
// Read conn.go first: it makes the connection. walk.go turns names into fids. calls.go, stat.go and create.go have the calls
// that take a name, file.go those on a file, and attr.go extended attributes. link.go is the byte stream under
// them all, and exchange.go sends the requests that the library cannot, with the help of fids.go.
package remote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"time"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

const (
	messageSize = 64 << 10
	// Chunk is the most that one read or write carries: whole blocks that fit in a message.
	Chunk = messageSize - 4096
	// minMessage holds the longest walk or link. Of any message, headerRoom is kept for what is not data.
	minMessage, headerRoom = 8 << 10, 1 << 10
)

// A Conn is a connection to a machine. Its methods may be called concurrently.
type Conn struct {
	link     *link
	client   *p9.Client
	root     p9.File
	rootFid  uint32
	unit     uint32 // the most data in one request
	boot     func() (string, error)
	creating *creators

	// In a view that Hold made, held is a fid for the directory called heldName.
	held     p9.File
	heldName string
}

// Attach speaks 9P on stream, and closes it if the server is ever silent for timeout.
func Attach(stream io.ReadWriteCloser, timeout time.Duration) (*Conn, error) {
	c := &Conn{link: newLink(stream), creating: &creators{allDone: sync.NewCond(new(sync.Mutex))}}
	c.boot = sync.OnceValues(c.askBoot)
	quiet := make(chan struct{}, 1)
	go c.link.watch(timeout, quiet)
	msize := c.askMsize()
	if msize < minMessage {
		c.link.end(fmt.Sprintf("the server does not speak 9P2000.L with messages of %d bytes or more", minMessage))
		return nil, c.Err()
	}
	c.unit = min(Chunk, msize-headerRoom)
	client, err := p9.NewClient(c.link, p9.WithMessageSize(msize))
	if err != nil {
		c.link.end("the server broke the protocol: " + err.Error())
		return nil, c.Err()
	}
	root, rootFid, err := c.link.fids.attach(client)
	if err != nil {
		defer c.Close()
		return nil, c.fail("attach", "/", err)
	}
	c.client, c.root, c.rootFid = client, root, rootFid
	go func() {
		for range quiet {
			root.GetAttr(p9.AttrMask{Mode: true})
		}
		root.Close() // its finalizer would keep the ended connection in memory for good
	}()
	return c, nil
}

// askMsize returns the size of message that the server allows, or 0 if it has no 9P2000.L.
// p9.Client asks too, but then keeps to the size that it asked for.
func (c *Conn) askMsize() uint32 {
	m := ninep.Msg{Type: ninep.Tversion, Tag: ninep.NoTag, Msize: messageSize, Version: ninep.Linux.String()}
	request, _ := ninep.Append(nil, ninep.Linux, &m)
	c.link.Write(request)
	reply, err := ninep.Read(c.link, make([]byte, headerRoom))
	if err != nil || ninep.Decode(reply, ninep.Linux, &m) != nil || m.Type != ninep.Rversion || ninep.DialectFor(m.Version) != ninep.Linux {
		return 0
	}
	return min(m.Msize, messageSize)
}

// Close ends the connection, and with it every call in progress.
func (c *Conn) Close() error { return c.link.Close() }

// Ping returns when the machine has answered a request.
func (c *Conn) Ping() error {
	_, _, _, err := c.root.GetAttr(p9.AttrMask{Mode: true})
	return c.fail("stat", "/", err)
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.link.done }

// Err says why the connection ended, or is nil.
func (c *Conn) Err() error {
	select {
	case <-c.link.done:
		return c.link.err
	default:
		return nil
	}
}

// An Errno is a server's refusal. It matches the ns.Errno of its number, and what that matches.
type Errno linux.Errno

func (e Errno) Error() string {
	if ns.Errno(e) == ns.ErrLocked {
		return `the store is locked; "kyu unlock" opens it`
	}
	return linux.Errno(e).Error()
}

func (e Errno) Unwrap() error { return ns.Errno(e) }

// fail turns an error of package p9 into one of ours. Anything but a refusal
// leaves the stream in an unknown state, and ends it.
func (c *Conn) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if own, ok := err.(*fs.PathError); ok {
		return own
	}
	if errno, ok := errors.AsType[linux.Errno](err); ok {
		return &fs.PathError{Op: op, Path: name, Err: Errno(errno)}
	}
	c.link.end("the server broke the protocol: " + err.Error())
	return &fs.PathError{Op: op, Path: name, Err: c.Err()}
}
