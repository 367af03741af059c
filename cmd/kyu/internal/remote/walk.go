package remote

// Turning names into fids.

import (
	"path"
	"slices"
	"strings"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// Clean returns the absolute form of a name. The machine follows no links, so ".." is lexical.
func Clean(name string) string { return path.Clean("/" + name) }

// Hold returns a view of the connection that keeps a fid for a directory until release is called.
// Names at and below that directory are walked from the fid, which is quicker, and which follows it if it is moved.
func (c *Conn) Hold(dir string) (view *Conn, release func(), err error) {
	fid, err := c.walk(dir)
	if err != nil {
		return nil, nil, c.fail("open", dir, err)
	}
	view = new(*c)
	view.held, view.heldName = fid, Clean(dir)
	return view, func() { fid.Close() }, nil
}

// route returns the fid from which to walk to name, and the elements to walk.
func (c *Conn) route(name string) (from p9.File, elements []string) {
	from, rest := c.root, Clean(name)
	if below, ok := strings.CutPrefix(rest+"/", c.heldName+"/"); ok && c.held != nil {
		from, rest = c.held, below
	}
	return from, strings.FieldsFunc(rest, func(r rune) bool { return r == '/' })
}

// walk returns a new fid for name.
func (c *Conn) walk(name string) (p9.File, error) {
	if len(name) > ns.MaxPath {
		return nil, linux.ENAMETOOLONG
	}
	start, elements := c.route(name)
	if len(elements) == 0 {
		f, _, err := c.link.fids.clone(start)
		return f, err
	}
	at := start
	for some := range slices.Chunk(elements, ninep.MaxWalk) {
		next, err := walkFrom(at, some)
		if at != start {
			at.Close()
		}
		if err != nil {
			return nil, err
		}
		at = next
	}
	return at, nil
}

// walkFrom walks as many elements as fit in one request.
func walkFrom(from p9.File, elements []string) (p9.File, error) {
	qids, f, err := from.Walk(elements)
	if err != nil || len(qids) >= len(elements) {
		return f, err
	}
	f.Close() // p9.Client takes a partial walk for a success
	if len(qids) == 0 {
		return nil, linux.ENOENT
	}
	// Only a walk that fails at its first element says why.
	reached, err := walkFrom(from, elements[:len(qids)])
	if err != nil {
		return nil, err
	}
	defer reached.Close()
	return walkFrom(reached, elements[len(qids):])
}

// borrow returns a fid for name that must not be opened or moved, and what to call when it is no longer needed.
func (c *Conn) borrow(name string) (f p9.File, giveBack func(), err error) {
	if c.held != nil && Clean(name) == c.heldName {
		return c.held, func() {}, nil
	}
	f, err = c.walk(name)
	return f, func() { f.Close() }, err
}

// withFile makes a call on the file called name.
func withFile[Result any](c *Conn, op, name string, call func(p9.File) (Result, error)) (result Result, err error) {
	f, giveBack, err := c.borrow(name)
	if err == nil {
		defer giveBack()
		result, err = call(f)
	}
	return result, c.fail(op, name, err)
}

// withParent makes a call on the directory that holds name.
func (c *Conn) withParent(op, name string, call func(dir p9.File, last string) error) error {
	parent, last, err := split(name)
	if err != nil {
		return c.fail(op, name, err)
	}
	dir, giveBack, err := c.borrow(parent)
	if err == nil {
		defer giveBack()
		err = call(dir, last)
	}
	return c.fail(op, name, err)
}

// split returns the name of the directory that holds name, and name's last element.
func split(name string) (parent, last string, err error) {
	parent, last = path.Split(Clean(name))
	switch {
	case last == "":
		err = linux.EBUSY
	case len(last) > ns.MaxName:
		err = linux.ENAMETOOLONG
	}
	return parent, last, err
}
