// Package fileop is the one home of the operations on files that take several steps: to copy, move, remove a tree,
// make parents, replace atomically, relabel and restore. The shell, the web page, the SFTP server, kyu and image
// all call it. They parse, ask and print, and it decides.
//
// It has no powers of its own. It works on the directories that its caller supplies, and the kernel checks each step.
//
// Read dir.go first, for what a directory must offer, and then job.go for what a caller sets and gets back.
// labels.go chooses every label. copy.go walks a tree, file.go puts one file in place, pump.go moves the bytes,
// links.go keeps hard links, room.go refuses what cannot fit, and batch.go works on many files at once. The rest are named after their operations.
package fileop

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"iter"
	"path"
	"strings"
	"time"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Dir is a directory that can be copied from. A name is a path below it, or "." for the directory itself.
// No method follows a symbolic link. Errors name their file as Path does.
type Dir interface {
	// Path returns the whole name of an entry, for messages.
	Path(name string) string
	Stat(name string) (Info, error)
	Label(name string) (label.Label, error)
	// List yields the names of the entries, with an error for any that it has to leave out.
	List() (iter.Seq2[string, error], error)
	// Enter opens a directory inside this one. The result is a WritableDir or a Machine if this one is.
	Enter(name string) (Dir, error)
	Open(name string) (Reader, error)
	Readlink(name string) (string, error)
	Close() error
}

// A WritableDir is a directory that can be copied into.
// Create and Make fail if the name is taken. Their label may be nil, for the one that a new file gets anyway.
type WritableDir interface {
	Dir
	Create(name string, perm fs.FileMode, l *label.Label) (Writer, error)
	// Make makes a directory, a symbolic link or a special file. It returns ErrSpecial for a kind that it does not make.
	Make(name string, file ns.NewFile, l *label.Label) error
	// Link gives a file a further name.
	Link(oldName, newName string) error
	// SetInfo gives a file the mode and times in info, and the owner and attributes if this kind of directory keeps them.
	SetInfo(name string, info Info) error
	// Rename atomically replaces any file that is called to.
	Rename(from, to string) error
	// Remove removes a file or an empty directory.
	Remove(name string) error
	// Sync returns when a directory's entries are durable.
	Sync(name string) error
}

// A Machine is a directory in the namespace of a Kyu machine, where files have labels.
type Machine interface {
	WritableDir
	// Abs returns the clean name that leads to a file from anywhere in the namespace.
	Abs(name string) string
	// Clearance returns the most secret label that the caller can read.
	Clearance() (label.Label, error)
	// CopyLabel returns the label that a new file gets under a name, if it is a copy of one labeled source.
	// Of a source that may be anything, say label.Top.
	CopyLabel(name string, source label.Label) (label.Label, error)
	// Keeps reports whether what is written to a file stays there, as it does not in a terminal or a pipe.
	Keeps(name string) bool
	// Space returns the room that there is for a file, or for a directory's files. Its Total is 0 if that is not known for sure.
	Space(name string) ns.Space
	// MayRemove returns why a file could not be removed or moved, or nil.
	MayRemove(name string) error
	// RenameAs is Rename with a difference. Rename itself fails if the file's label does not suit the new name.
	RenameAs(from, to string, how Renaming) error
	// Exchange gives each of two files the other's name, in one step and whatever their labels.
	Exchange(a, b string) error
	// Revoke makes a file fail for all who have it open.
	Revoke(name string) error
	// Withdraw says that a tree is about to be removed in favour of a copy with the label l. If that has fewer readers,
	// the others lose it in the snapshots too, and no clear text of it is left on the disk but in those that are named.
	Withdraw(name string, l label.Label) error
}

// A Renaming is a set of differences from a plain rename.
type Renaming uint8

// The differences.
const (
	NoReplace Renaming = 1 << iota // fail if the name is taken
	KeepLabel                      // the file's label is the right one, wherever it goes
)

// An Overwriter is a WritableDir that may hold files for which no other can stand in, such as devices and mount points.
// Those are written where they are.
type Overwriter interface {
	// MustOverwrite reports whether name, which need not exist, is known to be such a file.
	MustOverwrite(name string) bool
	// Overwrite opens a file and empties it. It will be written in order and without holes.
	Overwrite(name string) (Writer, error)
}

// A Reader is a file that is being copied.
type Reader interface {
	io.ReaderAt
	io.Closer
}

// A SparseReader knows where its holes are, and so spares the copier from reading them.
type SparseReader interface {
	// NextData returns the first offset from off on that may hold data, or the file's size.
	NextData(off int64) int64
}

// A Writer is a copy that is being made.
type Writer interface {
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// An Info is what is known of a file, besides its contents and its label.
type Info struct {
	Mode                fs.FileMode
	Size                int64                  // only a forecast, since synthetic files claim to be empty
	Atime, Mtime, Ctime time.Time              // SetInfo leaves all alone if Mtime is zero
	Owner               *Owner                 // nil if unknown
	Attrs               iter.Seq2[Attr, error] // nil if unknown
	Version             uint32                 // changes with the contents; 0 if unknown
	// ID, unless it is 0, is the same for two names of one file, on either side of a copy.
	ID uint64
	// Links counts the file's names. They all have the same Inode.
	Links        int
	Inode        Inode
	Major, Minor uint32 // of a device node
	// MayBeStream marks a file whose reads may block or never end. Inside a tree it is copied as empty,
	// so that a copy of /dev does not fill the disk with random bytes.
	MayBeStream bool
	// Hidden marks a file that the caller cannot read. Only its kind is known.
	Hidden bool
	// Far marks a file on a mounted server, which need not keep changes in their order as the store does.
	Far bool
}

// IsLink reports whether the file is a symbolic link.
func (i Info) IsLink() bool { return i.Mode.Type() == fs.ModeSymlink }

// IsSpecial reports whether the file is a FIFO, a socket or a device node.
func (i Info) IsSpecial() bool { return i.Mode&(fs.ModeNamedPipe|fs.ModeSocket|fs.ModeDevice) != 0 }

// An Inode tells a file from all the others on the same side of a copy.
type Inode struct{ Device, Number uint64 }

// An Owner is the user and group that a file has for Unix's sake.
type Owner struct{ UID, GID uint32 }

// An Attr is an extended attribute.
type Attr struct {
	Name  string
	Value []byte
}

// A Source is a file to copy.
type Source struct {
	Dir  Dir
	Name string
}

func (s Source) String() string { return s.Dir.Path(s.Name) }

// A Target is the name that a copy is to have. A directory that is copied to "." only adds its entries there.
type Target struct {
	Dir  WritableDir
	Name string
}

func (t Target) String() string { return t.Dir.Path(t.Name) }

// Source returns the file at t as one to copy from.
func (t Target) Source() Source { return Source{t.Dir, t.Name} }

// isMerge reports whether t stands for what a directory holds, and not for the directory.
func (t Target) isMerge() bool { return path.Base(t.Name) == "." }

// Child returns the name of an entry in dir. It is never a # name by accident.
func Child(dir, entry string) string { return ns.Cleanname(dir + "/" + entry) }

func parent(name string) string { return Child(name, "..") }

// part returns a new name beside t, for a copy that is not yet whole. The store removes such a file after a power cut
// or a lock. It also lets it overdraw a quota by the size of t, which is why the name ends in t's.
func (t Target) part() Target { return t.beside(ns.PartPrefix) }

func (t Target) beside(prefix string) Target {
	name := prefix + strings.ToLower(rand.Text()[:12])
	if last := path.Base(t.Name); len(name)+1+len(last) <= ns.MaxName {
		name += "." + last
	}
	return Target{t.Dir, Child(parent(t.Name), name)}
}

// blame makes an error about part, which stood in for t, one about t.
func (t Target) blame(err error, part Target) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		if rest, inside := strings.CutPrefix(named.Path, part.String()); inside {
			named.Path = t.String() + rest
		}
	}
	return err
}

// Names is List for a directory that is read all at once, and may have given some names before it failed with err.
func Names(names []string, err error) (iter.Seq2[string, error], error) {
	if len(names) == 0 && err != nil {
		return nil, err
	}
	return func(yield func(string, error) bool) {
		for _, name := range names {
			if !yield(name, nil) {
				return
			}
		}
		if err != nil {
			yield("", err)
		}
	}, nil
}
