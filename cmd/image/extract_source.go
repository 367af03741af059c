package main

// The store of a disk, as something for package fileop to copy from.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"path"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxExtractPath is the most bytes in the path of a directory. Renames can nest them without end.
const maxExtractPath = 16 << 10

// A storeDir is a directory in the store that is being extracted.
type storeDir struct {
	x    *extractor
	node *files.Node
	path string
}

func readError(path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "read", Path: path, Err: err}
}

func (d storeDir) Path(name string) string { return path.Join(d.path, name) }

// Label says that all is public, since labels stay behind: each has its folder.
func (storeDir) Label(string) (label.Label, error) { return label.Public(), nil }

func (d storeDir) Close() error {
	d.node.Release()
	return nil
}

// walk returns the node of an entry, which the caller releases.
func (d storeDir) walk(name string) (*files.Node, error) {
	node, err := d.node.Walk(context.Background(), ns.Caller{}, name)
	if err != nil {
		return nil, readError(d.Path(name), err)
	}
	return node.(*files.Node), nil
}

func (d storeDir) Stat(name string) (fileop.Info, error) {
	if name == "." {
		return fileop.Info{Mode: fs.ModeDir}, nil // a label's root, of which nothing more is copied
	}
	node, err := d.walk(name)
	if err != nil {
		return fileop.Info{}, err
	}
	defer node.Release()
	if attrs, _ := node.Attrs(context.Background(), ns.Caller{}); len(attrs) > 0 {
		d.x.withAttrs++
	}
	st, err := node.Stat(context.Background(), ns.Caller{})
	return fileop.Info{
		Mode: st.Mode, Size: st.Size, Atime: st.Atime, Mtime: st.Mtime, Links: st.Links, Inode: fileop.Inode{Number: st.Qid.Path},
	}, readError(d.Path(name), err)
}

func (d storeDir) List() (iter.Seq2[string, error], error) {
	var names []string
	for after := uint64(0); ; {
		entries, err := d.node.ReadDir(context.Background(), ns.Caller{}, after, 256)
		if len(entries) == 0 {
			return fileop.Names(names, readError(d.path, err))
		}
		for _, e := range entries {
			names, after = append(names, e.Name), e.Cookie
		}
	}
}

// A borrowedDir is a storeDir that someone else closes.
type borrowedDir struct{ storeDir }

func (borrowedDir) Close() error { return nil }

func (d storeDir) Enter(name string) (fileop.Dir, error) {
	if name == "." {
		return borrowedDir{d}, nil
	}
	node, err := d.walk(name)
	if err != nil {
		return nil, err
	}
	below, qid := storeDir{d.x, node, d.Path(name)}, node.Qid().Path
	switch {
	case len(below.path) > maxExtractPath:
		err = fmt.Errorf("its path is longer than %d bytes", maxExtractPath)
	case d.x.seen[qid]:
		err = errors.New("it is a second name for a directory that has been copied")
	default:
		d.x.seen[qid] = true
		return below, nil
	}
	node.Release()
	return nil, readError(below.path, err)
}

func (d storeDir) Readlink(name string) (string, error) {
	node, err := d.walk(name)
	if err != nil {
		return "", err
	}
	defer node.Release()
	target, err := node.Readlink(context.Background(), ns.Caller{})
	return target, readError(d.Path(name), err)
}

func (d storeDir) Open(name string) (fileop.Reader, error) {
	node, err := d.walk(name)
	if err != nil {
		return nil, err
	}
	f := &storeFile{node: node, path: d.Path(name)}
	f.stat, err = node.Stat(context.Background(), ns.Caller{})
	if err == nil {
		f.handle, err = node.Open(context.Background(), ns.Caller{}, ns.ORead)
	}
	if err != nil {
		node.Release()
		return nil, readError(f.path, err)
	}
	return f, nil
}

// A storeFile is an open file that gives zeros for the blocks that cannot be read, and says so when it is closed.
type storeFile struct {
	node   *files.Node
	handle ns.Handle
	stat   ns.Stat
	path   string
	damage error // the first
}

// NextData takes the rest of the file for a hole if the store cannot find its blocks.
func (f *storeFile) NextData(off int64) int64 {
	next, err := f.node.NextData(off)
	if err != nil {
		f.damage = cmp.Or(f.damage, err)
		return f.stat.Size
	}
	return next
}

func (f *storeFile) ReadAt(p []byte, off int64) (int, error) {
	wanted := len(p)
	p = p[:max(0, min(int64(wanted), f.stat.Size-off))]
	if n, err := f.handle.Read(context.Background(), ns.Caller{}, p, off); err != nil || n < len(p) {
		for start := 0; start < len(p); start += block.Size { // one at a time, so as to lose only the bad ones
			part := p[start:min(start+block.Size, len(p))]
			n, err := f.handle.Read(context.Background(), ns.Caller{}, part, off+int64(start))
			clear(part[n:])
			f.damage = cmp.Or(f.damage, err)
		}
	}
	if len(p) < wanted {
		return len(p), io.EOF
	}
	return len(p), nil
}

func (f *storeFile) Close() error {
	f.handle.Close()
	f.node.Release()
	if f.damage != nil {
		return readError(f.path, fmt.Errorf("%w: %w", fileop.ErrDamaged, f.damage))
	}
	return nil
}
