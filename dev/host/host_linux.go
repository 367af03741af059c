package host

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// largeFile lifts the limit of 2 GiB on 32 bits, which os.Root leaves in place.
const largeFile = syscall.O_LARGEFILE

func otherTimes(st *syscall.Stat_t) (atime, ctime time.Time) {
	return time.Unix(st.Atim.Unix()), time.Unix(st.Ctim.Unix())
}

func blockUnit(st *unix.Statfs_t) int64 { return int64(st.Frsize) }
