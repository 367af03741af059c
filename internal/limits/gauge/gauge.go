// Package gauge reads the Go runtime's counts.
package gauge

import (
	"runtime"
	"runtime/metrics"
)

// Read returns the values of the named runtime/metrics, with 0 for one that is not an integer.
func Read(names ...string) []uint64 {
	samples := make([]metrics.Sample, len(names))
	for i, name := range names {
		samples[i].Name = name
	}
	metrics.Read(samples)
	values := make([]uint64, len(names))
	for i, s := range samples {
		if s.Value.Kind() == metrics.KindUint64 {
			values[i] = s.Value.Uint64()
		}
	}
	return values
}

// CollectUntil collects garbage until enough reports true, or more collections would free nothing, and returns enough's last answer.
// It can take two, because a sync.Pool keeps what was put in it through one, and all of a program's memory is put in a pool when it ends.
func CollectUntil(enough func() bool) bool {
	for range 2 {
		runtime.GC()
		if enough() {
			return true
		}
	}
	return false
}
