// Package yield shares the processor where goroutines are not preempted, as under TamaGo.
//
// Long work calls IfDue between its steps. Turns are measured in time, because a count of steps says little:
// one system call can cost a thousand times as much as another.
package yield

import (
	"runtime"
	"sync/atomic"
	"time"
)

// turn is how long work may keep the processor. A driver that waits for its device beside busy tasks
// is late by this much for each of them.
const turn = time.Millisecond

var (
	epoch = time.Now()
	began atomic.Uint32 // the clock at the start of the present turn, whoever's that is
)

// clock counts nanoseconds, and wraps round. At worst that makes one turn twice as long.
func clock() uint32 { return uint32(time.Since(epoch)) }

// IfDue lets other goroutines run if the present turn is over. Otherwise it costs one look at the clock.
func IfDue() {
	if clock()-began.Load() >= uint32(turn) {
		Now()
	}
}

// Now lets other goroutines run. The next of them starts a whole turn, and so does the caller afterwards.
func Now() {
	began.Store(clock())
	runtime.Gosched()
	began.Store(clock())
}
