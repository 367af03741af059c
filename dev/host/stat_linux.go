package host

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func otherTimes(st *syscall.Stat_t) (atime, ctime time.Time) {
	return time.Unix(st.Atim.Unix()), time.Unix(st.Ctim.Unix())
}

func blockUnit(st *unix.Statfs_t) int64 { return int64(st.Frsize) }
