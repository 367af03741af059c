package cmds

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var copyCommands = []Command{
	{Name: "cp", Usage: "[-pr] FROM... TO", Options: "prRaf", Least: 2, Most: Many, Tidies: true, Run: cp,
		Summary: "copy files: -r with all inside, -p with their labels, times, owners and attributes"},
	{Name: "mv", Usage: "FROM... TO", Summary: "move or rename files", Options: "f", Least: 2, Most: Many, Tidies: true, Run: mv},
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
		to, last := target, path.Base(from)
		if into && last != ".." {
			to = child(target, last)
		}
		if taken[to] && last != "." {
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
	temp                         string // its name, if that is unique: through a mount that leads back here, it has another qid
	incomplete                   bool
	buf                          []byte
}

func cp(c *Call) error {
	buf := make([]byte, passSize)
	return c.eachPair(func(from, to string) error {
		cp := copier{Call: c, recursive: c.Has('r') || c.Has('R') || c.Has('a'), preserve: c.Has('p') || c.Has('a'), buf: buf}
		return cp.copy(from, to, nil)
	})
}

func (c *Call) absolute(name string) string {
	if strings.HasPrefix(name, "/") || strings.HasPrefix(name, "#") {
		return ns.Cleanname(name)
	}
	return child(c.Getwd(), name)
}

// tempBeside returns a new name in the directory that name is in.
func (c *Call) tempBeside(name string) string {
	return child(name, "../."+c.command.Name+"-"+rand.Text())
}

// blame makes an error about a temporary file one about the file that it stood in for.
func blame(err error, temp, name string) error {
	if e, ok := err.(*fs.PathError); ok && path.Base(e.Path) == path.Base(temp) {
		return pathError(name, e.Err)
	}
	return err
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
	case st.Mode.IsDir() && (st.Qid.Path == c.top.Path || path.Base(from) == c.temp || strings.HasPrefix(c.absolute(to), strings.TrimSuffix(c.absolute(from), "/")+"/")):
		return pathError(from, errIntoItself)
	}
	// A copy takes its directory's label. A secret that lies deep in a tree must not be released by that unseen.
	var keep *label.Label
	if c.preserve && l != label.Public() || parent != nil && l != *parent && l.Secret() {
		keep = &l
	}
	if exists {
		err = c.hasLabel(to, keep)
	} else {
		err = c.makeFile(to, st.Mode&(fs.ModeDir|fs.ModePerm)|0o200, keep)
	}
	switch {
	case err != nil:
	case st.Mode.IsDir():
		err = c.copyDir(from, to, l)
	case exists:
		err = c.replace(from, to, old)
	default:
		if err = c.fill(to, from); err != nil {
			c.Remove(to) // half a file would pass for a whole one
		}
	}
	switch {
	case err != nil:
		return err
	case c.preserve:
		return cmp.Or(c.copyAttributes(from, to, st), c.Change(to, ns.Change{Fields: ns.SetAtime | ns.SetMtime, Atime: st.Atime, Mtime: st.Mtime}))
	case !exists && st.Mode&0o200 == 0:
		return c.Change(to, ns.Change{Fields: ns.SetMode, Mode: st.Mode})
	}
	return nil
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

func (c *copier) copyDir(from, to string, l label.Label) error {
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

// fill writes from's contents over to's.
func (c *copier) fill(to, from string) error {
	in, err := c.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := c.OpenFile(to, ns.OWrite|ns.OTrunc, 0)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(stream{c.Ctx, out}, stream{c.Ctx, in}, c.buf)
	if err == nil && c.durable {
		err = out.Sync()
	}
	return cmp.Or(err, out.Close())
}

// replace keeps the old contents of a stored file until the new ones are whole. It writes in place what has
// nothing to lose, and what no other file can stand in for: a device, a mount point, or a file in a closed directory.
func (c *copier) replace(from, to string, old ns.Stat) error {
	if space, _ := c.space(to); space.Total == 0 || old.Size == 0 || !old.Mode.IsRegular() {
		return c.fill(to, from)
	}
	l, err := c.LabelOf(to)
	if err != nil {
		return err
	}
	temp := c.tempBeside(to)
	if err := c.MakeLabeled(temp, old.Mode.Perm()|0o200, l); errors.Is(err, ns.ErrNoSpace) {
		return blame(err, temp, to)
	} else if err != nil {
		return c.fill(to, from)
	}
	defer c.Remove(temp)
	if !bytes.Equal(c.remoteLabel(temp), c.remoteLabel(to)) {
		return c.fill(to, from)
	}
	if err := c.fill(temp, from); err != nil {
		return blame(err, temp, to)
	}
	if c.copyAttributes(to, temp, old) != nil || c.Rename(temp, to) != nil {
		return c.fill(to, temp)
	}
	return nil
}

// labelAttribute is how another Kyu shows a file's label. It cannot be set.
const labelAttribute = "user.kyu.label"

func (c *Call) remoteLabel(name string) (l []byte) {
	if fid, err := c.Lookup(c.Ctx, name); err == nil {
		defer fid.Close()
		l, _ = fid.Attr(c.Ctx, labelAttribute)
	}
	return l
}

// copyAttributes gives a file the extended attributes of another, and the mode and owner in st.
func (c *Call) copyAttributes(from, to string, st ns.Stat) error {
	source, err := c.Lookup(c.Ctx, from)
	if err != nil {
		return pathError(from, err)
	}
	defer source.Close()
	target, err := c.Lookup(c.Ctx, to)
	if err != nil {
		return pathError(to, err)
	}
	defer target.Close()
	names, err := source.Attrs(c.Ctx)
	if err != nil && !errors.Is(err, ns.ErrUnsupported) {
		return pathError(from, err)
	}
	for _, name := range names {
		if name == labelAttribute || !strings.HasPrefix(name, "user.") {
			continue
		}
		value, err := source.Attr(c.Ctx, name)
		if err != nil {
			return pathError(from, err)
		}
		if err := target.SetAttr(c.Ctx, name, value); err != nil {
			return pathError(to, fmt.Errorf("cannot keep the attribute %.80s: %w", name, err))
		}
	}
	target.Change(c.Ctx, ns.Change{Fields: ns.SetUID | ns.SetGID, UID: st.UID, GID: st.GID}) // as in Unix, only where that is allowed
	return pathError(to, target.Change(c.Ctx, ns.Change{Fields: ns.SetMode, Mode: st.Mode}))
}
