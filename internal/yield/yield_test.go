package yield

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

// A busy host only stretches the time between two calls, so it cannot upset either bound.
func TestTurnsAreTimedAndNotCounted(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var othersTurns atomic.Int64
	go func() {
		for t.Context().Err() == nil {
			othersTurns.Add(1)
			runtime.Gosched()
		}
	}()

	const slowSteps = 20
	for range slowSteps {
		for start := time.Now(); time.Since(start) < turn; {
		}
		IfDue()
	}
	if got := othersTurns.Swap(0); got < slowSteps/2 { // the scheduler now and then picks the same goroutine again
		t.Errorf("others ran %d times in %d steps that each took a whole turn", got, slowSteps)
	}

	start := time.Now()
	for range 100_000 {
		IfDue()
	}
	if got, most := othersTurns.Load(), 4*int64(time.Since(start)/turn+1); got > most {
		t.Errorf("others ran %d times in %v of quick steps", got, time.Since(start))
	}
}
