//go:build tamago && arm

package armv7

// pageMemoryType is how TamaGo maps RAM, with which a second mapping must agree: cached.
const pageMemoryType = 1<<3 | 1<<2

// TamaGo uses the timer only to end its sleep, and sets it each time. So it is free to interrupt a program.

// sliceShift halves a second so many times, to give how long a program runs before the rest of the system has a turn.
const sliceShift = 8

// startSlice sets the timer, unless it is due within a slice already. So a program cannot put it off by making calls.
func startSlice()

// endSlice stops the timer.
func endSlice()
