package export

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A client sends single messages, and ends the test if a reply is not as it should be.
type client struct {
	t       testing.TB
	conn    net.Conn
	dialect ninep.Dialect
	msize   int
	aname   string
	lastFid uint32
}

const rootFid = 0

type msg = ninep.Msg

func connect(t testing.TB, addr string) *client {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	return newClient(t, conn)
}

func newClient(t testing.TB, conn net.Conn) *client {
	t.Cleanup(func() { conn.Close() })
	conn.SetDeadline(time.Now().Add(patience))
	return &client{t: t, conn: conn, msize: maxMsize}
}

// dial returns a stranger's client whose rootFid is aname.
func (m *machine) dial(t testing.TB, d ninep.Dialect, aname string) *client {
	t.Helper()
	c := connect(t, m.addr).begin(d, 64<<10, aname)
	m.dialed = append(m.dialed, c)
	return c
}

// serveAs returns a client, yet to send Tversion, that task serves.
func (m *machine) serveAs(t testing.TB, task *kernel.Task) *client {
	near, far := net.Pipe()
	task.Go(func() { m.Serve(task, far, Options{}) })
	return newClient(t, near)
}

func (c *client) begin(d ninep.Dialect, msize uint32, aname string) *client {
	c.t.Helper()
	c.dialect, c.aname = d, aname
	c.msize = int(c.call(msg{Type: ninep.Tversion, Tag: ninep.NoTag, Msize: msize, Version: d.String()}).Msize)
	c.call(msg{Type: ninep.Tattach, Fid: rootFid, Fid2: ninep.NoFid, UID: ninep.NoUID, Uname: "anyone", Aname: aname})
	return c
}

func (c *client) encode(messages ...msg) (b []byte) {
	for _, m := range messages {
		var err error
		b, err = ninep.Append(b, c.dialect, &m)
		must(c.t, err)
	}
	return b
}

func (c *client) send(messages ...msg) {
	c.t.Helper()
	_, err := c.conn.Write(c.encode(messages...))
	must(c.t, err)
}

func (c *client) receive() (m msg) {
	c.t.Helper()
	head := make([]byte, 4)
	_, err := io.ReadFull(c.conn, head)
	must(c.t, err)
	size, err := ninep.SizeOf(head, c.msize)
	must(c.t, err)
	b, err := ninep.Read(io.MultiReader(bytes.NewReader(head), c.conn), make([]byte, size))
	must(c.t, err)
	must(c.t, ninep.Decode(b, c.dialect, &m))
	return m
}

func (c *client) expect(kind ninep.Type, tag uint16) msg {
	c.t.Helper()
	m := c.receive()
	if m.Type != kind || m.Tag != tag {
		c.t.Fatalf("got type %d, tag %d (error %v); want type %d, tag %d", m.Type, m.Tag, errnoIn(m), kind, tag)
	}
	return m
}

func errnoIn(m msg) ns.Errno {
	if m.Type == ninep.Rerror {
		return ninep.ErrnoFor(m.Ename)
	}
	return ns.Errno(m.Errno)
}

func (c *client) try(m msg) (msg, ns.Errno) {
	c.t.Helper()
	c.send(m)
	reply := c.receive()
	return reply, errnoIn(reply)
}

func (c *client) call(m msg) msg {
	c.t.Helper()
	c.send(m)
	return c.expect(m.Type+1, m.Tag)
}

func (c *client) fails(want ns.Errno, m msg) {
	c.t.Helper()
	if _, got := c.try(m); got != want {
		c.t.Errorf("request of type %d for %q: got %v, want %v", m.Type, m.Name, got, want)
	}
}

// hungUp checks that the server closes the connection with nothing more to say.
func (c *client) hungUp() {
	c.t.Helper()
	n, err := c.conn.Read(make([]byte, 1))
	if timeout, ok := err.(net.Error); n > 0 || ok && timeout.Timeout() {
		c.t.Fatalf("the connection is still open: %d bytes, %v", n, err)
	}
}

func (c *client) newFid() uint32 {
	c.lastFid++
	return c.lastFid
}

func (c *client) walk(from uint32, names ...string) uint32 {
	c.t.Helper()
	fid := c.newFid()
	if got := c.call(msg{Type: ninep.Twalk, Fid: from, Fid2: fid, Names: names}); len(got.Qids) != len(names) {
		c.t.Fatalf("walk of %q ended after %d", names, len(got.Qids))
	}
	return fid
}

func (c *client) exists(names ...string) bool {
	c.t.Helper()
	fid := c.newFid()
	got, errno := c.try(msg{Type: ninep.Twalk, Fid: rootFid, Fid2: fid, Names: names})
	c.try(msg{Type: ninep.Tclunk, Fid: fid})
	return errno == 0 && len(got.Qids) == len(names)
}

// pick returns what the client's dialect has for something.
func pick[T any](c *client, linux, plan9 T) T {
	if c.dialect == ninep.Linux {
		return linux
	}
	return plan9
}

func (c *client) openMsg(fid, flags uint32) msg {
	return msg{Type: pick(c, ninep.Tlopen, ninep.Topen), Fid: fid, Flags: flags}
}

func (c *client) open(flags uint32, names ...string) uint32 {
	c.t.Helper()
	fid := c.walk(rootFid, names...)
	c.call(c.openMsg(fid, flags))
	return fid
}

func (c *client) createMsg(fid uint32, name string, mode uint32) msg {
	return msg{Type: pick(c, ninep.Tlcreate, ninep.Tcreate), Fid: fid, Name: name, Mode: mode, Flags: ninep.ORdwr | pick[uint32](c, ninep.LExcl, 0)}
}

// create returns an open fid for a new file.
func (c *client) create(dir uint32, name, contents string) uint32 {
	c.t.Helper()
	fid := c.walk(dir)
	c.call(c.createMsg(fid, name, 0o644))
	c.write(fid, 0, contents)
	return fid
}

func (c *client) mkdir(dir uint32, name string) uint32 {
	c.t.Helper()
	if c.dialect == ninep.Linux {
		c.call(msg{Type: ninep.Tmkdir, Fid: dir, Name: name, Mode: 0o777})
	} else {
		fid := c.walk(dir)
		c.call(msg{Type: ninep.Tcreate, Fid: fid, Name: name, Mode: ninep.DMDir | 0o777})
		c.clunk(fid)
	}
	return c.walk(dir, name)
}

func (c *client) write(fid uint32, offset uint64, data string) {
	c.t.Helper()
	if n := c.call(msg{Type: ninep.Twrite, Fid: fid, Offset: offset, Data: []byte(data)}).Count; int(n) != len(data) {
		c.t.Fatalf("wrote %d bytes of %d", n, len(data))
	}
}

func (c *client) read(fid uint32) string {
	c.t.Helper()
	return string(c.call(msg{Type: ninep.Tread, Fid: fid, Count: 8192}).Data)
}

func (c *client) contents(names ...string) string {
	c.t.Helper()
	fid := c.open(ninep.ORead, names...)
	defer c.clunk(fid)
	return c.read(fid)
}

func (c *client) clunk(fid uint32) {
	c.t.Helper()
	c.call(msg{Type: ninep.Tclunk, Fid: fid})
}

func (c *client) getattr(fid uint32) ninep.Attr {
	c.t.Helper()
	return c.call(msg{Type: ninep.Tgetattr, Fid: fid}).Attr
}

func (c *client) stat(fid uint32) ninep.Dir {
	c.t.Helper()
	return c.call(msg{Type: ninep.Tstat, Fid: fid}).Dir
}

func (c *client) qid(fid uint32) ninep.Qid {
	c.t.Helper()
	if c.dialect == ninep.Linux {
		return c.getattr(fid).Qid
	}
	return c.stat(fid).Qid
}

func wstatMsg(fid uint32, change func(*ninep.Dir)) msg {
	m := msg{Type: ninep.Twstat, Fid: fid, Dir: ninep.Unchanged()}
	change(&m.Dir)
	return m
}

// renameMsg renames a file within its directory.
func (c *client) renameMsg(fid, dir uint32, name string) msg {
	return pick(c, msg{Type: ninep.Trename, Fid: fid, Fid2: dir, Name: name}, wstatMsg(fid, func(d *ninep.Dir) { d.Name = name }))
}

// list reads an open directory once. Each entry has the offset that follows it.
func (c *client) list(fid uint32, offset uint64, count uint32) (entries []ninep.Dirent) {
	c.t.Helper()
	data := c.call(msg{Type: pick(c, ninep.Treaddir, ninep.Tread), Fid: fid, Offset: offset, Count: count}).Data
	for len(data) > 0 {
		var e ninep.Dirent
		var err error
		if c.dialect == ninep.Linux {
			e, data, err = ninep.DecodeDirent(data)
		} else {
			var d ninep.Dir
			d, data, err = ninep.DecodeDir(data)
			offset += uint64(d.Size())
			e = ninep.Dirent{Name: d.Name, Qid: d.Qid, Offset: offset}
		}
		must(c.t, err)
		entries = append(entries, e)
	}
	return entries
}

func (c *client) listAll(fid uint32, offset uint64, count uint32) (all []ninep.Dirent) {
	c.t.Helper()
	for {
		entries := c.list(fid, offset, count)
		if len(entries) == 0 {
			return all
		}
		all, offset = append(all, entries...), entries[len(entries)-1].Offset
	}
}
