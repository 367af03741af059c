package vm

import (
	"errors"
	"io"
	"io/fs"
	"path"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
)

// MessageSize is the msize that the client asks for.
const MessageSize = 65536

// An FS is a 9P2000.L connection, with whole-file operations on slash-separated names below its root.
// An error from the server wraps a linux.Errno.
type FS struct {
	Client *p9.Client
	Root   p9.File
}

// Attach speaks 9P on the public port. The empty aname is the whole public view.
func (m *Machine) Attach(t testing.TB, aname string) *FS {
	t.Helper()
	return attach(t, m.Conn(t, emulator.NinepPort), aname)
}

func attach(t testing.TB, conn io.ReadWriteCloser, aname string) *FS {
	t.Helper()
	fsys, err := Mount(conn, aname)
	testkit.Must(t, err)
	// The client clunks a fid that it collects, even one in use.
	t.Cleanup(func() { runtime.KeepAlive(fsys) })
	return fsys
}

// Mount speaks 9P on a connection.
func Mount(conn io.ReadWriteCloser, aname string) (*FS, error) {
	client, err := p9.NewClient(conn, p9.WithMessageSize(MessageSize))
	if err != nil {
		return nil, pathError("version", aname, err)
	}
	root, err := client.Attach(aname)
	if err != nil {
		return nil, pathError("attach", aname, err)
	}
	return &FS{client, root}, nil
}

// Walk returns a new fid for name, which the caller closes.
func (fsys *FS) Walk(name string) (p9.File, error) {
	names := slices.DeleteFunc(strings.Split(name, "/"), func(s string) bool { return s == "" || s == "." })
	qids, f, err := fsys.Root.Walk(names)
	if err == nil && len(qids) < len(names) {
		// The client takes a partial walk for a success. The server made no fid, so this only frees its number.
		f.Close()
		return nil, pathError("walk", name, linux.ENOENT)
	}
	return f, pathError("walk", name, err)
}

// Open returns an open fid for name, which the caller closes.
func (fsys *FS) Open(name string, flags p9.OpenFlags) (p9.File, error) {
	f, err := fsys.Walk(name)
	if err != nil {
		return nil, err
	}
	if _, _, err := f.Open(flags); err != nil {
		f.Close()
		return nil, pathError("open", name, err)
	}
	return f, nil
}

// Create makes a file and returns a fid open for reading and writing, which the caller closes.
func (fsys *FS) Create(name string) (p9.File, error) {
	f, err := fsys.Walk(path.Dir(name))
	if err != nil {
		return nil, err
	}
	const exclusive = 0o200 // Linux's O_EXCL
	if _, _, _, err := f.Create(path.Base(name), p9.ReadWrite|exclusive, 0o644, 0, 0); err != nil {
		f.Close()
		return nil, pathError("create", name, err)
	}
	return f, nil
}

// ReadFile returns a file's contents.
func (fsys *FS) ReadFile(name string) ([]byte, error) {
	f, err := fsys.Open(name, p9.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var data []byte
	for {
		data = slices.Grow(data, MessageSize)
		n, err := f.ReadAt(data[len(data):cap(data)], int64(len(data)))
		data = data[:len(data)+n]
		if err == io.EOF {
			return data, nil
		}
		if err != nil {
			return nil, pathError("read", name, err)
		}
	}
}

// WriteFile creates or replaces a file, or writes one message to a control file.
func (fsys *FS) WriteFile(name string, data []byte) error {
	const truncate = 0o1000 // Linux's O_TRUNC
	f, err := fsys.Open(name, p9.WriteOnly|truncate)
	if errors.Is(err, linux.ENOENT) {
		f, err = fsys.Create(name)
	}
	if err != nil {
		return err
	}
	n, err := f.WriteAt(data, 0)
	if err == nil && n < len(data) {
		err = io.ErrShortWrite
	}
	return pathError("write", name, errors.Join(err, f.Close()))
}

// Sync makes a file durable.
func (fsys *FS) Sync(name string) error {
	f, err := fsys.Open(name, p9.ReadOnly)
	if err != nil {
		return err
	}
	defer f.Close()
	return pathError("fsync", name, f.FSync())
}

// Mkdir makes a directory.
func (fsys *FS) Mkdir(name string) error {
	dir, err := fsys.Walk(path.Dir(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	_, err = dir.Mkdir(path.Base(name), 0o755, 0, 0)
	return pathError("mkdir", name, err)
}

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
