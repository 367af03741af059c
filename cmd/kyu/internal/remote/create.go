package remote

// Making files, and their labels. Where a call takes a *label.Label, nil means the directory's.

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/text/rc"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	labelAttr = "user.kyu.label"
	errorAttr = "user.kyu.error"
	// SelfCtl is the control file of the connection's own task.
	SelfCtl = "/proc/self/ctl"
)

// Label returns a file's label. On a server that has none, every file is public.
func (c *Conn) Label(name string) (label.Label, error) {
	text, err := c.Attr(name, labelAttr)
	if lacksAttr(err) {
		return label.Public(), nil
	} else if err != nil {
		return label.Label{}, err
	}
	l, err := label.Parse(string(text))
	if err != nil {
		return label.Label{}, &fs.PathError{Op: "read the label of", Path: name, Err: err}
	}
	return l, nil
}

// creators are the calls that are making files. A connection has one label for new files at a time,
// so calls that want the same one overlap, and the others wait until those are done.
type creators struct {
	allDone *sync.Cond // its lock guards the rest
	count   int
	label   string // that they want; "" for the directory's
}

// labeled calls create while the connection gives new files the label l.
func (c *Conn) labeled(name string, l *label.Label, create func() error) error {
	err := c.beginCreating(l)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return &fs.PathError{Op: "create", Path: name, Err: ns.ErrPermission.With("permission denied: log in as one who may write label %s", l)}
	case err != nil:
		return fmt.Errorf("create %s with label %s: %w", name, l, err)
	}
	defer c.endCreating()
	return create()
}

func (c *Conn) beginCreating(l *label.Label) error {
	wanted := ""
	if l != nil {
		wanted = l.String()
	}
	all := c.creating
	all.allDone.L.Lock()
	defer all.allDone.L.Unlock()
	for all.count > 0 && all.label != wanted {
		all.allDone.Wait()
	}
	if all.count == 0 && wanted != "" {
		if err := c.Control(SelfCtl, "create-label "+rc.Quote(wanted)); err != nil {
			return err
		}
	}
	all.count++
	all.label = wanted
	return nil
}

func (c *Conn) endCreating() {
	all := c.creating
	all.allDone.L.Lock()
	defer all.allDone.L.Unlock()
	all.count--
	if all.count > 0 {
		return
	}
	if all.label != "" && c.Control(SelfCtl, "create-label") != nil {
		c.link.end("the label for new files could not be reset")
	}
	all.allDone.Broadcast()
}

// Create makes a file and opens it.
func (c *Conn) Create(name string, flags p9.OpenFlags, perm p9.FileMode, l *label.Label) (f *File, err error) {
	err = c.labeled(name, l, func() error {
		parent, last, err := split(name)
		if err != nil {
			return c.fail("create", name, err)
		}
		fid, err := c.walk(parent) // a new one, since it becomes the file's
		if err != nil {
			return c.fail("create", name, err)
		}
		_, qid, iounit, err := fid.Create(last, flags, perm, p9.NoUID, p9.NoGID)
		if err != nil {
			fid.Close()
			return c.fail("create", name, err)
		}
		f = c.opened(name, fid, qid, iounit)
		return nil
	})
	return f, err
}

// Mkdir makes a directory.
func (c *Conn) Mkdir(name string, perm p9.FileMode, l *label.Label) error {
	return c.labeled(name, l, func() error {
		return c.withParent("mkdir", name, func(dir p9.File, last string) error {
			_, err := dir.Mkdir(last, perm, p9.NoUID, p9.NoGID)
			return err
		})
	})
}

// Symlink makes name a symbolic link to target.
func (c *Conn) Symlink(target, name string, l *label.Label) error {
	return c.labeled(name, l, func() error {
		return c.withParent("symlink", name, func(dir p9.File, last string) error {
			_, err := dir.Symlink(target, last, p9.NoUID, p9.NoGID)
			return err
		})
	})
}
