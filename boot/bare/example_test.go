//go:build linux && arm

package bare_test

import (
	"fmt"
	"log"
	"sync/atomic"
	"unsafe"

	"github.com/kyu-os/kyu/boot/bare"
)

// A driver finds its device, and sleeps until it interrupts. This one sets the alarm of a PL031 clock.
func ExampleOpenInterrupt() {
	const now, alarm, enable, raised, lower = 0x00, 0x04, 0x10, 0x14, 0x1c
	clock := bare.Devices("arm,pl031")[0]
	register := func(offset uintptr) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Add(nil, clock.Registers+offset)) }
	interrupt, err := bare.OpenInterrupt(clock.Interrupt)
	if err != nil {
		log.Fatal(err)
	}
	register(alarm).Store(register(now).Load() + 2)
	register(enable).Store(1)
	for register(raised).Load() == 0 {
		interrupt.Wait()
	}
	register(lower).Store(1)
	fmt.Println("the alarm has rung")
}
