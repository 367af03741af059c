package filedisk

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// deviceFlag has Linux refuse to write a block device that is mounted or part of another.
func deviceFlag(flag int) int {
	if flag&os.O_RDWR != 0 {
		return os.O_EXCL
	}
	return 0
}

// lock takes a record lock, the kind that QEMU takes on its disks, so that each sees the other.
// It belongs to the open file and not to the process.
func lock(f *os.File, exclusive bool) error {
	whole := unix.Flock_t{Type: unix.F_WRLCK}
	if !exclusive {
		// QEMU holds only read locks, even to write: it marks itself a writer by locking this byte.
		const qemuWriterByte = 101
		writer := unix.Flock_t{Type: unix.F_WRLCK, Start: qemuWriterByte, Len: 1}
		if unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &writer) == nil && writer.Type != unix.F_UNLCK && writer.Len != 0 {
			return ErrBusy
		}
		whole.Type = unix.F_RDLCK
	}
	err := unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &whole)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return ErrBusy
	}
	return err
}

func sizeOf(f *os.File) (int64, error) { return f.Seek(0, io.SeekEnd) }

func flush(f *os.File) error { return f.Sync() }

func uncache(f *os.File) error { return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }

func unlock(f *os.File) { unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}) }
