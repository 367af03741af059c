package proc

// What the Go runtime knows of memory and load.

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/limits/gauge"
)

// mapText gives the bytes in each part of the one address space that all tasks share.
func mapText() string {
	var m runtime.MemStats
	runtime.ReadMemStats(&m) // unlike the metrics, it counts what was allocated since the last collection
	return fmt.Sprintf("heap %d\nstacks %d\nfree %d\nruntime %d\n",
		m.HeapAlloc, m.StackSys, m.HeapSys-m.HeapAlloc-m.HeapReleased, m.Sys-m.HeapSys-m.StackSys)
}

func memoryText() string {
	v := gauge.Read("/gc/heap/live:bytes", "/gc/gomemlimit:bytes", "/gc/cycles/total:gc-cycles", "/memory/classes/total:bytes")
	return mapText() + fmt.Sprintf("live %d\nlimit %d\ncollections %d\ngoroutines %d\nmapped %d\n", v[0], v[1], v[2], runtime.NumGoroutine(), v[3])
}

const loadInterval = 5 * time.Second

// A loadAverage is how many goroutines have wanted the processor over 1, 5 and 15 minutes.
type loadAverage struct {
	mu      sync.Mutex
	average [3]float64
}

func (l *loadAverage) sample(ctx context.Context) {
	ticker := time.NewTicker(loadInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			v := gauge.Read("/sched/goroutines/runnable:goroutines", "/sched/goroutines/running:goroutines")
			l.add(float64(max(v[0]+v[1], 1) - 1)) // less the sampler itself
		}
	}
}

func (l *loadAverage) add(active float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, minutes := range [...]float64{1, 5, 15} {
		decay := math.Exp(-loadInterval.Minutes() / minutes)
		l.average[i] = l.average[i]*decay + active*(1-decay)
	}
}

func (l *loadAverage) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return fmt.Sprintf("%.2f %.2f %.2f\n", l.average[0], l.average[1], l.average[2])
}
