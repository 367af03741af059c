package remote

import (
	"errors"
	"io"
	"io/fs"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// Open flags of 9P2000.L that package p9 does not name.
const (
	Exclusive p9.OpenFlags = ninep.LExcl
	Truncate  p9.OpenFlags = ninep.LTrunc
	Append    p9.OpenFlags = ninep.LAppend
	Durable   p9.OpenFlags = ninep.LDsync
)

// A File is a file that has been opened, or only found. It follows the file through renames.
type File struct {
	Qid  p9.QID // if it is open
	c    *Conn
	fid  p9.File
	name string
	unit int // the most bytes in one request
}

// Find returns a file without opening it, for the calls that neither read nor write.
func (c *Conn) Find(name string) (*File, error) {
	fid, err := c.walk(name)
	if err != nil {
		return nil, c.fail("find", name, err)
	}
	return c.opened(name, fid, p9.QID{}, 0), nil
}

// Open opens a file.
func (c *Conn) Open(name string, flags p9.OpenFlags) (*File, error) {
	fid, err := c.walk(name)
	if err != nil {
		return nil, c.fail("open", name, err)
	}
	return c.open(name, fid, flags)
}

// Reopen opens the file once more, even if it has lost its name.
func (f *File) Reopen(flags p9.OpenFlags) (*File, error) {
	again, _, err := f.c.link.fids.clone(f.fid)
	if err != nil {
		return nil, f.c.fail("open", f.name, err)
	}
	return f.c.open(f.name, again, flags)
}

// open opens fid, and closes it if that fails.
func (c *Conn) open(name string, fid p9.File, flags p9.OpenFlags) (*File, error) {
	qid, iounit, err := fid.Open(flags)
	if err != nil {
		fid.Close()
		return nil, c.fail("open", name, err)
	}
	return c.opened(name, fid, qid, iounit), nil
}

func (c *Conn) opened(name string, fid p9.File, qid p9.QID, iounit uint32) *File {
	if iounit == 0 || iounit > c.unit {
		iounit = c.unit
	}
	return &File{Qid: qid, c: c, fid: fid, name: name, unit: int(iounit)}
}

// transfer makes one read or write, and refuses a count that is too large, at which p9.Client may panic.
func (f *File) transfer(call func([]byte, int64) (int, error), p []byte, off int64) (n int, err error) {
	p = p[:min(len(p), f.unit)]
	defer func() {
		if recover() != nil || n < 0 || n > len(p) {
			n, err = 0, errOverrun
		}
	}()
	return call(p, off)
}

// ReadSome makes one request, and returns what it gave: no bytes and no error at the end of the file.
func (f *File) ReadSome(p []byte, off int64) (int, error) {
	n, err := f.transfer(f.fid.ReadAt, p, off)
	if err == io.EOF {
		return 0, nil
	}
	return n, f.c.fail("read", f.name, err)
}

// ReadAt implements io.ReaderAt.
func (f *File) ReadAt(p []byte, off int64) (total int, _ error) {
	for total < len(p) {
		n, err := f.ReadSome(p[total:], off+int64(total))
		if err != nil {
			return total, err
		}
		if n == 0 {
			return total, io.EOF
		}
		total += n
	}
	return total, nil
}

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(p []byte, off int64) (total int, _ error) {
	for total < len(p) {
		n, err := f.transfer(f.fid.WriteAt, p[total:], off+int64(total))
		if err == nil && n == 0 {
			err = io.ErrShortWrite
		}
		if err != nil {
			return total, f.c.fail("write", f.name, err)
		}
		total += n
	}
	return total, nil
}

// Stat describes the file.
func (f *File) Stat() (Info, error) {
	i, err := stat(f.fid)
	return i, f.c.fail("stat", f.name, err)
}

// Space returns the room on the file's device.
func (f *File) Space() (p9.FSStat, error) {
	space, err := f.fid.StatFS()
	return space, f.c.fail("statfs", f.name, err)
}

// Change sets the file's attributes.
func (f *File) Change(change Change) error {
	return f.c.fail("change", f.name, f.fid.SetAttr(change.Mask, change.Attr))
}

// Truncate sets the file's length.
func (f *File) Truncate(size int64) error {
	return f.Change(Change{p9.SetAttrMask{Size: true}, p9.SetAttr{Size: uint64(size)}})
}

// Sync returns when what was written is durable.
func (f *File) Sync() error { return f.c.fail("sync", f.name, f.fid.FSync()) }

// Close closes the file.
func (f *File) Close() error { return f.c.fail("close", f.name, f.fid.Close()) }

// Control writes one message to a control file. If it is refused, the error is in the machine's own words.
func (c *Conn) Control(name, message string) error {
	f, err := c.Open(name, p9.WriteOnly)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Control(message)
}

// Control writes one message to an open control file. A refusal has the machine's own words.
func (f *File) Control(message string) error {
	_, err := f.WriteAt([]byte(message+"\n"), 0)
	if failure, ok := errors.AsType[*fs.PathError](err); ok && !errors.Is(err, ns.ErrLocked) {
		if cause, _ := f.fid.GetXattr(errorAttr); len(cause) > 0 {
			failure.Err = ns.ErrnoOf(failure.Err).With("%s", text.Printable(string(cause)))
		}
	}
	return err
}
