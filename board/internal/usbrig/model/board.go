package model

import "math/rand/v2"

// A Board is a controller with memory and an interrupt line of its own, for a driver in an ordinary process.
type Board struct {
	*Controller
	Memory []byte // the controller finds it at Base
	wake   chan struct{}
}

// Base is the address of a Board's memory.
const Base = 0x9fc0_0000

// NewBoard returns a board with size bytes of memory, which hold rubbish. The other arguments are as in Config.
func NewBoard(size int, hazards *rand.Rand, violation func(error)) *Board {
	b := &Board{Memory: make([]byte, size), wake: make(chan struct{}, 1)}
	for i := range b.Memory {
		b.Memory[i] = 0xa5
	}
	b.Controller = New(Config{Memory: b.reach, Interrupt: b.setLine, Violation: violation, Hazards: hazards})
	return b
}

func (b *Board) reach(address uint32, size int) []byte {
	if address < Base || int64(address-Base)+int64(size) > int64(len(b.Memory)) {
		return nil
	}
	return b.Memory[address-Base:][:size]
}

// Interrupt returns a channel that delivers once the line is raised.
func (b *Board) Interrupt() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.setLine(b.raised)
	return b.wake
}

// setLine leaves a value in wake if the line is raised, and none if it is not. The controller is locked.
func (b *Board) setLine(raised bool) {
	select {
	case <-b.wake:
	default:
	}
	if raised {
		b.wake <- struct{}{}
	}
}
