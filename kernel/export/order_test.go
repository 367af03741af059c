package export

import (
	"context"
	"io/fs"
	"testing"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// A gate is a device, bound on /mnt, whose calls each wait to be let through.
type gate struct {
	*client
	pass    chan struct{}
	written chan string
}

func newGate(t *testing.T) *gate {
	g := &gate{pass: make(chan struct{}), written: make(chan string, 1)}
	wait := func(ctx context.Context) error {
		select {
		case <-g.pass:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	file := vtree.File{Name: "file", Mode: 0o666, Ctl: func(ctx context.Context, _ ns.Caller, text string) error {
		err := wait(ctx)
		g.written <- text
		return err
	}}
	slow := vtree.File{Name: "slow", Mode: fs.ModeDir | 0o555, Lookup: func(ctx context.Context, _ ns.Caller, _ *vtree.Node, name string) (*vtree.File, error) {
		return &vtree.File{Name: name, Mode: fs.ModeSymlink | 0o777, Readlink: vtree.Static("target")}, wait(ctx)
	}}
	m := boot(t, setup{devices: []ns.Device{vtree.NewDevice('G', "gate", vtree.NewDir(file, slow))}})
	must(t, m.init.Bind("#G", "/mnt", 0))
	g.client = m.serveAs(t, m.init).begin(ninep.Linux, 8192, "")
	return g
}

// hold sends requests, with tags from 1, and checks that none of them is answered before a later one is.
func (g *gate) hold(requests ...msg) {
	g.t.Helper()
	for i := range requests {
		requests[i].Tag = uint16(1 + i)
	}
	g.send(requests...)
	g.call(msg{Type: ninep.Tstatfs, Tag: 100})
}

func TestSyncAndClunkWaitForAWrite(t *testing.T) {
	g := newGate(t)
	file := g.open(ninep.OWrite, "mnt", "file")
	g.hold(msg{Type: ninep.Twrite, Fid: file, Data: []byte("kept")}, msg{Type: ninep.Tfsync, Fid: file}, msg{Type: ninep.Tclunk, Fid: file})
	g.pass <- struct{}{}
	g.expect(ninep.Rwrite, 1)
	g.expect(ninep.Rfsync, 2)
	g.expect(ninep.Rclunk, 3)
	equal(t, "written", <-g.written, "kept")
}

func TestRequestsWaitForTheWalkThatMakesTheirFid(t *testing.T) {
	g := newGate(t)
	dir := g.walk(rootFid, "mnt", "slow")
	g.hold(
		msg{Type: ninep.Twalk, Fid: dir, Fid2: 50, Names: []string{"link"}},
		msg{Type: ninep.Treadlink, Fid: 50},
		msg{Type: ninep.Tclunk, Fid: 50},
		msg{Type: ninep.Twalk, Fid: rootFid, Fid2: 50, Names: []string{"tmp"}},
		g.createMsg(50, "f", 0o666),
		msg{Type: ninep.Twrite, Fid: 50, Data: []byte("kept")},
		msg{Type: ninep.Tclunk, Fid: 50})
	g.pass <- struct{}{}
	g.expect(ninep.Rwalk, 1)
	equal(t, "target", g.expect(ninep.Rreadlink, 2).Target, "target")
	for i, kind := range []ninep.Type{ninep.Rclunk, ninep.Rwalk, ninep.Rlcreate, ninep.Rwrite, ninep.Rclunk} {
		g.expect(kind, uint16(3+i))
	}
	equal(t, "contents", g.contents("tmp", "f"), "kept")
}

func TestClunkWaitsForARenameIntoItsFid(t *testing.T) {
	g := newGate(t)
	dir, to := g.walk(rootFid, "mnt", "slow"), g.walk(rootFid, "tmp")
	g.hold(msg{Type: ninep.Trenameat, Fid: dir, Name: "link", Fid2: to, NewName: "new"}, msg{Type: ninep.Tclunk, Fid: to})
	g.pass <- struct{}{}
	equal(t, "error", errnoIn(g.expect(ninep.Rlerror, 1)), ns.ErrCrossDevice)
	g.expect(ninep.Rclunk, 2)
}

func TestFlushedWhileItWaitsItsTurn(t *testing.T) {
	g := newGate(t)
	file := g.open(ninep.OWrite, "mnt", "file")
	g.hold(msg{Type: ninep.Twrite, Fid: file, Data: []byte("x")}, msg{Type: ninep.Tclunk, Fid: file})
	g.call(flushMsg(3, 2))
	g.call(flushMsg(3, 1))
	g.clunk(file)
}
