// Package devtest checks that a device keeps the contracts of package ns, as testing/fstest does for an fs.FS.
//
// It is safe on control files. It writes only to files that it made, and does not open
// those that are Observed or special unless it is told to.
//
// Read devtest.go first, for TestDevice. Each other file holds one group of checks.
package devtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/kyu-os/kyu/ns"
)

const defaultPatience = time.Minute

// Options say how to test a device. Paths start at its root, with no leading slash, and "." is the root.
// Nothing else may add or remove files meanwhile.
type Options struct {
	// Caller makes every call, at HostOwner unless Priv is set.
	// A device that answers for tasks needs a living one as Actor and Self.
	Caller ns.Caller
	// Spec selects the tree to attach.
	Spec string
	// Expect lists files that must be there. Any other may refuse the caller with ErrPermission.
	Expect []string
	// Blocking lists files whose opening or reading blocks, and must end with its context.
	Blocking []string
	// Unread holds path.Match patterns for files that are not to be opened.
	Unread []string
	// Scratch is a directory in which files may be made. They are removed again. Without one nothing is changed.
	Scratch string
	// Lacks is what the files in Scratch are not meant to have. All else is required of them,
	// but for hard links, which are checked if Scratch is an ns.Linker, and special files, unless it gives ns.ErrSpecial.
	Lacks Features
	// Patience is how long one check may take before the device is held to hang: a minute unless it is set.
	Patience time.Duration
}

// Features is a set of things that a writable device may do without.
type Features uint32

// The features of a writable device.
const (
	Contents       Features = 1 << iota // files give back what was written
	Holes                               // and may be far larger than what was written
	Subdirectories                      // directories can be made
	Links                               // so can symbolic links
	Renames                             // ns.Renamer and ns.Locator
	Modes                               // modes and times are kept, and can be set
	Owners                              // so are UID and GID
	Attributes                          // ns.Attributer
	Labels                              // a file can have a label other than its directory's
	UseAfterRemove                      // a removed file works until it is released
)

// TestDevice attaches dev and checks the tree, as TestTree does.
func TestDevice(dev ns.Device, opts Options) error {
	c := newChecker(opts)
	c.run("attach", func() {
		if l := dev.Letter(); l <= ' ' || l > '~' || dev.Name() == "" {
			c.errorf("letter %q and name %q: want printable ASCII, and a name", l, dev.Name())
		}
		root, err := dev.Attach(c.ctx, c.who, opts.Spec)
		c.must(err, "Attach")
		c.root = root
	})
	if c.hung || c.root == nil {
		return c.result()
	}
	err := errors.Join(c.result(), TestTree(c.root, opts))
	if !errors.Is(err, errHung) {
		ns.Release(c.root)
	}
	return err
}

// TestTree checks the tree at root, and returns all the faults that it finds.
// Every node that it obtains it releases once.
func TestTree(root ns.Node, opts Options) error {
	c := newChecker(opts)
	c.root = root
	c.run("tree", c.checkTree)
	for _, name := range opts.Blocking {
		c.run("cancellation", func() { c.checkCancellation(name) })
	}
	if opts.Scratch != "" {
		for _, check := range writeChecks() {
			if check.needs&opts.Lacks == 0 {
				c.run(check.name, func() { c.inScratch(check.run) })
			}
		}
	}
	return c.result()
}

// A checker runs checks one at a time and gathers their faults.
type checker struct {
	Options
	ctx  context.Context
	who  ns.Caller
	root ns.Node

	faults []error
	hung   bool // a check is still running, and owns what follows

	found    []error // by the check in progress
	cleanups []func()
	private  bool              // the file in hand may refuse the caller
	seen     map[uint64]string // the file that has each Qid.Path
}

func newChecker(opts Options) *checker {
	opts.Caller.Priv = cmp.Or(opts.Caller.Priv, ns.HostOwner)
	opts.Patience = cmp.Or(opts.Patience, defaultPatience)
	return &checker{Options: opts, ctx: context.Background(), who: opts.Caller}
}

func (c *checker) result() error { return errors.Join(c.faults...) }

func (c *checker) has(f Features) bool { return c.Lacks&f == 0 }

var errHung = errors.New("a call did not return")

// run makes one check, and then lets go of what it held.
func (c *checker) run(name string, check func()) {
	if c.hung {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		c.try(check)
		for _, cleanup := range slices.Backward(c.cleanups) {
			c.try(cleanup)
		}
	}()
	select {
	case <-done:
		for _, err := range c.found {
			c.faults = append(c.faults, fmt.Errorf("%s: %w", name, err))
		}
		c.found, c.cleanups = nil, nil
	case <-time.After(c.Patience):
		c.faults, c.hung = append(c.faults, fmt.Errorf("%s: %w within %v", name, errHung, c.Patience)), true
	}
}

// abandoned is the panic with which fatalf leaves a check.
type abandoned struct{}

// try runs a step that may be abandoned, or in which the device may panic.
func (c *checker) try(step func()) {
	defer func() {
		if r := recover(); r != nil && r != (abandoned{}) {
			c.errorf("panic: %v", r)
		}
	}()
	step()
}

func (c *checker) errorf(format string, args ...any) {
	c.found = append(c.found, fmt.Errorf(format, args...))
}

func (c *checker) fatalf(format string, args ...any) {
	c.errorf(format, args...)
	panic(abandoned{})
}

func (c *checker) must(err error, what string) {
	if c.private && errors.Is(err, ns.ErrPermission) {
		panic(abandoned{})
	}
	if err != nil {
		c.fatalf("%s: %v", what, err)
	}
}

// refused checks that a call failed with one of the given kinds of error.
func (c *checker) refused(err error, what string, kinds ...ns.Errno) {
	if err == nil || !slices.Contains(kinds, ns.ErrnoOf(err)) {
		c.errorf("%s: got %v, want %q", what, err, kinds)
	}
}

func (c *checker) later(cleanup func()) { c.cleanups = append(c.cleanups, cleanup) }

// keep holds a node until the check ends.
func (c *checker) keep(n ns.Node) ns.Node {
	c.later(func() { ns.Release(n) })
	return n
}

// as returns n as one of the optional interfaces, which it must implement.
func as[T any](c *checker, n ns.Node) T {
	t, ok := n.(T)
	if !ok {
		c.fatalf("%T is not a %s", n, fmt.Sprintf("%T", new(T))[1:])
	}
	return t
}

func (c *checker) walk(dir ns.Node, name string) ns.Node {
	n, err := as[ns.Dir](c, dir).Walk(c.ctx, c.who, name)
	c.must(err, "Walk to "+name)
	return c.keep(n)
}

func (c *checker) find(name string) ns.Node {
	if name == "." {
		return c.root
	}
	return c.walk(c.find(path.Dir(name)), path.Base(name))
}

// absent checks that dir has no entry called name.
func (c *checker) absent(dir ns.Node, name, what string) {
	n, err := as[ns.Dir](c, dir).Walk(c.ctx, c.who, name)
	if err == nil {
		ns.Release(n)
	}
	c.refused(err, what+": Walk to "+name, ns.ErrNotExist)
}

func (c *checker) stat(n ns.Node) ns.Stat {
	st, err := n.Stat(c.ctx, c.who)
	c.must(err, "Stat")
	return st
}

// open returns a handle that is closed when the check ends.
func (c *checker) open(n ns.Node, flag ns.OpenFlag) ns.Handle {
	h, err := n.Open(c.ctx, c.who, flag)
	c.must(err, "Open")
	c.later(func() { c.must(h.Close(), "Close") })
	return h
}

// read returns what h has at off, up to size bytes.
func (c *checker) read(h ns.Handle, off int64, size int) string {
	p := slices.Repeat([]byte{'?'}, size) // so that a hole which is not cleared shows
	total := 0
	for total < size {
		n, err := h.Read(c.ctx, c.who, p[total:], off+int64(total))
		c.must(err, fmt.Sprintf("Read at %d", off+int64(total)))
		if n < 0 || n > size-total {
			c.fatalf("Read of %d bytes returned %d", size-total, n)
		}
		if n == 0 {
			break
		}
		total += n
	}
	return string(p[:total])
}
