package kernel

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// dirBatch is how many entries Entries asks a device for at a time.
const dirBatch = 128

// A File is a descriptor of a task. It is an ordinary reader, writer and seeker,
// whose errors name the file. The methods that take a context are for servers, and their errors do not.
type File struct {
	t  *Task
	fd int
	o  *openFile // what fd referred to; once it does not, the File is closed
}

// Open opens the file for I/O and gives it a descriptor. OCreate and OExcl are ignored.
func (f *Fid) Open(ctx context.Context, flag ns.OpenFlag) (*File, error) {
	if err := f.begin(); err != nil {
		return nil, err
	}
	defer f.c.Close()
	h := f.t.use(f.c)
	if err := f.t.mayChange(&f.t.fds.group, f.t); err != nil {
		return nil, err // before a truncation can take effect
	}
	if _, chosen := f.t.CreateLabel(); chosen {
		flag |= ns.OVetted
	}
	if flag&(ns.OWrite|ns.OTrunc) != 0 && flag&ns.OVetted == 0 && !f.isNew && h.seemsAboutToPublish(ctx) && !h.takesSecrets(ctx) {
		return nil, ns.ErrExposes
	}
	o, err := h.open(ctx, flag)
	if err != nil {
		return nil, err
	}
	return f.t.install(o, -1)
}

// hold begins a call on f. The result must be closed.
func (f *File) hold() (*openFile, error) {
	if err := f.t.begin(); err != nil {
		return nil, err
	}
	switch o := f.t.fds.get(f.fd); o {
	case nil:
	case f.o:
		return o, nil
	default:
		o.Close()
	}
	return nil, errBadFD
}

// FD returns the descriptor's number.
func (f *File) FD() int { return f.fd }

// Name returns the absolute name that the file was opened by, as Plan 9's fd2path does.
func (f *File) Name() string {
	if f.o == nil {
		return "(closed)"
	}
	return f.o.c.Path()
}

// Label returns the label that protects the file's contents.
func (f *File) Label() label.Label {
	if f.o == nil {
		return label.Public()
	}
	return f.t.labelOf(f.o.c)
}

// Vet is ns.OVetted for a file that is open already, once its user has agreed to what will be written.
func (f *File) Vet() {
	if f.o != nil {
		f.o.vetted.Store(true)
	}
}

// Fid returns a new Fid for the file.
func (f *File) Fid() (*Fid, error) {
	o, err := f.hold()
	if err != nil {
		return nil, err
	}
	defer o.Close()
	return f.t.newFid(o.c.Hold(), nil)
}

// Close frees the descriptor. The file is closed when no descriptor or call refers to it.
func (f *File) Close() error {
	if err := f.t.mayChange(&f.t.fds.group, f.t); err != nil {
		return f.fail("close", err)
	}
	if f.o == nil || !f.t.fds.take(f.o, f.fd) {
		return f.fail("close", errBadFD)
	}
	return f.fail("close", f.t.drop(f.o))
}

func (f *File) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	return f.t.fail(op, f.Name(), err)
}

// Pread reads once at off. It returns 0, nil at the end of the file.
func (f *File) Pread(ctx context.Context, p []byte, off int64) (int, error) {
	o, err := f.hold()
	if err != nil {
		return 0, err
	}
	defer o.Close()
	return f.t.pread(ctx, o, p, off)
}

// Pwrite writes p at off.
func (f *File) Pwrite(ctx context.Context, p []byte, off int64) (int, error) {
	o, err := f.hold()
	if err != nil {
		return 0, err
	}
	defer o.Close()
	return f.t.pwrite(ctx, o, p, off)
}

// ReadContext is Read, ended early if ctx is done.
func (f *File) ReadContext(ctx context.Context, p []byte) (int, error) {
	o, err := f.hold()
	if err != nil {
		return 0, err
	}
	defer o.Close()
	return f.t.readOn(ctx, o, p)
}

// WriteContext is Write, ended early if ctx is done.
func (f *File) WriteContext(ctx context.Context, p []byte) (int, error) {
	if f.o == nil {
		return 0, errBadFD
	}
	cursor, size := f.t.cursor(f.o), int64(len(p))
	n, err := f.Pwrite(ctx, p, cursor.Add(size)-size) // taken first, so that writers who share it do not overlap
	if n < len(p) {
		cursor.Add(int64(n) - size)
	}
	return n, err
}

// Read implements io.Reader. It reads once at the offset, which all descriptors for one opening share.
func (f *File) Read(p []byte) (int, error) {
	n, err := f.ReadContext(f.t.ctx, p)
	if err == io.EOF {
		return n, err
	}
	return n, f.fail("read", err)
}

// Write implements io.Writer.
func (f *File) Write(p []byte) (int, error) {
	n, err := f.WriteContext(f.t.ctx, p)
	return n, f.fail("write", err)
}

// WriteString writes s.
func (f *File) WriteString(s string) (int, error) { return f.Write([]byte(s)) }

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, off int64) (total int, err error) {
	for total < len(p) {
		n, err := f.Pread(f.t.ctx, p[total:], off+int64(total))
		total += n
		if err != nil {
			return total, f.fail("read", err)
		}
		if n == 0 {
			return total, io.EOF
		}
	}
	return total, nil
}

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.Pwrite(f.t.ctx, p, off)
	return n, f.fail("write", err)
}

// Seek implements io.Seeker.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	o, err := f.hold()
	if err != nil {
		return 0, f.fail("seek", err)
	}
	defer o.Close()
	from, err := f.seekOrigin(o, whence)
	if err == nil && from+offset < 0 {
		err = errNegativeOffset
	}
	if err != nil {
		return 0, f.fail("seek", err)
	}
	f.t.cursor(o).Store(from + offset)
	return from + offset, nil
}

// seekOrigin returns the offset that whence stands for. To learn any but the start is to read.
func (f *File) seekOrigin(o *openFile, whence int) (int64, error) {
	if whence == io.SeekStart {
		return 0, nil
	}
	if err := f.t.Raise(o.offsetLabel); err != nil {
		return 0, err
	}
	switch whence {
	case io.SeekCurrent:
		return f.t.cursor(o).Load(), nil
	case io.SeekEnd:
		st, err := f.Stat()
		return st.Size, errors.Unwrap(err) // Seek names the file itself
	}
	return 0, ns.ErrInvalid
}

// withFid makes a call on a Fid for f.
func (f *File) withFid(op string, call func(*Fid) error) error {
	fid, err := f.Fid()
	if err == nil {
		defer fid.Close()
		err = call(fid)
	}
	return f.fail(op, err)
}

// Stat describes the file.
func (f *File) Stat() (st ns.Stat, err error) {
	err = f.withFid("stat", func(fid *Fid) (err error) {
		st, err = fid.Stat(f.t.ctx)
		return err
	})
	return st, err
}

// Sync returns when what was written to the file is durable.
func (f *File) Sync() error {
	return f.withFid("sync", func(fid *Fid) error { return fid.Sync(f.t.ctx) })
}

// ReadDir returns up to max entries of a directory that come after the one with the given cookie,
// or from the start for 0. None means the end. "." and ".." are not listed.
func (f *File) ReadDir(ctx context.Context, after uint64, max int) ([]ns.Dirent, error) {
	return f.readDir(ctx, after, max, false)
}

// ReadDirStats is ReadDir for a caller that will describe each entry. Those whose Stat it sets need no walk.
// They have the directory's own label, so the check of the listing covers them.
func (f *File) ReadDirStats(ctx context.Context, after uint64, max int) ([]ns.Dirent, error) {
	return f.readDir(ctx, after, max, true)
}

func (f *File) readDir(ctx context.Context, after uint64, max int, stats bool) ([]ns.Dirent, error) {
	o, err := f.hold()
	if err != nil {
		return nil, err
	}
	defer o.Close()
	if o.union == nil {
		return nil, ns.ErrNotDir
	}
	return o.union.ReadDir(ctx, &f.t.ownView, after, max, stats)
}

// Entries yields a directory's entries from the start, and ends with an error if one occurs.
func (f *File) Entries() iter.Seq2[ns.Dirent, error] {
	return func(yield func(ns.Dirent, error) bool) {
		for after := uint64(0); ; {
			batch, err := f.ReadDir(f.t.ctx, after, dirBatch)
			if err != nil {
				yield(ns.Dirent{}, f.fail("read", err))
			}
			if len(batch) == 0 {
				return
			}
			for _, e := range batch {
				after = e.Cookie
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

// fail names the call and the file in err. A call that a kill cut short says so.
func (t *Task) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if t.ctx.Err() != nil && ns.ErrnoOf(err) == ns.ErrInterrupted {
		err = context.Cause(t.ctx)
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
