package export

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func names(entries []ninep.Dirent) (list []string) {
	for _, e := range entries {
		list = append(list, e.Name)
	}
	return list
}

func sameNames(t *testing.T, what string, got, want []string) {
	t.Helper()
	equal(t, what, strings.Join(got, " "), strings.Join(want, " "))
}

func (c *client) fill(dir uint32, prefix string, n int) (made []string) {
	for i := range n {
		made = append(made, fmt.Sprintf("%s%03d%s", prefix, i, strings.Repeat("x", i%7)))
		c.clunk(c.create(dir, made[i], ""))
	}
	return made
}

func (c *client) control(line string) {
	c.t.Helper()
	ctl := c.open(ninep.OWrite, "proc", "self", "ctl")
	c.write(ctl, 0, line)
	c.clunk(ctl)
}

// checkListing reads a directory that holds want with many buffer sizes, from every offset, and while it changes.
func checkListing(t *testing.T, c *client, dir uint32, want []string) {
	open := c.walk(dir)
	c.call(c.openMsg(open, ninep.ORead))
	all := c.listAll(open, 0, 1<<31)
	sameNames(t, "listing", slices.Sorted(slices.Values(names(all))), want)
	for _, count := range []uint32{64, 65, 100, 333, 4096} {
		sameNames(t, fmt.Sprint("in pieces of ", count), names(c.listAll(open, 0, count)), names(all))
	}
	for i, e := range slices.Backward(all) {
		sameNames(t, "after "+e.Name, names(c.listAll(open, e.Offset, 8192)), names(all[i+1:]))
		equal(t, "qid of "+e.Name, e.Qid.Path, c.qid(c.walk(dir, e.Name)).Path)
	}
	c.fails(ns.ErrInvalid, msg{Type: pick(c, ninep.Treaddir, ninep.Tread), Fid: open, Count: 10})

	fresh := c.walk(dir)
	c.call(c.openMsg(fresh, ninep.ORead))
	sameNames(t, "from another fid's offset", names(c.listAll(fresh, all[9].Offset, 500)), names(all[10:]))

	// As rm -r does, with files arriving too. The offset is that of a removed entry in the middle of a reply.
	var seen []string
	for offset := uint64(0); ; {
		batch := c.list(open, offset, 300)
		if len(batch) == 0 {
			break
		}
		for _, e := range batch[:(len(batch)+1)/2] {
			offset = e.Offset
			if !strings.HasPrefix(e.Name, "new") {
				seen = append(seen, e.Name)
				c.call(msg{Type: ninep.Tremove, Fid: c.walk(dir, e.Name)})
				c.create(dir, "new"+e.Name, "")
			}
		}
	}
	sameNames(t, "while it changed", seen, names(all))
}

func TestListing(t *testing.T) {
	everywhere(t, dialects, func(t *testing.T, _ *machine, c *client) {
		checkListing(t, c, rootFid, c.fill(rootFid, "f", 40))
	})
}

func TestListingAUnion(t *testing.T) {
	for _, d := range dialects {
		c := boot(t, setup{store: newStore(t, nil)}).dial(t, d, "")
		want := append(c.fill(c.walk(rootFid, "tmp"), "a", 20), c.fill(c.walk(rootFid, "store"), "b", 20)...)
		c.control("bind -c /tmp /mnt")
		c.control("bind -a /store /mnt")
		checkListing(t, c, c.walk(rootFid, "mnt"), want)
	}
}

func TestPlan9DirectoryOffsets(t *testing.T) {
	m := boot(t, setup{})
	for i := range maxMarks + 100 {
		must(t, m.init.WriteFile(fmt.Sprint("/tmp/", i), nil))
	}
	c := m.dial(t, ninep.Plan9, "tmp")
	dir := c.open(ninep.ORead)
	all := c.listAll(dir, 0, 8192)
	equal(t, "entries", len(all), maxMarks+100)
	equal(t, "from an offset that was forgotten", c.list(dir, all[5].Offset, 100)[0], all[6])
	equal(t, "with too little room, as Linux asks", len(c.list(dir, all[5].Offset, 10)), 0)
	c.fails(ns.ErrInvalid, msg{Type: ninep.Tread, Fid: dir, Offset: all[5].Offset + 1, Count: 100})
}

// The store describes most entries as it lists them, and the others take a walk.
func TestPlan9ListingAgreesWithStat(t *testing.T) {
	m := boot(t, setup{store: newStore(t, nil)})
	c := m.dial(t, ninep.Plan9, "")
	dir := c.walk(rootFid, "store")
	c.create(dir, "file", "some text")
	c.call(c.createMsg(c.walk(dir), "log", ninep.DMAppend|0o640))
	c.mkdir(dir, "dir")
	c.mkdir(dir, "covered")
	c.control("bind /tmp /store/covered")
	top, err := m.init.Lookup(t.Context(), "/store")
	must(t, err)
	for name, file := range map[string]ns.NewFile{
		"link":   {Mode: fs.ModeSymlink | 0o777, Target: "file"},
		"fifo":   {Mode: fs.ModeNamedPipe | 0o600},
		"secret": {Mode: 0o644, Label: label.MustParse("alice")},
	} {
		_, err := top.Create(t.Context(), name, file)
		must(t, err)
	}
	count := 0
	for data := c.call(msg{Type: ninep.Tread, Fid: c.open(ninep.ORead, "store"), Count: 4096}).Data; len(data) > 0; count++ {
		d, rest, err := ninep.DecodeDir(data)
		must(t, err)
		data = slices.Clone(rest)
		equal(t, d.Name, d, c.stat(c.walk(dir, d.Name)))
	}
	equal(t, "entries", count, 7)
}

func TestQidPathsAreUniqueAndLast(t *testing.T) {
	card := simcard.New(16 << 20)
	disk := newStore(t, card)
	c := boot(t, setup{store: disk}).dial(t, ninep.Linux, "")
	stored := c.fill(c.walk(rootFid, "store"), "f", 20)
	c.fill(c.walk(rootFid, "tmp"), "f", 20)
	c.fill(c.walk(rootFid, "env"), "f", 20)
	owners := map[uint64]string{}
	for _, dir := range []string{".", "store", "tmp", "env", "dev", "proc", "proc/self"} {
		for _, e := range c.listAll(c.open(ninep.ORead, strings.Split(dir, "/")...), 0, 8192) {
			if other, taken := owners[e.Qid.Path]; taken {
				t.Errorf("%s/%s has the qid of %s", dir, e.Name, other)
			}
			owners[e.Qid.Path] = dir + "/" + e.Name
		}
	}
	c.conn.Close()
	must(t, disk.Close())

	c = boot(t, setup{store: newStore(t, card)}).dial(t, ninep.Plan9, "store")
	for _, name := range stored {
		equal(t, "after a reboot", owners[c.qid(c.walk(rootFid, name)).Path], "store/"+name)
	}
}

// An empty reply would pass for the end of the directory.
func TestEntryThatDoesNotFitIsAnError(t *testing.T) {
	for _, d := range dialects {
		c := boot(t, setup{}).dial(t, d, "tmp")
		c.create(rootFid, "short", "")
		c.create(rootFid, strings.Repeat("long", 50), "")
		dir := c.open(ninep.ORead)
		next := c.list(dir, 0, 100)[0].Offset
		c.fails(ns.ErrInvalid, msg{Type: pick(c, ninep.Treaddir, ninep.Tread), Fid: dir, Offset: next, Count: 100})
		equal(t, "with more room", len(c.list(dir, next, 300)), 1)
	}
}

func TestRootOfAnAttachIsCalledSlash(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Plan9, "tmp")
	dir := c.mkdir(rootFid, "dir")
	for _, fid := range []uint32{rootFid, c.walk(rootFid, ".."), c.walk(dir, "..")} {
		equal(t, "name", c.stat(fid).Name, "/")
	}
	equal(t, "below it", c.stat(c.walk(dir, "..", "..", "dir", ".")).Name, "dir")
	c.call(msg{Type: ninep.Twstat, Dir: c.stat(rootFid)})
}

func TestRefusedMessageLeavesItsCause(t *testing.T) {
	c := boot(t, setup{}).dial(t, ninep.Linux, "")
	ctl := c.open(ninep.OWrite, "proc", "self", "ctl")
	ask := msg{Type: ninep.Txattrwalk, Fid: ctl, Fid2: c.newFid(), Name: "user.kyu.error"}
	c.fails(ns.ErrNoAttr, ask)
	c.fails(ns.ErrNotExist, msg{Type: ninep.Twrite, Fid: ctl, Data: []byte("bind /missing /mnt")})
	equal(t, "cause", c.xattr(c.walk(rootFid, "proc", "self", "ctl"), ask.Name), "bind /missing: file does not exist")
	c.fails(ns.ErrNoAttr, msg{Type: ninep.Txattrwalk, Fid2: c.newFid(), Name: ask.Name})
	c.write(ctl, 0, "bind /tmp /mnt")
	c.fails(ns.ErrNoAttr, ask)
}
