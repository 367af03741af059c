//go:build linux && arm

package bare

import "syscall"

const (
	futexWait    = 0
	futexWake    = 1
	futexPrivate = 128
)

func futex(t *thread, address, operation, value, timeout uintptr) uintptr {
	switch operation &^ futexPrivate {
	case futexWait:
		if *at[uintptr](address) != value {
			return failure(syscall.EAGAIN)
		}
		deadline := never
		if timeout != 0 {
			deadline = now() + at[timespec](timeout).ticks()
		}
		t.futex = address
		t.wait(awaitingFutex, deadline)
		return failure(syscall.ETIMEDOUT)
	case futexWake:
		var woken uintptr
		for i := range threadCount {
			if waiter := &threads[i]; woken < value && waiter.state == awaitingFutex && waiter.futex == address {
				waiter.wake(0)
				woken++
				shareProcessor()
			}
		}
		return woken
	}
	return failure(syscall.ENOSYS)
}
