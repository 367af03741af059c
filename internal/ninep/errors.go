package ninep

import (
	"cmp"
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// enames has for each kind of failure a string that Linux turns back into its number.
// Linux matches whole strings, and reports any other as error 526.
var enames = map[ns.Errno]string{
	ns.ErrNotPermitted: "Operation not permitted",
	ns.ErrNotExist:     "file does not exist",
	ns.ErrInterrupted:  "Interrupted system call",
	ns.ErrIO:           "i/o error",
	ns.ErrBadFD:        "Bad file descriptor",
	ns.ErrAgain:        "Resource temporarily unavailable",
	ns.ErrNoMemory:     "Cannot allocate memory",
	ns.ErrPermission:   "permission denied",
	ns.ErrBusy:         "Device or resource busy",
	ns.ErrExist:        "file already exists",
	ns.ErrCrossDevice:  "Invalid cross-device link",
	ns.ErrNoDevice:     "No such device",
	ns.ErrNotDir:       "not a directory",
	ns.ErrIsDir:        "Is a directory",
	ns.ErrInvalid:      "Invalid argument",
	ns.ErrTooManyFiles: "Too many open files",
	ns.ErrTooBig:       "file too big",
	ns.ErrNoSpace:      "No space left on device",
	ns.ErrReadOnly:     "Read-only file system",
	ns.ErrTooManyLinks: "Too many links",
	ns.ErrHungUp:       "Broken pipe",
	ns.ErrRange:        "Numerical result out of range",
	ns.ErrNameTooLong:  "File name too long",
	ns.ErrNotEmpty:     "Directory not empty",
	ns.ErrLoop:         "Too many levels of symbolic links",
	ns.ErrNoAttr:       "No data available",
	ns.ErrProtocol:     "Protocol error",
	ns.ErrUnsupported:  "Operation not supported",
	ns.ErrTimedOut:     "Connection timed out",
	ns.ErrRefused:      "Connection refused",
	ns.ErrQuota:        "Disk quota exceeded",
}

// nearest stands in for the kinds that Linux has no string for.
var nearest = map[ns.Errno]ns.Errno{
	ns.ErrNoTask:     ns.ErrNotExist,
	ns.ErrNoChild:    ns.ErrNoAttr,
	ns.ErrNotProgram: ns.ErrInvalid,
	ns.ErrAddrInUse:  ns.ErrBusy,
	ns.ErrStale:      ns.ErrAgain,
	ns.ErrLocked:     ns.ErrPermission,
}

// Ename returns the string with which an Rerror reports e.
func Ename(e ns.Errno) string {
	return cmp.Or(enames[e], enames[nearest[e]], enames[ns.ErrIO])
}

// phrases are what other servers' errors say, in lower case. The first that fits counts.
var phrases = []struct {
	errno ns.Errno
	text  string
}{
	{ns.ErrNotExist, "not exist"},
	{ns.ErrNotExist, "not found"},
	{ns.ErrNotExist, "no such file"},
	{ns.ErrExist, "exists"},
	{ns.ErrPermission, "permission denied"},
	{ns.ErrNotEmpty, "not empty"},
	{ns.ErrNotDir, "not a directory"},
	{ns.ErrNotDir, "non-directory"},
	{ns.ErrIsDir, "is a directory"},
	{ns.ErrReadOnly, "read only"},
	{ns.ErrReadOnly, "read-only"},
	{ns.ErrNoSpace, "full"},
	{ns.ErrInterrupted, "interrupted"},
	{ns.ErrNotPermitted, "prohibited"},
}

// ErrnoFor returns the kind of failure that an Rerror's string tells of, or ns.ErrIO.
func ErrnoFor(ename string) ns.Errno {
	for errno, text := range enames {
		if strings.EqualFold(text, ename) {
			return errno
		}
	}
	ename = strings.ToLower(ename)
	for _, known := range phrases {
		if strings.Contains(ename, known.text) {
			return known.errno
		}
	}
	return ns.ErrIO
}
