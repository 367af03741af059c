package ether

import (
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
)

// An eventClock is the stack's clock. The stack asks the time some thirty times for each round trip, and the
// answers need not differ, so the real clock is read only when something sets the stack to work:
// frames arrive, a socket is made, written or closed, or a timer fires.
type eventClock struct {
	tcpip.Clock
	now atomic.Pointer[tcpip.MonotonicTime]
}

func newEventClock() *eventClock {
	c := &eventClock{Clock: tcpip.NewStdClock()}
	c.now.Store(new(tcpip.MonotonicTime))
	return c
}

// tick brings the clock up to date. It never goes back: a reading is dropped if another was stored meanwhile.
func (c *eventClock) tick() {
	for {
		if last := c.now.Load(); c.now.CompareAndSwap(last, new(c.Clock.NowMonotonic())) {
			return
		}
	}
}

func (c *eventClock) NowMonotonic() tcpip.MonotonicTime { return *c.now.Load() }

func (c *eventClock) AfterFunc(d time.Duration, f func()) tcpip.Timer {
	return c.Clock.AfterFunc(d, func() {
		c.tick()
		f()
	})
}
