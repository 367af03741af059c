package filedisk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// From <sys/disk.h>.
const (
	getBlockSize     = 0x40046418
	getBlockCount    = 0x40086419
	synchronizeCache = 0x20006416
)

func deviceFlag(int) int { return 0 }

func lock(f *os.File, exclusive bool) error {
	how := unix.LOCK_SH
	if exclusive {
		how = unix.LOCK_EX
	}
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	switch {
	case errors.Is(err, unix.EWOULDBLOCK):
		return ErrBusy
	case errors.Is(err, unix.ENOTSUP), errors.Is(err, unix.EOPNOTSUPP):
		return nil // the file system has no locks to offer
	}
	return err
}

func sizeOf(f *os.File) (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	if info.Mode().IsRegular() {
		return info.Size(), nil
	}
	size, err := unix.IoctlGetInt(int(f.Fd()), getBlockSize)
	if err != nil {
		return 0, err
	}
	count, err := unix.IoctlGetInt(int(f.Fd()), getBlockCount)
	return int64(size) * int64(count), err
}

func flush(f *os.File) error {
	err := f.Sync()
	if errors.Is(err, unix.ENOTTY) { // a device does not know F_FULLFSYNC
		if err = unix.Fsync(int(f.Fd())); err == nil {
			err = unix.IoctlSetInt(int(f.Fd()), synchronizeCache, 0)
		}
	}
	return err
}

// uncache has little to do: a raw device, /dev/rdiskN, has no cache.
func uncache(f *os.File) error {
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	_, err := unix.FcntlInt(f.Fd(), unix.F_NOCACHE, 1)
	return err
}

func unlock(f *os.File) { unix.Flock(int(f.Fd()), unix.LOCK_UN) }
