package devtest

// The checks on what files hold, and on their attributes.

import (
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/ns"
)

// noise returns bytes that are never zero, and so differ from a hole.
func noise(r *rand.Rand, size int) string {
	p := make([]byte, size)
	for i := range p {
		p[i] = byte(1 + r.IntN(255))
	}
	return string(p)
}

func resized(s string, size int) string {
	return s[:min(size, len(s))] + strings.Repeat("\x00", max(size-len(s), 0))
}

// checkContents holds seeded writes and truncations against a string.
func (c *checker) checkContents(dir ns.Node) {
	span := 4 << 10
	if c.has(Holes) {
		span = 40 << 10 // several blocks of most devices
	}
	n, writer := c.createWith(dir, nameA, "")
	other := c.walk(dir, nameA)
	reader := c.open(other, ns.ORead)
	r, want := rand.New(rand.NewPCG(1, 9)), ""
	for range 40 {
		before, version := want, n.Qid().Version
		off, text := r.IntN(span), noise(r, 1+r.IntN(span>>r.IntN(10)))
		if r.IntN(4) == 0 {
			c.must(c.change(n, ns.Change{Fields: ns.SetSize, Size: int64(off)}), "Change of size")
			want = resized(want, off)
		} else {
			c.write(writer, int64(off), text)
			want = resized(want, off) + text + want[min(off+len(text), len(want)):]
		}
		c.holds(other, reader, want, "after writes and truncations")
		if want != before && version != 0 && n.Qid().Version == version {
			c.fatalf("Qid.Version stayed %d while the contents changed", version)
		}
	}
	if fault := c.disagreement(other, reader, want); fault != "" {
		c.errorf("%s", fault)
	}
	c.write(writer, int64(len(want)+100), "")
	if s, ok := n.(ns.Syncer); ok {
		c.must(s.Sync(c.ctx, c.who), "Sync")
	}
	c.holds(n, writer, want, "after a write of nothing")
}

func (c *checker) checkTruncate(dir ns.Node) {
	n, h := c.createWith(dir, nameA, "some text")
	c.open(n, ns.OWrite)
	c.holds(n, h, "some text", "after Open without OTrunc")
	c.open(n, ns.OWrite|ns.OTrunc)
	c.holds(n, h, "", "after Open with OTrunc")
	c.write(h, 4, "x")
	c.holds(n, h, "\x00\x00\x00\x00x", "after a write past the truncated end")
}

// checkAppend checks that concurrent appends ignore their offsets, and are neither lost nor mixed.
func (c *checker) checkAppend(dir ns.Node) {
	const records, size = 16, 32
	n, h := c.createWith(dir, nameA, "start")
	var handles [racers]ns.Handle
	for i := range handles {
		handles[i] = c.open(n, ns.OWrite|ns.OAppend)
	}
	record := func(racer int) string { return strings.Repeat(string(rune('A'+racer)), size-1) + "\n" }
	c.must(errors.Join(race(func(racer int) (err error) {
		for i := 0; i < records && err == nil; i++ {
			_, err = handles[racer].Write(c.ctx, c.who, []byte(record(racer)), 0)
		}
		return err
	})...), "Write with OAppend")
	got := c.read(h, 0, 2*racers*records*size)
	for racer := range racers {
		if count := strings.Count(got, record(racer)); count != records || !strings.HasPrefix(got, "start") {
			c.fatalf("%d of %d appended records are whole, in a file that starts %.8q", count, records, got)
		}
	}
}

func (c *checker) checkHoles(dir ns.Node) {
	const far = 5<<30 + 1 // past what 32 bits hold
	n, h := c.createWith(dir, nameA, "near")
	c.write(h, far, "far")
	if got, size := c.read(h, far-2, 9), c.stat(n).Size; got != "\x00\x00far" || size != far+3 {
		c.errorf("after a write at %d the file ends in %q and has size %d", int64(far), got, size)
	}
	if got := c.read(h, far%(1<<32), 3); got != "\x00\x00\x00" {
		c.errorf("a hole reads as %q", got)
	}
	if count, err := h.Write(c.ctx, c.who, []byte("x"), math.MaxInt64-1); count < 1 && err == nil {
		c.errorf("a Write at the last offset wrote nothing and gave no error")
	}
	c.must(c.change(n, ns.Change{Fields: ns.SetSize, Size: 2}), "Change of size")
	c.holds(n, h, "ne", "after the hole was cut off")
}

func (c *checker) checkUseAfterRemove(dir ns.Node) {
	first, err := as[ns.Creator](c, dir).Create(c.ctx, c.who, nameA, c.newFile(dir, fileMode))
	c.must(err, "Create")
	n := c.walk(dir, nameA)
	h := c.open(n, ns.ORdwr)
	c.write(h, 0, "before")
	err = c.remove(dir, nameA, first)
	ns.Release(first) // n is still held
	c.must(err, "Remove")
	successor, theirs := c.createWith(dir, nameA, "successor")
	c.write(h, 6, " and after")
	c.holds(n, h, "before and after", "after Remove")
	c.must(c.change(n, ns.Change{Fields: ns.SetSize, Size: 3}), "Change of a removed file's size")
	c.holds(n, c.open(n, ns.ORead), "bef", "opened after Remove")
	c.holds(successor, theirs, "successor", "after its predecessor was written")
}

func (c *checker) checkModes(dir ns.Node) {
	n := c.create(dir, nameA, 0o666)
	if mode := c.stat(n).Mode; mode != 0o666 {
		c.errorf("a file made with mode 0666 has %v", mode)
	}
	atime, mtime := time.Unix(1e9, 0), time.Unix(1.5e9, 0)
	expect := func(change ns.Change, what string) {
		c.must(c.change(n, change), "Change of "+what)
		if st := c.stat(c.walk(dir, nameA)); st.Mode != 0o750 || !st.Atime.Equal(atime) || !st.Mtime.Equal(mtime) {
			c.errorf("after Change of %s: mode %v, times %v and %v; want -rwxr-x---, %v and %v", what, st.Mode, st.Atime, st.Mtime, atime, mtime)
		}
	}
	expect(ns.Change{Fields: ns.SetMode | ns.SetAtime | ns.SetMtime, Mode: fs.ModeDir | 0o750, Atime: atime, Mtime: mtime}, "mode and times")
	expect(ns.Change{Mode: 0o600, Size: 1, Atime: mtime, Mtime: atime}, "nothing")
	mtime = mtime.Add(time.Hour)
	expect(ns.Change{Fields: ns.SetMtime, Mtime: mtime}, "one time")
	if !c.has(Contents) {
		return
	}
	expect(ns.Change{Fields: ns.SetSize | ns.SetMtime, Size: 5, Mtime: mtime}, "size and time")
	if c.change(n, ns.Change{Fields: ns.SetSize | ns.SetMode, Size: math.MaxInt64, Mode: 0o600}) != nil && c.stat(n).Mode != 0o750 {
		c.errorf("a Change that failed set the mode")
	}
	c.must(c.change(n, ns.Change{Fields: ns.SetSize, Size: 3}), "Change of size")
	if c.stat(n).Mtime.Equal(mtime) {
		c.errorf("a Change of size left the modification time alone")
	}
	c.must(c.change(n, ns.Change{Fields: ns.SetMtime, Mtime: mtime}), "Change of time")
	c.write(c.open(n, ns.OWrite), 0, "x")
	if c.stat(n).Mtime.Equal(mtime) {
		c.errorf("a Write left the modification time alone")
	}
}

func (c *checker) checkOwners(dir ns.Node) {
	file := c.newFile(dir, fileMode)
	file.UID, file.GID = 1000, 1001
	n, err := c.tryCreate(dir, nameA, file)
	c.must(err, "Create")
	expect := func(uid, gid uint32) {
		if st := c.stat(n); st.UID != uid || st.GID != gid {
			c.errorf("owner and group are %d and %d, want %d and %d", st.UID, st.GID, uid, gid)
		}
	}
	expect(1000, 1001)
	c.must(c.change(n, ns.Change{Fields: ns.SetUID, UID: 7, GID: 8}), "Change of owner")
	expect(7, 1001)
	c.must(c.change(n, ns.Change{Fields: ns.SetGID, UID: 9, GID: 10}), "Change of group")
	expect(7, 10)
}

func (c *checker) checkAttributes(dir ns.Node) {
	const name, other = "user.devtest", "user.devtest.empty"
	a := as[ns.Attributer](c, c.create(dir, nameA, fileMode))
	expect := func(name, want string, present bool) {
		names, err := a.Attrs(c.ctx, c.who)
		c.must(err, "Attrs")
		if slices.Contains(names, name) != present {
			c.errorf("Attrs gives %q; want %s there: %t", names, name, present)
		}
		got, err := a.Attr(c.ctx, c.who, name)
		if !present {
			c.refused(err, "Attr of a missing attribute", ns.ErrNoAttr)
		} else if string(got) != want || err != nil {
			c.errorf("%s is %q, %v; want %q", name, got, err, want)
		}
		clear(got) // it must be a copy
	}
	expect(name, "", false)
	c.refused(a.RemoveAttr(c.ctx, c.who, name), "RemoveAttr of a missing attribute", ns.ErrNoAttr)
	c.must(a.SetAttr(c.ctx, c.who, other, nil), "SetAttr")
	for _, text := range []string{"a first\x00value", "second"} {
		value := []byte(text)
		c.must(a.SetAttr(c.ctx, c.who, name, value), "SetAttr")
		clear(value)
		expect(name, text, true)
		expect(name, text, true)
	}
	c.must(a.RemoveAttr(c.ctx, c.who, name), "RemoveAttr")
	expect(name, "", false)
	expect(other, "", true)
}
