package taskfs

import (
	"bytes"
	"context"
	"io/fs"
	"iter"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// labelAttribute is how another Kyu shows a file's label. It cannot be set.
const labelAttribute = "user.kyu.label"

// PathError returns err with the name of the file that it is about, or nil if err is.
func PathError(name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "use", Path: name, Err: err}
}

// at makes a call on the file called name.
func at(ctx context.Context, t *kernel.Task, name string, call func(context.Context, *kernel.Fid) error) error {
	fid, err := t.Lookup(ctx, name)
	if err == nil {
		defer fid.Close()
		err = call(ctx, fid)
	}
	return PathError(name, err)
}

// Sync returns when a file or directory is durable.
func Sync(ctx context.Context, t *kernel.Task, name string) error {
	return at(ctx, t, name, func(ctx context.Context, fid *kernel.Fid) error { return fid.Sync(ctx) })
}

// Space returns the room on a file's device.
func Space(ctx context.Context, t *kernel.Task, name string) (space ns.Space, err error) {
	err = at(ctx, t, name, func(ctx context.Context, fid *kernel.Fid) (err error) {
		space, err = fid.Space(ctx)
		return err
	})
	return space, err
}

// Install makes or replaces a small file in one step, and returns when it is durable.
func Install(t *kernel.Task, name string, data []byte, mode fs.FileMode) error {
	return Job(t.Context(), t).PutFile(name, bytes.NewReader(data), fileop.Info{Mode: mode, Size: int64(len(data))})
}

// Entries yields the names in a directory without holding them all in memory. An error is the last thing that it yields.
func Entries(t *kernel.Task, dir string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		f, err := t.Open(dir)
		if err != nil {
			yield("", err)
			return
		}
		defer f.Close()
		for e, err := range f.Entries() {
			if !yield(e.Name, err) {
				return
			}
		}
	}
}
