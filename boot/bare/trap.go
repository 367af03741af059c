//go:build linux && arm

package bare

import "github.com/kyu-os/kyu/boot/bare/internal/pages"

const trapStackSize = 32 << 10

//lint:ignore U1000 used by entry_arm.s
var trapStack [trapStackSize / 4]uint32

// trapG stands for the current goroutine in a trap. Its stack guard is zero, so no stack check fails.
//
//lint:ignore U1000 used by entry_arm.s
var trapG [128]uint32

// Why a trap was taken.
const (
	causeSystemCall = iota
	causeInterrupt
	causeUndefined
	causePrefetchAbort
	causeDataAbort
)

// A vectorTable is eight instructions, each of which jumps to the address eight words after it.
type vectorTable struct {
	jumps    [8]uint32
	handlers [8]uintptr
}

const jumpThroughHandler = 0xe59ff018 // ldr pc, [pc, #24]

// vectorPage is the only code outside the image's text.
var vectorPage uintptr

func installVectors() {
	vectorPage = allocateAtBoot(pages.Size)
	table := at[vectorTable](vectorPage)
	for i := range table.jumps {
		table.jumps[i] = jumpThroughHandler
	}
	never := image.undefined // reset, hypervisor traps and fast interrupts do not come here
	table.handlers = [...]uintptr{
		never, image.undefined, image.systemCall, image.prefetchAbort, image.dataAbort, never, image.interrupt, never,
	}
	setVectors(vectorPage)
}

// trap handles an exception whose registers are in f, and returns the frame to resume.
//
//lint:ignore U1000 called by entry_arm.s
func trap(f *frame, cause uintptr) *frame {
	t := &threads[current]
	switch cause {
	case causeSystemCall:
		t.r[0] = systemCall(t)
		if t.state != running {
			schedule()
		}
	case causeInterrupt:
		serveInterrupt()
		sampleProfile(t)
		schedule()
	default:
		fault(t, f, cause)
	}
	t = &threads[current]
	if t.pendingSignals&^t.blockedSignals != 0 {
		t.deliverPendingSignal()
	}
	return &t.frame
}
