//go:build linux && arm

package virt_test

import (
	"github.com/kyu-os/kyu/board/virt"
	"github.com/kyu-os/kyu/boot"
)

// This main is a whole kernel, which keeps nothing and leaves its disk alone. "image run PACKAGE" boots it.
func ExampleMachine() {
	machine := virt.Machine()
	machine.Disk = nil
	boot.Run(machine)
}
