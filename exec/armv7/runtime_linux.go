//go:build arm

package armv7

// pageMemoryType is how boot/bare maps RAM, with which a second mapping must agree: cached, and allocated on a write.
const pageMemoryType = 1<<6 | 1<<3 | 1<<2

// The runtime's monitor thread wakes at least every 10 ms while a goroutine runs, and its timer is what interrupts a program.

func startSlice() {}
func endSlice()   {}
