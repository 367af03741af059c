//go:build linux && arm

package bare

import "syscall"

// System calls that package syscall does not number, or that assembly needs.
const (
	sysSignalReturn = syscall.SYS_RT_SIGRETURN
	sysGetrandom    = 384
)

// This package's exported functions reach the trap's data through calls of their own.
const (
	sysOpenInterrupt = 0x1000 + iota
	sysSetTime
	sysIdleRecord
)

const processID = 1

func failure(e syscall.Errno) uintptr { return -uintptr(e) }

// systemCall does as much of a Linux system call as the Go runtime needs.
// If the thread must wait, the result is the one for a wait that times out.
func systemCall(t *thread) uintptr {
	a, b, c, d := t.r[0], t.r[1], t.r[2], t.r[3]
	switch t.r[regCallNumber] {
	case syscall.SYS_GETPID:
		return processID
	case syscall.SYS_GETTID:
		return threadID(current)
	case syscall.SYS_CLONE:
		return clone(t, a, b)
	case syscall.SYS_EXIT:
		t.state = unused
		return 0
	case syscall.SYS_EXIT_GROUP:
		exit("exit status ", a)
	case syscall.SYS_SCHED_YIELD:
		t.state = ready
		return 0
	case syscall.SYS_NANOSLEEP:
		return nanosleep(t, at[timespec](a))
	case syscall.SYS_FUTEX:
		return futex(t, a, b, c, d)

	case syscall.SYS_BRK:
		return image.end
	case syscall.SYS_MMAP2:
		return mmap(a, b, c, d)
	case syscall.SYS_MUNMAP:
		return munmap(a, b)
	case syscall.SYS_MADVISE:
		return madvise(a, b, c)

	case syscall.SYS_RT_SIGACTION:
		return sigaction(a, b, c)
	case syscall.SYS_RT_SIGPROCMASK:
		return sigprocmask(t, a, b, c)
	case syscall.SYS_SIGALTSTACK:
		return sigaltstack(t, a, b)
	case sysSignalReturn:
		return t.leaveHandler()
	case syscall.SYS_KILL:
		return kill(threadID(current), b)
	case syscall.SYS_TGKILL:
		return kill(b, c)
	case syscall.SYS_SETITIMER:
		return setitimer(a, at[intervalTimer](b))

	case syscall.SYS_OPEN, syscall.SYS_OPENAT:
		return failure(syscall.ENOENT)
	case syscall.SYS_READ:
		return read(a, bytesAt(b, c))
	case syscall.SYS_WRITE:
		return write(a, bytesAt(b, c))
	case syscall.SYS_FCNTL, syscall.SYS_FCNTL64:
		return fcntl(a, b)
	case syscall.SYS_EVENTFD2:
		return pollerWakeFD
	case syscall.SYS_EPOLL_CREATE1:
		return pollerFD
	case syscall.SYS_EPOLL_CTL:
		return epollControl(b, c, d)
	case syscall.SYS_EPOLL_PWAIT:
		return epollWait(t, int32(d))
	case sysOpenInterrupt:
		return openInterrupt(a)

	case syscall.SYS_CLOCK_GETTIME:
		readClock(a, at[timespec](b))
		return 0
	case sysSetTime:
		setTime(timespec{uint32(a), uint32(b)})
		return 0
	case sysIdleRecord:
		*at[idleRecord](a) = idled
		return 0
	case sysGetrandom:
		b = min(b, maxRandomRead)
		readRandom(bytesAt(a, b))
		return b
	}
	return failure(syscall.ENOSYS)
}
