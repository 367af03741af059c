package cmds

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var copyCommands = []Command{
	{Name: "cp", Usage: "[-pr] FROM... TO", Options: "prRaf", Least: 2, Most: Many, Run: cp,
		Summary: "copy files: -r with all inside, -p with their times and labels"},
	{Name: "mv", Usage: "FROM... TO", Summary: "move or rename files", Options: "f", Least: 2, Most: Many, Run: mv},
}

// eachPair calls do for every source and the name that it is to have.
func (c *Call) eachPair(do func(from, to string) error) error {
	sources, target := c.Operands[:len(c.Operands)-1], c.Operands[len(c.Operands)-1]
	into := c.isDir(target)
	if !into && (len(sources) > 1 || strings.HasSuffix(target, "/") && !c.isDir(sources[0])) {
		return pathError(target, ns.ErrNotDir)
	}
	taken := map[string]bool{}
	return c.each(sources, func(from string) error {
		to := target
		if last := path.Base(from); into && last != ".." {
			to = child(target, last)
		}
		if taken[to] {
			return pathError(from, ns.ErrExist.With("would replace %s, which this command has just made", to))
		}
		taken[to] = true
		return do(from, to)
	})
}

// A copier copies one tree.
type copier struct {
	*Call
	recursive, preserve, durable bool
	top                          ns.Qid // of the copy, which must not be copied in its turn
	incomplete                   bool
}

func cp(c *Call) error {
	return c.eachPair(func(from, to string) error {
		cp := copier{Call: c, recursive: c.Has('r') || c.Has('R') || c.Has('a'), preserve: c.Has('p') || c.Has('a')}
		return cp.copy(from, to, nil)
	})
}

func (c *Call) absolute(name string) string {
	if strings.HasPrefix(name, "/") || strings.HasPrefix(name, "#") {
		return ns.Cleanname(name)
	}
	return child(c.Getwd(), name)
}

var errIntoItself = ns.ErrInvalid.With("cannot copy a directory into itself")

// copy copies one file or directory. Inside a tree, parent is the label of from's directory.
func (c *copier) copy(from, to string, parent *label.Label) error {
	st, err := c.Stat(from)
	if err != nil {
		return err
	}
	l, err := c.LabelOf(from)
	if err != nil {
		return err
	}
	old, err := c.Stat(to)
	exists := err == nil
	switch {
	case st.Hidden:
		return pathError(from, ns.ErrPermission.With("permission denied: its label is %s", l))
	case exists && old.Qid.Path == st.Qid.Path:
		return pathError(to, ns.ErrInvalid.With("is the same file as %s", from))
	case st.Mode&fs.ModeSymlink != 0:
		return c.copyLink(from, to)
	case st.Mode.IsDir() && !c.recursive:
		return pathError(from, ns.ErrIsDir.With("is a directory: use -r"))
	case st.Mode.IsDir() && (st.Qid.Path == c.top.Path || strings.HasPrefix(c.absolute(to), strings.TrimSuffix(c.absolute(from), "/")+"/")):
		return pathError(from, errIntoItself)
	}
	// A copy takes its directory's label. A secret that lies deep in a tree must not be released by that unseen.
	var keep *label.Label
	if c.preserve && l != label.Public() || parent != nil && l != *parent && l.Secret() {
		keep = &l
	}
	prepare := func() error {
		if exists {
			return c.hasLabel(to, keep)
		}
		return c.makeFile(to, st.Mode&(fs.ModeDir|fs.ModePerm)|0o200, keep)
	}
	if st.Mode.IsDir() {
		err = c.copyDir(from, to, l, prepare)
	} else {
		err = c.copyFile(from, to, prepare)
	}
	var change ns.Change
	if c.preserve {
		change = ns.Change{Fields: ns.SetAtime | ns.SetMtime, Atime: st.Atime, Mtime: st.Mtime}
	}
	if change.Mode = st.Mode; c.preserve && exists || !exists && st.Mode&0o200 == 0 {
		change.Fields |= ns.SetMode
	}
	if err != nil || change.Fields == 0 {
		return err
	}
	return c.Change(to, change)
}

func (c *copier) copyLink(from, to string) error {
	target, err := c.Readlink(from)
	if err != nil {
		return err
	}
	if old, err := c.Readlink(to); err == nil && old == target {
		return nil
	}
	return c.Symlink(target, to)
}

func (c *copier) copyDir(from, to string, l label.Label, prepare func() error) error {
	if err := prepare(); err != nil {
		return err
	}
	st, err := c.Stat(to)
	if err != nil {
		return err
	} else if !st.Mode.IsDir() {
		return pathError(to, ns.ErrNotDir)
	}
	c.top = cmp.Or(c.top, st.Qid)
	return c.eachEntry(from, func(entry string) error {
		err := c.copy(child(from, entry), child(to, entry), &l)
		c.incomplete = c.incomplete || err != nil
		return err
	})
}

func (c *copier) copyFile(from, to string, prepare func() error) error {
	in, err := c.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	if err := prepare(); err != nil {
		return err
	}
	out, err := c.OpenFile(to, ns.OWrite|ns.OTrunc, 0)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	if err == nil && c.durable {
		err = out.Sync()
	}
	return cmp.Or(err, out.Close())
}

func mv(c *Call) error {
	return c.eachPair(func(from, to string) error {
		if err := c.Rename(from, to); !errors.Is(err, ns.ErrCrossDevice) {
			return err
		}
		return c.moveAcross(from, to)
	})
}

// moveAcross removes the original only once a whole copy is durable under its new name.
func (c *Call) moveAcross(from, to string) error {
	temp := child(to, "../.mv-"+rand.Text())
	mover := copier{Call: c, recursive: true, preserve: true, durable: true}
	err := mover.copy(from, temp, nil)
	if err == nil && mover.incomplete {
		err = pathError(from, errors.New("not moved, since not all of it could be copied"))
	}
	if err == nil {
		err = c.Rename(temp, to)
	}
	if err != nil {
		c.removeAll(temp)
		if e, ok := err.(*fs.PathError); ok && path.Base(e.Path) == path.Base(temp) {
			e.Path = to
		}
		return err
	}
	if err := c.syncPath(to); err != nil {
		return err
	}
	return c.removeAll(from)
}

func (c *Call) syncPath(name string) error {
	fid, err := c.Lookup(c.Ctx, name)
	if err == nil {
		defer fid.Close()
		err = fid.Sync(c.Ctx)
	}
	return pathError(name, err)
}
