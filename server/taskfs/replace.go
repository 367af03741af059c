package taskfs

// Putting files in place so that a power cut or a failure leaves the old or the new, and never half.

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var errChanged = errors.New("not removed, since it changed while it was being moved")

// Install makes or replaces a file in one step, and returns when it is durable. The file gets its directory's label.
func Install(t *kernel.Task, name string, data []byte, mode fs.FileMode) error {
	target := Place(t.Context(), t, name)
	part := target.Part()
	f, err := t.OpenFile(part.String(), ns.OWrite|ns.OCreate|ns.OExcl, mode)
	if err != nil {
		return target.Blame(err, part)
	}
	_, err = f.Write(data)
	if err == nil {
		err = t.Rename(part.String(), name)
	}
	if err != nil {
		f.Close()
		t.Remove(part.String())
		return target.Blame(err, part)
	}
	return target.Blame(cmp.Or(f.Sync(), f.Close()), part)
}

// IsInside reports whether name lies below dir, going by the names alone.
func IsInside(t *kernel.Task, name, dir string) bool {
	return strings.HasPrefix(Absolute(t, name), strings.TrimSuffix(Absolute(t, dir), "/")+"/")
}

// MoveByCopy moves a file or a tree where a rename cannot: to another device, or under other labels.
// It removes the original only once a whole copy is durable under its new name. labelFor is as for a fileop.Copier.
// Each file that cannot be copied or removed is told to report, and then the move fails.
func MoveByCopy(ctx context.Context, t *kernel.Task, from, to string,
	labelFor func(fileop.Item) (*label.Label, error), report func(error)) error {
	before, err := t.Stat(from)
	if err != nil {
		return err
	}
	if before.Mode.IsDir() && IsInside(t, to, from) {
		return PathError(from, fileop.ErrIntoItself)
	}
	target := Place(ctx, t, to)
	part := target.Part()
	copier := fileop.Copier{
		Recursive: true, Preserve: true, Durable: true, Label: labelFor,
		Report: func(err error) { report(target.Blame(err, part)) },
	}
	if _, whole := copier.Copy(ctx, Place(ctx, t, from).Source(), part); whole {
		err = t.Rename(part.String(), to)
	} else {
		err = PathError(from, errors.New("not moved, since not all of it could be copied"))
	}
	if err != nil {
		RemoveAll(t.Context(), t, part.String(), func(error) {}) // even after an interrupt
		return target.Blame(err, part)
	}
	if err := Sync(ctx, t, to); err != nil {
		return err
	}
	// If a mount leads back to this machine, the two names may be one, and the original is already gone.
	now, err := t.Stat(from)
	if err != nil {
		return err
	}
	if now.Qid.Path != before.Qid.Path {
		return PathError(from, errChanged)
	}
	return removeCopied(ctx, t, from, to, report)
}

// removeCopied is RemoveAll for what has a true copy. It leaves whatever was added or written to during the move.
func removeCopied(ctx context.Context, t *kernel.Task, from, to string, report func(error)) error {
	original, err := t.Stat(from)
	if err != nil {
		return err
	}
	copied, err := t.Stat(to)
	if errors.Is(err, ns.ErrNotExist) || err == nil && !isCopy(original, copied) {
		return PathError(from, errChanged)
	} else if err != nil {
		return err
	}
	if err := t.Remove(from); !errors.Is(err, ns.ErrNotEmpty) {
		return err
	}
	for entry, err := range Entries(t, from) {
		if err != nil {
			return err
		}
		err = removeCopied(ctx, t, Child(from, entry), Child(to, entry), report)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			report(err)
		}
	}
	return t.Remove(from)
}

func isCopy(original, copied ns.Stat) bool {
	if !original.Mode.IsRegular() {
		return original.Mode.Type() == copied.Mode.Type()
	}
	wholeSeconds := copied.Mtime.Nanosecond() == 0 && copied.Mtime.Unix() == original.Mtime.Unix() // all that plain 9P keeps
	return copied.Size == original.Size && (wholeSeconds || copied.Mtime.Equal(original.Mtime))
}
