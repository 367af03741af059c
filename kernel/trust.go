package kernel

// Links, commands and files that others can write, which a login must not be led by.

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var errUnsafeLink = ns.ErrPermission.With("permission denied: others could have made this link, and it leads to something that they may not change")

// Follow is Readlink for a caller that will go where the link leads, or that will pass the text on to a client that may.
// A login is refused a link that others can write, unless they could also read and write what it leads to.
func (f *Fid) Follow(ctx context.Context) (string, error) {
	target, err := f.Readlink(ctx)
	if err != nil || !f.t.distrusts(f.c) {
		return target, err
	}
	if err := f.begin(); err != nil {
		return "", err
	}
	defer f.c.Close()
	var start *names.Chan
	if path.IsAbs(target) {
		start, err = names.Root(&f.t.ownView, 0)
	} else if start = f.c.Parent().Hold(); start == nil {
		err = errUnsafeLink
	}
	if err == nil {
		err = f.t.checkWay(ctx, start, target, f.Label())
	}
	if err != nil {
		return "", err
	}
	return target, nil
}

// checkWay walks the target of a link labeled link from the directory at, which it takes over.
// The link's writers can rearrange what they may write once this has returned, so the way
// may not lead through another link, nor back up from a directory that it has gone down into.
func (t *Task) checkWay(ctx context.Context, at *names.Chan, target string, link label.Label) error {
	defer func() { at.Close() }()
	descended, missing := false, false
	for name := range strings.SplitSeq(target, "/") {
		switch {
		case name == ".." && descended:
			return errUnsafeLink
		case name == "" || name == "." || missing:
			continue
		}
		descended = name != ".."
		next, err := at.Walk(ctx, &t.ownView, name)
		if missing = errors.Is(err, ns.ErrNotExist); missing {
			continue
		} else if err != nil {
			return errUnsafeLink
		}
		atTop := name == ".." && next.Depth() == at.Depth() // on a mount, it would lead out into the host's files
		at.Close()
		if at = next; atTop || !writersRead(link, t.labelOf(at)) {
			return errUnsafeLink
		}
	}
	_, isRoot := at.Holder() // which they could not have moved here, as they could what lies in it
	if isRoot != nil && !missing || !keepsLabels(at.Node()) || !writersWrite(link, t.labelOf(at)) {
		return errUnsafeLink
	}
	return nil
}

// mayFill refuses a login that is about to rewrite a file which others may have laid in wait for a secret's copy.
func (h fileCall) mayFill(ctx context.Context, flag ns.OpenFlag) error {
	if flag&ns.OTrunc == 0 || h.t.createLabel.Load() != nil || !h.t.distrusts(h.Chan) {
		return nil
	}
	dir, err := h.Holder()
	if err == nil && (place{h.t, dir, h.who, h.Letter()}).isNamedAfterSecret(ctx, h.Name(), h.label()) {
		return ns.ErrPermission.With("permission denied: others could have made this file, and it is named after a secret beside it; remove it first")
	}
	return nil
}

// MayRun returns why the task should not take the file's contents for commands, or nil.
// A login does not, if anyone but its user and the machine's owner can write the file.
func (f *File) MayRun() error {
	if f.o == nil {
		return nil
	}
	return f.fail("run", f.t.mayRun(f.o))
}

func (t *Task) mayRun(o *openFile) error {
	if !t.distrusts(o.c) {
		return nil
	}
	return ns.ErrPermission.With("permission denied: others can change it; to trust it, read it and then give it a label such as write=%s", t.user)
}

// loadAsStranger returns what runs f with no more authority than a stranger has. If no stranger could read f, it returns the refusal.
func (t *Task) loadAsStranger(f *File, args []string, refusal error) (*image, Program, error) {
	name := f.Name()
	if _, err := readHead(f); err != nil {
		return nil, nil, t.fail("exec", name, err)
	}
	t.k.mu.RLock()
	confine := t.k.programs["confine"]
	t.k.mu.RUnlock()
	if enclosing, err := enclosingLabel(t.ctx, f.o.c.Node(), t.callerFor(f.o)); err != nil || isSecret(enclosing) || confine == nil {
		return nil, nil, refusal
	}
	image, err := newImage("", append([]string{"confine", "-c", "public", name}, args[1:]...))
	return image, func(t *Task) error {
		err := confine(t)
		if err != nil {
			fmt.Fprintf(t.Stderr(), "%s: ran with a stranger's rights only, since others can change it\n", text.Printable(name))
		}
		return err
	}, err
}
