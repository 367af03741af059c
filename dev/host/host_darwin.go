package host

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const largeFile = 0

func otherTimes(st *syscall.Stat_t) (atime, ctime time.Time) {
	return time.Unix(st.Atimespec.Unix()), time.Unix(st.Ctimespec.Unix())
}

func blockUnit(st *unix.Statfs_t) int64 { return int64(st.Bsize) }
