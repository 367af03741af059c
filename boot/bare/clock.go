//go:build linux && arm

package bare

import (
	"syscall"
	"time"
)

// ticks is a time on the generic timer's virtual counter, or a span of it.
type ticks uint64

const never = ^ticks(0)

const (
	clockRealtime  = 0
	clockMonotonic = 1
	nanosPerSecond = 1_000_000_000
)

// A timespec is Linux's, but for its unsigned seconds, which last until 2106.
type timespec struct{ seconds, nanoseconds uint32 }

// clock is read by clockGettime, which depends on the order of the first two fields.
var clock struct {
	secondsPerTick uint64 // in 0.64 fixed point
	epoch          uint64 // the Unix time when the counter was zero, in 32.32 fixed point
	ticksPerSecond uint64
	ticksPerNano   uint64 // in 32.32 fixed point
}

// alarm is when the timer will interrupt.
var alarm ticks

func startClock() {
	frequency := uint64(counterFrequency())
	if frequency == 0 {
		fatal("the firmware has not set the timer's frequency")
	}
	clock.ticksPerSecond = frequency
	clock.secondsPerTick = ^uint64(0) / frequency
	clock.ticksPerNano = frequency<<32/nanosPerSecond + 1
	cancelAlarm()
}

func (t timespec) ticks() ticks {
	return ticks(uint64(t.seconds)*clock.ticksPerSecond + uint64(t.nanoseconds)*clock.ticksPerNano>>32)
}

func (t timespec) fixedPoint() uint64 {
	return uint64(t.seconds)<<32 + uint64(t.nanoseconds)<<32/nanosPerSecond
}

func milliseconds(n uint32) ticks { return timespec{n / 1000, n % 1000 * 1_000_000}.ticks() }

// interruptBy makes the timer interrupt no later than when.
// An earlier alarm is left to ring: that costs less than moving it each time that a thread waits.
func interruptBy(when ticks) {
	if when < alarm {
		alarm = when
		setTimer(when)
	}
}

func cancelAlarm() {
	alarm = never
	stopTimer()
}

// SetTime sets the wall clock, which starts in 1970. Timers and the monotonic clock are not disturbed.
func SetTime(t time.Time) {
	seconds := min(max(t.Unix(), 0), 1<<32-1)
	syscall.RawSyscall(sysSetTime, uintptr(seconds), uintptr(t.Nanosecond()), 0)
}

func setTime(to timespec) {
	var uptime timespec
	readClock(clockMonotonic, &uptime)
	clock.epoch = to.fixedPoint() - uptime.fixedPoint()
}
