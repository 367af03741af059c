package emulator

import (
	"context"
	"net"
	"time"
)

// Patience is how long a machine may be idle, or may compute, before whatever is awaited of it counts as hung.
const Patience = 2 * time.Minute

// idleShare says that a machine is idle if it uses, or waits for, less than one part in so many of a host's core.
const idleShare = 50

// afterStall calls giveUp once the machine has been idle for as long as limit, or has used that much processor time,
// unless stop is called first. Time for which a busy host keeps QEMU waiting does not count.
// On a host that does not tell what a process has used, the machine always seems idle.
func (m *Machine) afterStall(limit time.Duration, giveUp func()) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		first, _ := m.ProcessorTime()
		watch := progress{limit: limit, first: first, last: first + m.queuedTime()}
		for {
			select {
			case <-ctx.Done():
				return
			case <-m.ended:
				return
			case <-time.After(limit):
			}
			if used, _ := m.ProcessorTime(); watch.stalled(used, m.queuedTime()) {
				giveUp()
				return
			}
		}
	}()
	return stop
}

// A progress follows the processor time that a machine has used.
type progress struct{ limit, first, last time.Duration }

// stalled is told the time used, and the time spent in the host's queue, each time that limit has passed.
// It reports whether to give up.
func (p *progress) stalled(used, queued time.Duration) bool {
	idle := used+queued-p.last < p.limit/idleShare
	p.last = used + queued
	return idle || used-p.first >= p.limit
}

// Guard makes the calls on a connection to the machine fail once the machine has stalled for limit.
// It stands in for a deadline, which a busy host could make a sound machine miss.
func (m *Machine) Guard(conn net.Conn, limit time.Duration) (stop func()) {
	return m.afterStall(limit, func() { conn.SetDeadline(time.Now()) })
}

// stalls returns a channel that is closed when afterStall would give up.
func (m *Machine) stalls(limit time.Duration) (_ <-chan struct{}, stop func()) {
	stalled := make(chan struct{})
	return stalled, m.afterStall(limit, func() { close(stalled) })
}
