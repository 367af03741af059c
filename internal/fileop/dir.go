// Package fileop copies files and trees of them. It is the one copier behind the shell's cp, mv and restore,
// "kyu cp" and "image extract", each of which supplies the directories to copy between.
//
// Read dir.go first, for what a directory must offer. Then copy.go walks a tree, file.go puts one file
// in place without risk to the file that it replaces, and pump.go moves the bytes.
// links.go has what a directory may offer besides: hard links and special files.
// batch.go and entries.go let a copy to or from a distant side work on many files at once.
package fileop

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"iter"
	"strings"
	"time"

	"github.com/kyu-os/kyu/ns/label"
)

// A Dir is a directory that can be copied from. A name is one element, or "." for the directory itself.
// No method follows a symbolic link. Errors name their file as Path does.
type Dir interface {
	// Path returns the whole name of an entry, for messages.
	Path(name string) string
	Stat(name string) (Info, error)
	Label(name string) (label.Label, error)
	// List yields the names of the entries, with an error for any that it has to leave out.
	List() (iter.Seq2[string, error], error)
	// Enter opens a directory inside this one. That of a WritableDir is a WritableDir too.
	Enter(name string) (Dir, error)
	Open(name string) (Reader, error)
	Readlink(name string) (string, error)
	Close() error
}

// A WritableDir is a directory that can be copied into.
// Create, Mkdir and Symlink fail if the name is taken. Their label may be nil, for the one that a new file gets anyway.
type WritableDir interface {
	Dir
	Create(name string, perm fs.FileMode, l *label.Label) (Writer, error)
	Mkdir(name string, perm fs.FileMode, l *label.Label) error
	Symlink(target, name string, l *label.Label) error
	// SetInfo gives a file the mode and times in info, and the owner and attributes if this kind of directory keeps them.
	SetInfo(name string, info Info) error
	// Rename atomically replaces any file that is called to.
	Rename(from, to string) error
	Remove(name string) error
	// Sync returns when the directory's entries are durable.
	Sync() error
}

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

// ErrDamaged is wrapped by the Close of a Reader that gave zeros in place of what it could not read.
// The copy is then kept, but with ".damaged" after its name.
var ErrDamaged = errors.New("the file is damaged")

// A Writer is a copy that is being made.
type Writer interface {
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// An Info is what a copy can keep of a file, besides its contents and its label.
type Info struct {
	Mode         fs.FileMode
	Size         int64                  // only a forecast, since synthetic files claim to be empty
	Atime, Mtime time.Time              // SetInfo leaves both alone if Mtime is zero
	Owner        *Owner                 // nil if unknown
	Attrs        iter.Seq2[Attr, error] // nil if unknown
	// ID, unless it is 0, is the same for two names of one file, on either side of the copy.
	ID uint64
	// Links counts the file's names. If it is above 1, they all have the same Inode.
	Links        int
	Inode        Inode
	Major, Minor uint32 // of a device node
	// MayBeStream marks a file whose reads may block or never end. Inside a tree it is copied as empty,
	// so that a copy of /dev does not fill the disk with random bytes.
	MayBeStream bool
}

// IsLink reports whether the file is a symbolic link.
func (i Info) IsLink() bool { return i.Mode.Type() == fs.ModeSymlink }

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

// partPrefix starts the name that a copy has until it is whole.
const partPrefix = ".kyu-part-"

// Part returns a new name beside t, for a copy that is not yet whole.
func (t Target) Part() Target { return Target{t.Dir, partPrefix + strings.ToLower(rand.Text()[:12])} }

// Blame makes an error about part, which stood in for t, one about t.
func (t Target) Blame(err error, part Target) error {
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

// Covers reports whether the label outer keeps out every reader that inner does.
func Covers(outer, inner label.Label) bool {
	return inner.Secrecy().FlowsTo(outer.Secrecy(), label.Principals{})
}
