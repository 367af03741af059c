package export

// The finer rules of Plan 9's manual and of diod's notes, and the places where Kyu departs from them.

import (
	"context"
	"testing"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestEveryQidRepeatsTheMode(t *testing.T) {
	const qtExcl = ninep.DMExcl >> 24
	everywhere(t, plan9Only, func(t *testing.T, m *machine, c *client) {
		c.call(c.createMsg(c.walk(rootFid), "log", ninep.DMAppend|ninep.DMTmp|0o666))
		c.call(c.createMsg(c.walk(rootFid), "lock", ninep.DMExcl|0o666))
		c.call(msg{Type: ninep.Tcreate, Fid: c.walk(rootFid), Name: "dir", Mode: ninep.DMDir | ninep.DMExcl | 0o777})
		m.dial(t, ninep.Linux, c.aname).call(msg{Type: ninep.Tsymlink, Name: "link", Target: "log"})
		want := map[string]uint8{"log": ninep.QTAppend, "lock": qtExcl, "dir": ninep.QTDir, "link": 0}
		for _, e := range c.listAll(c.open(ninep.ORead), 0, 8192) {
			fid := c.newFid()
			walked := c.call(msg{Type: ninep.Twalk, Fid2: fid, Names: []string{e.Name}}).Qids[0]
			attached := c.call(msg{Type: ninep.Tattach, Fid: c.newFid(), Fid2: ninep.NoFid, Aname: c.aname + "/" + e.Name}).Qid
			d := c.stat(fid)
			equal(t, "qids of "+e.Name, [3]ninep.Qid{e.Qid, walked, attached}, [3]ninep.Qid{d.Qid, d.Qid, d.Qid})
			equal(t, "type of "+e.Name, [2]uint8{d.Qid.Type, uint8(d.Mode >> 24)}, [2]uint8{want[e.Name], want[e.Name]})
			delete(want, e.Name)
		}
		equal(t, "not listed", len(want), 0)
	})
}

func TestDirectoryCannotBeRemovedOnClose(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Plan9, "tmp")
	c.fails(ns.ErrIsDir, c.openMsg(c.mkdir(rootFid, "dir"), ninep.ORclose))
	c.fails(ns.ErrIsDir, msg{Type: ninep.Tcreate, Fid: c.walk(rootFid), Name: "new", Mode: ninep.DMDir | 0o777, Flags: ninep.ORclose})
	equal(t, "made all the same", c.exists("new"), false)
}

func TestIllegalNewfidIsAnErrorEvenInAPartialWalk(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Plan9, "")
	for _, newfid := range []uint32{c.walk(rootFid), ninep.NoFid} {
		c.fails(ns.ErrBadFD, msg{Type: ninep.Twalk, Fid2: newfid, Names: []string{"tmp", "missing"}})
	}
}

// With no reply before the Rflush, the client would take it that the fid is still its own.
func TestFlushedRemoveIsAnswered(t *testing.T) {
	slow := vtree.File{Mode: 0o777, Remove: func(ctx context.Context, _ ns.Caller, _ *vtree.Node) error {
		<-ctx.Done()
		return ctx.Err()
	}}
	m := boot(t, setup{devices: []ns.Device{vtree.NewDevice('G', "slow", vtree.NewRoot(slow, vtree.File{Name: "f", Mode: 0o666}))}})
	must(t, m.init.Bind("#G", "/mnt", 0))
	c := m.serveAs(t, m.init).begin(ninep.Plan9, 8192, "mnt")
	fid := c.walk(rootFid, "f")
	c.send(msg{Type: ninep.Tremove, Tag: 1, Fid: fid}, flushMsg(2, 1))
	equal(t, "error", errnoIn(c.expect(ninep.Rerror, 1)), ns.ErrInterrupted)
	c.expect(ninep.Rflush, 2)
	c.fails(ns.ErrBadFD, msg{Type: ninep.Tclunk, Fid: fid})
}

func TestWstatOfAFileThatOnlySeemsEmpty(t *testing.T) {
	m := withSecret(t)
	must(t, m.init.MakeLabeled("/tmp/drop", 0o666, label.MustParse("read=alice")))
	c := m.dial(t, ninep.Plan9, "tmp")
	drop := c.open(ninep.OWrite, "drop")
	c.write(drop, 0, "text")
	size := func() int64 { return get(m.init.Stat("/tmp/drop")).Size }
	c.call(msg{Type: ninep.Twstat, Fid: drop, Dir: c.stat(drop)})
	equal(t, "after its stat came back", size(), 4)
	empty := func(d *ninep.Dir) { d.Length = 0 }
	c.call(wstatMsg(drop, empty))
	equal(t, "after truncating", size(), 0)
	c.fails(ns.ErrPermission, wstatMsg(c.walk(rootFid, "secret"), empty))
}

// Linux sends an atime when it touches a file, and a muid when it renames one.
func TestWstatAllowsMoreThanTheManual(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Plan9, "tmp")
	file := c.create(rootFid, "f", "")
	c.call(wstatMsg(file, func(d *ninep.Dir) { d.Name, d.Atime, d.UID, d.MUID = "g", 1e9, "7", "nobody" }))
	if d := c.stat(file); d.Name != "g" || d.Atime != 1e9 || d.UID != "7" || d.MUID != "7" {
		t.Errorf("got %+v", d)
	}
	c.fails(ns.ErrInvalid, wstatMsg(file, func(d *ninep.Dir) { d.UID = "4294967295" }))
	c.fails(ns.ErrIsDir, wstatMsg(c.mkdir(rootFid, "dir"), func(d *ninep.Dir) { d.Length = 1 }))
}

func TestOwnerOfMinusOneIsNoChange(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Linux, "tmp")
	file := c.create(rootFid, "f", "")
	for _, owner := range [][2]uint32{{5, ninep.NoUID}, {ninep.NoUID, 6}, {ninep.NoUID, ninep.NoUID}} {
		c.call(msg{Type: ninep.Tsetattr, Fid: file, Attr: ninep.Attr{Valid: ninep.SetUID | ninep.SetGID, UID: owner[0], GID: owner[1]}})
	}
	a := c.getattr(file)
	equal(t, "owner", [2]uint32{a.UID, a.GID}, [2]uint32{5, 6})
}
