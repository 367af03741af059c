package files

import (
	"runtime/debug"

	"github.com/kyu-os/kyu/internal/limits/gauge"
	"github.com/kyu-os/kyu/ns"
)

// ensureMemory sees to it that need more bytes fit within the limit that the board gave the collector,
// by emptying the caches if it must. To run out would end the machine.
func (fs *FS) ensureMemory(need int64) error {
	limit := debug.SetMemoryLimit(-1)
	fits := func() bool { return memoryInUse()+need <= limit }
	if fits() {
		return nil
	}
	fs.mu.Lock()
	fs.forest.Shrink()
	fs.blocks.Shrink()
	fs.mu.Unlock()
	if !gauge.CollectUntil(fits) {
		return ns.ErrNoMemory.With("a passphrase needs %d MiB of memory, and less is free; end some tasks or connections, or empty /tmp", need>>20)
	}
	return nil
}

// memoryInUse counts garbage too, and the runtime's own memory.
func memoryInUse() int64 {
	const prefix = "/memory/classes/"
	v := gauge.Read(prefix+"total:bytes", prefix+"heap/free:bytes", prefix+"heap/released:bytes")
	return int64(v[0] - v[1] - v[2])
}
