package devtest

// The checks on hard links and special files, for the devices that offer them.

import (
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/ns"
)

func (c *checker) hasLinks(n ns.Node, want int, when string) {
	if st := c.stat(n); st.Links != want || st.Removed != (want == 0) {
		c.errorf("%s the file has Links %d and Removed %t, want %d links", when, st.Links, st.Removed, want)
	}
}

func (c *checker) checkHardLinks(dir ns.Node) {
	linker, ok := dir.(ns.Linker)
	if !ok {
		return
	}
	first, _ := c.createWith(dir, nameA, "text")
	c.must(linker.Link(c.ctx, c.who, nameB, first), "Link")
	c.refused(linker.Link(c.ctx, c.who, nameB, first), "Link to a name that is taken", ns.ErrExist)
	c.means(dir, nameB, first, "after Link")
	c.listed(dir, nameB)
	c.hasLinks(first, 2, "after Link")

	// Each name goes its own way.
	second := c.walk(dir, nameB)
	c.must(c.rename(dir, nameB, second, dir, nameC, nil), "Rename of a second name")
	c.located(first, dir, nameA)
	c.located(second, dir, nameC)
	c.must(c.remove(dir, nameA, first), "Remove of the first name")
	_, _, err := as[ns.Locator](c, first).Locate(c.ctx, c.who)
	c.refused(err, "Locate of a name that was removed", ns.ErrNotExist)
	c.hasLinks(second, 1, "after one of two names was removed")
	c.holds(second, c.open(second, ns.ORead), "text", "after its first name was removed")

	c.must(c.remove(dir, nameC, second), "Remove of the last name")
	if c.has(UseAfterRemove) {
		c.hasLinks(second, 0, "after its last name was removed")
	}
	c.refused(linker.Link(c.ctx, c.who, nameA, second), "Link to a file that has no name", ns.ErrNotExist)
}

func (c *checker) checkSpecialFiles(dir ns.Node) {
	creator, ok := dir.(ns.Creator)
	if !ok {
		return
	}
	for _, kind := range []fs.FileMode{fs.ModeNamedPipe, fs.ModeSocket, fs.ModeDevice, fs.ModeDevice | fs.ModeCharDevice} {
		file := c.newFile(dir, kind|fileMode)
		if kind&fs.ModeDevice != 0 {
			file.Major, file.Minor = 259, 70000
		}
		made, err := creator.Create(c.ctx, c.who, nameA, file)
		if errors.Is(err, ns.ErrSpecial) {
			return
		}
		c.must(err, "Create of a special file")
		ns.Release(made)
		c.listed(dir, nameA)
		n := c.walk(dir, nameA)
		st := c.stat(n)
		if n.Qid().Kind() != kind || st.Mode.Type() != kind || st.Major != file.Major || st.Minor != file.Minor {
			c.errorf("a file made as %v %d,%d is %v %d,%d with Qid %v", kind, file.Major, file.Minor, st.Mode, st.Major, st.Minor, n.Qid())
		}
		c.must(c.remove(dir, nameA, n), "Remove of a special file")
	}
}
