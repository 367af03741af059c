package ns

import (
	"context"
	"io/fs"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/ns/label"
)

// Limits on what a device returns.
const (
	MaxQidPath = 1<<56 - 1 // the kernel puts the device's letter above it
	MaxCookie  = 1<<48 - 1 // the kernel puts the place in a union above it
)

// A Qid identifies a file.
type Qid struct {
	Path    uint64 // unique within the device
	Version uint32 // changes with the contents; 0 if they must never be cached
	Type    QidType
}

// A QidType says what kind of file a Qid names.
type QidType uint8

// The bits of a QidType. The first two have their values in 9P.
const (
	QTDir     QidType = 0x80
	QTSymlink QidType = 0x02
	// QTObserved marks a file whose mere use others can notice, as with a pipe or a remote server.
	// Opening, reading or walking it counts as telling it something. The bit never goes on the wire.
	QTObserved QidType = 0x10

	// The special files that a device only stores. They cannot be opened, and these bits never go on the wire.
	// A file that does what a device or a pipe does has none of them, whatever its mode says.
	QTNamedPipe   QidType = 0x01
	QTSocket      QidType = 0x04
	QTCharDevice  QidType = 0x08
	QTBlockDevice QidType = 0x20
	QTSpecial             = QTNamedPipe | QTSocket | QTCharDevice | QTBlockDevice
)

// kinds pairs the fs.ModeType bits of each kind of file, but the plain one, with its QidType.
var kinds = [...]struct {
	mode fs.FileMode
	bit  QidType
}{
	{fs.ModeDir, QTDir},
	{fs.ModeSymlink, QTSymlink},
	{fs.ModeNamedPipe, QTNamedPipe},
	{fs.ModeSocket, QTSocket},
	{fs.ModeDevice | fs.ModeCharDevice, QTCharDevice},
	{fs.ModeDevice, QTBlockDevice},
}

// QidTypeOf returns the QidType of a stored file that has the given mode. It is 0 for a plain file, or one of no known kind.
func QidTypeOf(mode fs.FileMode) QidType {
	for _, kind := range kinds {
		if mode.Type() == kind.mode {
			return kind.bit
		}
	}
	return 0
}

// IsDir reports whether q names a directory.
func (q Qid) IsDir() bool { return q.Type&QTDir != 0 }

// IsSpecial reports whether q names a stored FIFO, socket or device node.
func (q Qid) IsSpecial() bool { return q.Type&QTSpecial != 0 }

// Kind returns the fs.ModeType bits of a directory, a symbolic link or a stored special file, and 0 for any other.
func (q Qid) Kind() fs.FileMode {
	for _, kind := range kinds {
		if q.Type&kind.bit != 0 {
			return kind.mode
		}
	}
	return 0
}

var lastQidPath atomic.Uint64

// NewQidPath returns an unused Qid.Path for a file in memory that has label l.
// Secret files draw theirs at random, so that the counter does not tell how many there are.
func NewQidPath(l label.Label) uint64 {
	if l.Secret() {
		return 1<<55 | rand.Uint64N(1<<55)
	}
	return lastQidPath.Add(1)
}

// A Stat describes a file.
type Stat struct {
	Name     string
	Qid      Qid
	Mode     fs.FileMode
	Size     int64
	Used     int64  // bytes of storage that it occupies
	UID, GID uint32 // kept for clients; labels and privileges are what protect a file
	Major    uint32 // for fs.ModeDevice
	Minor    uint32
	Atime    time.Time
	Mtime    time.Time
	Ctime    time.Time
	// Links counts the file's names. A device may leave it 0, which the kernel turns into 1 unless the file is Removed or Hidden.
	Links int
	// Removed says that the file has lost its last name, and lasts only while it is held. A device need not know.
	Removed bool
	// Hidden is set by the kernel when the file's label keeps all from the caller but its name and kind.
	Hidden bool
}

// A Dirent is a name in a directory. It tells nothing that the file's own label protects.
type Dirent struct {
	Name   string
	Qid    Qid         // Version is ignored
	Type   fs.FileMode // the fs.ModeType bits
	Cookie uint64      // from 1 to MaxCookie; a listing resumes after it
	Stat   *Stat       // nil, but for some entries from a StatLister
}

// A StatLister is a directory that can describe its entries for less than a walk to each would cost.
type StatLister interface {
	// ReadDirStats is ReadDir, and also sets the Stat of entries that have the directory's own label.
	ReadDirStats(ctx context.Context, who Caller, after uint64, max int) ([]Dirent, error)
}

// A NewFile describes a file to create.
type NewFile struct {
	Mode     fs.FileMode // permissions, and the fs.ModeType bits of its kind
	Target   string      // of a symbolic link
	UID, GID uint32
	Label    label.Label
	Flag     OpenFlag // how it is about to be opened, for devices that must do both at once
	Major    uint32   // for fs.ModeDevice
	Minor    uint32
}

// IsSpecial reports whether f describes a FIFO, socket or device node.
func (f NewFile) IsSpecial() bool { return QidTypeOf(f.Mode)&QTSpecial != 0 }

// A Change sets the attributes named in Fields.
type Change struct {
	Fields   Fields
	Mode     fs.FileMode // the fs.ModeType bits are ignored
	UID, GID uint32
	Size     int64
	Atime    time.Time
	Mtime    time.Time
	AsRoot   bool // make the change with Caller.Root
}

// Fields is a set of attributes.
type Fields uint8

// The attributes that a Change can set.
const (
	SetMode Fields = 1 << iota
	SetUID
	SetGID
	SetSize // also sets the modification time to now, unless SetMtime is given
	SetAtime
	SetMtime
)

// Space is the room on a device, in bytes.
type Space struct {
	Total int64
	Free  int64
	Avail int64 // the part of Free that files with this one's label may use
	Files int64 // how many there are, or 0 if that is unknown

	IsQuota bool // the figures are those of the caller's quota
}

// An OpenFlag says how to open a file.
type OpenFlag uint16

// The bits of an OpenFlag. Devices see only the first four.
const (
	ORead OpenFlag = 1 << iota
	OWrite
	OTrunc
	OAppend
	OCreate        // make the file if it is missing
	OExcl          // with OCreate: fail if it is not
	ORemoveOnClose // remove the file when it is closed
	OAsRoot        // write and truncate with Caller.Root
	OVetted        // the caller has checked the label of what it will write, so the kernel need not guess

	ORdwr = ORead | OWrite
)
