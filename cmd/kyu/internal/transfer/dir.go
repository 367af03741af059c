// Package transfer copies trees of files between this host and a machine, or within the machine.
package transfer

import (
	"io"
	"io/fs"
	"time"

	"github.com/kyu-os/kyu/ns/label"
)

// A Place is a name in a directory, where a file is or is to be. The name is one element, or ".".
type Place struct {
	Dir  Dir
	Name string
}

func (p Place) String() string { return p.Dir.path(p.Name) }

// A Dir is a directory on either side. No call follows a symbolic link out of it.
// A nil label is the directory's own.
type Dir interface {
	Close() error

	path(name string) string // for messages
	stat(name string) (info, error)
	label(name string) (label.Label, error)
	list() ([]string, error) // may return names and an error
	enter(name string) (Dir, error)
	open(name string) (source, error)
	readlink(name string) (string, error)

	create(name string, l *label.Label) (sink, error) // fails if the name is taken
	mkdir(name string, l *label.Label) error
	symlink(target, name string, l *label.Label) error
	stamp(name string, i info) error // sets the mode and times
	rename(from, to string) error
	remove(name string) error
	sync() error
}

// info is what a copy keeps of a file, besides its contents.
type info struct {
	mode         fs.FileMode
	size         int64
	atime, mtime time.Time
	mayBeStream  bool
}

func (i info) isLink() bool { return i.mode.Type() == fs.ModeSymlink }

type source interface {
	io.ReaderAt
	io.Closer
}

type sink interface {
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}
