package taskfs

import (
	"cmp"
	"context"
	"io"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A file is an open file whose reads and writes end when a context does. It is not for a parallel copy.
type file struct {
	*kernel.File
	ctx     context.Context
	name    string // as the user gave it, for errors
	written int64  // where the last write ended
}

func (f *file) ReadAt(p []byte, off int64) (total int, _ error) {
	for total < len(p) {
		n, err := f.Pread(f.ctx, p[total:], off+int64(total))
		total += n
		if err = cmp.Or(err, f.ctx.Err()); err != nil { // a file that never blocks need not look at the context
			return total, PathError(f.name, err)
		}
		if n == 0 {
			return total, io.EOF
		}
	}
	return total, nil
}

// NextData implements fileop.SparseReader. After an error it skips nothing, so that a read meets the error.
func (f *file) NextData(off int64) int64 {
	fid, err := f.Fid()
	if err != nil {
		return off
	}
	defer fid.Close()
	next, err := fid.DataFrom(f.ctx, off)
	if err != nil {
		return off
	}
	return next
}

// WriteAt moves the file's offset too. /fd/1 shares that with whoever writes to it before and after.
func (f *file) WriteAt(p []byte, off int64) (int, error) {
	if off != f.written {
		if _, err := f.Seek(off, io.SeekStart); err != nil {
			return 0, err
		}
	}
	n, err := f.WriteContext(f.ctx, p)
	f.written = off + int64(n)
	return n, PathError(f.name, err)
}

func (f *file) Truncate(size int64) error {
	fid, err := f.Fid()
	if err == nil {
		defer fid.Close()
		err = fid.Change(f.ctx, ns.Change{Fields: ns.SetSize, Size: size})
	}
	return PathError(f.name, err)
}
