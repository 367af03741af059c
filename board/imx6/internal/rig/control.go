package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/usbarmory/tamago/board/usbarmory/mk2"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/internal/mmio"
)

// controlFile returns /dev/rig. Reading it shows what a test cannot otherwise see.
// Writing it a cardFault's name brings that about, "panic TEXT" kills the kernel, and "nil" fails with a fault's error.
func controlFile(card *faultyCard) boot.File {
	read := func() (string, error) {
		const lowPowerControl = mmio.Registers(0x020c4054)
		pins := mmio.Registers(imx6ul.GPIO4_BASE).Read(0) // an LED is lit by a low pin
		return fmt.Sprintf("white %t\nblue %t\nclpcr %#x\nresets %d\nfault %q\n",
			pins&(1<<mk2.WHITE) == 0, pins&(1<<mk2.BLUE) == 0, lowPowerControl.Read(0), card.resets, card.fault), nil
	}
	write := func(line string) error {
		if text, ok := strings.CutPrefix(line, "panic "); ok {
			go crash(text, 0x5ec2e7)
		} else if line == "nil" {
			return dereference(nil)
		} else if slices.Contains(cardFaults, cardFault(line)) {
			card.fault = cardFault(line)
		} else {
			return errors.New("the rig has no such fault")
		}
		return nil
	}
	return boot.File{Driver: "rig", Name: "rig", Mode: 0o644, Read: read, Write: write}
}

// crash panics outside any task, with word among the arguments that the trace shows.
//
//go:noinline
func crash(text string, word int) {
	panic(fmt.Sprint(text, " ", word))
}

//go:noinline
func dereference(p *int) (fault error) {
	defer func() {
		runtime.GC() // it must be able to read the stack below the fault
		fault, _ = recover().(runtime.Error)
	}()
	*p = 0
	return nil
}
