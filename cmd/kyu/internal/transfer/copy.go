package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	// filesAtOnce lets one commit on the machine cover the syncs of several files.
	filesAtOnce = 4
	// PartPrefix starts the name that a file has until it is whole and durable.
	PartPrefix = ".kyu-part-"
)

// A Copier copies files. It goes on after a failure, unless the connection is lost.
type Copier struct {
	Recursive bool
	Label     *label.Label // for all that is made on the machine; nil chooses as labelFor says
	Progress  *Progress    // or nil
	Report    func(error)  // is told of each failure, one at a time

	slots  chan struct{}
	stop   context.CancelFunc
	mu     sync.Mutex
	failed bool
}

// Copy copies a file or tree, and reports whether all of it is now durable at to.
func (c *Copier) Copy(ctx context.Context, from, to Place) bool {
	ctx, c.stop = context.WithCancel(ctx)
	defer c.stop()
	c.slots, c.failed = make(chan struct{}, filesAtOnce), false
	var files sync.WaitGroup
	c.check(ctx, c.copy(ctx, from, to, &files, 0))
	files.Wait()
	if !c.failed && ctx.Err() == nil {
		c.check(ctx, to.Dir.sync())
	}
	return !c.failed && ctx.Err() == nil
}

func (c *Copier) check(ctx context.Context, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil || ctx.Err() != nil {
		return
	}
	c.failed = true
	c.Progress.aside(func() { c.Report(err) })
	if errors.Is(err, remote.ErrLost) {
		c.stop()
	}
}

// copy copies a directory, or starts to copy a file as one of files.
func (c *Copier) copy(ctx context.Context, from, to Place, files *sync.WaitGroup, depth int) error {
	i, err := from.Dir.stat(from.Name)
	switch {
	case err != nil:
		return err
	case i.mode.IsDir() && !c.Recursive:
		return fmt.Errorf("%s is a directory; -r copies it", from)
	case i.mode.IsDir() && depth > ns.MaxDepth:
		return fmt.Errorf("%s lies more than %d directories deep", from, ns.MaxDepth)
	case i.mode.IsDir():
		return c.copyDir(ctx, from, to, i, depth)
	case !i.mode.IsRegular() && !i.isLink():
		return fmt.Errorf("%s is neither a file, a directory nor a symbolic link", from)
	}
	i.mayBeStream = i.mayBeStream && depth > 0 // one that the user names is read
	c.slots <- struct{}{}
	files.Go(func() {
		defer func() { <-c.slots }()
		c.check(ctx, c.copyFile(ctx, from, to, i))
	})
	return nil
}

// occupant describes what is at p now, if anything is.
func occupant(p Place) (i info, exists bool, err error) {
	i, err = p.Dir.stat(p.Name)
	if errors.Is(err, fs.ErrNotExist) {
		return i, false, nil
	}
	return i, err == nil, err
}

func (c *Copier) makeDir(from, to Place) error {
	old, exists, err := occupant(to)
	switch {
	case err != nil:
		return err
	case exists && !old.mode.IsDir():
		return fmt.Errorf("%s is not a directory, and %s is", to, from)
	case exists:
		return c.mayMerge(from, to)
	}
	l, err := c.labelFor(from, to, false)
	if err != nil {
		return err
	}
	return to.Dir.mkdir(to.Name, l)
}

func (c *Copier) copyDir(ctx context.Context, from, to Place, i info, depth int) error {
	source, err := from.Dir.enter(from.Name)
	if err != nil {
		return err
	}
	defer source.Close()
	names, err := source.list()
	if len(names) == 0 && err != nil {
		return err
	}
	c.check(ctx, err)
	if err := c.makeDir(from, to); err != nil {
		return err
	}
	target, err := to.Dir.enter(to.Name)
	if err != nil {
		return err
	}
	defer target.Close()
	slices.Sort(names)
	var files sync.WaitGroup
	for _, name := range slices.Compact(names) {
		if ctx.Err() == nil {
			c.check(ctx, c.copy(ctx, Place{source, name}, Place{target, name}, &files, depth+1))
		}
	}
	files.Wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err := target.sync(); err != nil || to.Name == "." {
		return err // a directory that only receives another's contents stays as it is
	}
	return to.Dir.stamp(to.Name, i)
}

// copyFile makes a file or link under a name of its own, and gives it the final one only when it is whole.
func (c *Copier) copyFile(ctx context.Context, from, to Place, i info) error {
	old, exists, err := occupant(to)
	if err != nil {
		return err
	}
	if exists && !old.mode.IsRegular() && !old.isLink() {
		return fmt.Errorf("%s is not a file, and is left as it is", to)
	}
	l, err := c.labelFor(from, to, exists)
	if err != nil {
		return err
	}
	part := Place{to.Dir, PartPrefix + strings.ToLower(rand.Text()[:12])}
	if i.isLink() {
		err = writeLink(from, part, i, l)
	} else {
		err = c.writeFile(ctx, from, part, i, l)
	}
	if err == nil {
		err = to.Dir.rename(part.Name, to.Name)
	}
	if err != nil {
		to.Dir.remove(part.Name)
		if named, ok := errors.AsType[*fs.PathError](err); ok && named.Path == part.String() {
			named.Path = to.String()
		}
	}
	return err
}

func writeLink(from, to Place, i info, l *label.Label) error {
	target, err := from.Dir.readlink(from.Name)
	if err != nil {
		return err
	}
	if err := to.Dir.symlink(target, to.Name, l); err != nil {
		return err
	}
	return to.Dir.stamp(to.Name, i)
}

// contents opens a file, but takes a stream for empty: a copy of /dev must not fill the disk with random bytes.
func contents(p Place, i info) (source, error) {
	if i.mayBeStream {
		return nothing{}, nil
	}
	return p.Dir.open(p.Name)
}

type nothing struct{}

func (nothing) ReadAt([]byte, int64) (int, error) { return 0, io.EOF }
func (nothing) Close() error                      { return nil }

func (c *Copier) writeFile(ctx context.Context, from, to Place, i info, l *label.Label) error {
	in, err := contents(from, i)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := to.Dir.create(to.Name, l)
	if err != nil {
		return err
	}
	c.Progress.begin(from.Name)
	if err = (pump{in, out, c.Progress}).run(ctx, i.size); err == errShrank {
		err = &fs.PathError{Op: "read", Path: from.String(), Err: err}
	}
	if err == nil {
		err = to.Dir.stamp(to.Name, i)
	}
	if err == nil {
		err = out.Sync()
	}
	if closeErr := out.Close(); err == nil {
		err = closeErr
	}
	return err
}
