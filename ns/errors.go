package ns

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
)

// An Errno is a kind of failure. Its value is Linux's number for it, which 9P2000.L carries.
// Use errors.Is to test for one: most errors wrap an Errno in a fuller sentence.
type Errno uint16

// The kinds of failure.
const (
	ErrNotPermitted Errno = 1
	ErrNotExist     Errno = 2
	ErrNoTask       Errno = 3
	ErrInterrupted  Errno = 4
	ErrIO           Errno = 5
	ErrNotProgram   Errno = 8
	ErrBadFD        Errno = 9
	ErrNoChild      Errno = 10
	ErrAgain        Errno = 11
	ErrNoMemory     Errno = 12
	ErrPermission   Errno = 13
	ErrBusy         Errno = 16
	ErrExist        Errno = 17
	ErrCrossDevice  Errno = 18
	ErrNoDevice     Errno = 19
	ErrNotDir       Errno = 20
	ErrIsDir        Errno = 21
	ErrInvalid      Errno = 22
	ErrTooManyFiles Errno = 24
	ErrTooBig       Errno = 27
	ErrNoSpace      Errno = 28
	ErrReadOnly     Errno = 30
	ErrTooManyLinks Errno = 31
	ErrHungUp       Errno = 32
	ErrRange        Errno = 34
	ErrNameTooLong  Errno = 36
	ErrNotEmpty     Errno = 39
	ErrLoop         Errno = 40
	ErrNoAttr       Errno = 61
	ErrProtocol     Errno = 71
	ErrUnsupported  Errno = 95
	ErrAddrInUse    Errno = 98
	ErrTimedOut     Errno = 110
	ErrRefused      Errno = 111
	ErrStale        Errno = 116
	ErrQuota        Errno = 122
	ErrLocked       Errno = 126
)

// ErrSpecial is the refusal of a device that keeps no special files to make one.
var ErrSpecial = ErrNotPermitted.With("FIFOs, sockets and device nodes cannot be made here")

// ErrExposes refuses a write or a rename after which a secret, or the copy that would stand in for it, would have readers whom no one chose.
var ErrExposes = ErrPermission.With("permission denied: that would give a secret away; to allow it, name the new label with -l LABEL")

var errorText = map[Errno]string{
	ErrNotPermitted: "operation not permitted",
	ErrNotExist:     "file does not exist",
	ErrNoTask:       "task has exited",
	ErrInterrupted:  "interrupted",
	ErrIO:           "i/o error",
	ErrNotProgram:   "not a program",
	ErrBadFD:        "file is not open for that",
	ErrNoChild:      "no living children",
	ErrAgain:        "no resources free; try again",
	ErrNoMemory:     "out of memory",
	ErrPermission:   "permission denied",
	ErrBusy:         "file is in use",
	ErrExist:        "file already exists",
	ErrCrossDevice:  "cannot move between devices",
	ErrNoDevice:     "no such device",
	ErrNotDir:       "not a directory",
	ErrIsDir:        "is a directory",
	ErrInvalid:      "bad argument",
	ErrTooManyFiles: "too many open files",
	ErrTooBig:       "file too big",
	ErrNoSpace:      "no space left",
	ErrReadOnly:     "file system is read-only",
	ErrTooManyLinks: "too many links",
	ErrHungUp:       "the other end has hung up",
	ErrRange:        "value out of range",
	ErrNameTooLong:  "name too long",
	ErrNotEmpty:     "directory is not empty",
	ErrLoop:         "too many levels",
	ErrNoAttr:       "no such attribute",
	ErrProtocol:     "protocol error",
	ErrUnsupported:  "operation not supported",
	ErrAddrInUse:    "address in use",
	ErrTimedOut:     "timed out",
	ErrRefused:      "connection refused",
	ErrStale:        "file changed meanwhile",
	ErrQuota:        "quota exceeded",
	ErrLocked:       "store is locked",
}

// Error describes the kind of failure.
func (e Errno) Error() string {
	if text, ok := errorText[e]; ok {
		return text
	}
	return fmt.Sprintf("error %d", uint16(e))
}

// Is makes an Errno match its counterpart in io/fs and errors. A full quota is also a lack of space.
func (e Errno) Is(target error) bool {
	switch target {
	case fs.ErrNotExist:
		return e == ErrNotExist
	case fs.ErrExist:
		return e == ErrExist
	case fs.ErrPermission:
		return e == ErrPermission || e == ErrNotPermitted
	case fs.ErrInvalid:
		return e == ErrInvalid
	case errors.ErrUnsupported:
		return e == ErrUnsupported
	case ErrNoSpace:
		return e == ErrQuota
	}
	return false
}

// With returns an error of kind e that reads as the given sentence.
func (e Errno) With(format string, args ...any) error {
	return &sentence{e, fmt.Sprintf(format, args...)}
}

type sentence struct {
	kind Errno
	text string
}

func (s *sentence) Error() string { return s.text }
func (s *sentence) Unwrap() error { return s.kind }

// ErrnoOf returns the kind of a non-nil err, or ErrIO if it has none.
func ErrnoOf(err error) Errno {
	if e, ok := errors.AsType[Errno](err); ok {
		return e
	}
	switch {
	case errors.Is(err, context.Canceled):
		return ErrInterrupted
	case errors.Is(err, context.DeadlineExceeded):
		return ErrTimedOut
	case errors.Is(err, fs.ErrNotExist):
		return ErrNotExist
	case errors.Is(err, fs.ErrExist):
		return ErrExist
	case errors.Is(err, fs.ErrPermission):
		return ErrPermission
	case errors.Is(err, fs.ErrInvalid):
		return ErrInvalid
	case errors.Is(err, errors.ErrUnsupported):
		return ErrUnsupported
	}
	return ErrIO
}
