// Package semihost asks QEMU for what an emulated board lacks: an argument, a disk and a way to power off.
package semihost

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"github.com/usbarmory/tamago/soc/nxp/imx6ul"

	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/yield"
)

// Operations and their constants, from Arm's "Semihosting for AArch32 and AArch64".
const (
	sysOpen        = 0x01
	sysWrite       = 0x05
	sysRead        = 0x06
	sysSeek        = 0x0a
	sysLength      = 0x0c
	sysCommandLine = 0x15
	sysExit        = 0x20

	modeUpdate      = 3 // "r+b"
	applicationExit = 0x20026

	maxPath = 4096
)

//go:noescape
func semihost(operation uint32, block *[3]uintptr) int32

// refuse answers a supervisor call that the emulator has not taken.
func refuse()

// Start makes a call fail, and not crash, if QEMU was started without semihosting. soc.Start undoes it.
func Start() {
	vectors := soc.Vectors()
	vectors.Supervisor = refuse
	imx6ul.ARM.SetVectorTable(vectors)
}

// call keeps pointers that are converted to uintptr in its arguments valid until it returns.
//
//go:uintptrescapes
func call(operation uint32, a, b, c uintptr) int32 { return semihost(operation, &[3]uintptr{a, b, c}) }

// Exit ends QEMU.
func Exit(status int32) {
	call(sysExit, applicationExit, uintptr(status), 0)
	for {
		imx6ul.ARM.WaitInterrupt()
	}
}

// Argument returns what follows "arg=" in QEMU's -semihosting-config, and whether semihosting is on.
func Argument() (string, bool) {
	text := make([]byte, maxPath)
	if call(sysCommandLine, uintptr(unsafe.Pointer(&text[0])), maxPath, 0) != 0 {
		return "", false
	}
	return string(text[:slices.Index(text, 0)]), true
}

// A hostDisk is the file that QEMU's semihosting argument names. Nothing runs between its seek and its transfer.
type hostDisk struct{ File }

// OpenDisk opens the file that the argument names.
func OpenDisk() (hw.Disk, error) {
	name, ok := Argument()
	if !ok {
		return nil, errors.New("none; start QEMU with -semihosting-config enable=on,arg=FILE")
	}
	file, err := Open(name)
	if err != nil {
		return nil, fmt.Errorf("cannot open %q, the semihosting argument", name)
	}
	d := hostDisk{file}
	// A length is given modulo 4 GiB, so see that the file does end there.
	size := d.Size()
	if n, _ := d.ReadAt(make([]byte, 1), size); size < 0 || n != 0 {
		return nil, fmt.Errorf("%q is too large: semihosting reaches less than 2 GiB", name)
	}
	return partition.Slice(d, 0, size-size%hw.SectorSize), nil
}

func (d hostDisk) Size() int64 { return int64(call(sysLength, d.handle, 0, 0)) }

func (d hostDisk) ReadAt(p []byte, off int64) (int, error)  { return d.transferAt(sysRead, p, off) }
func (d hostDisk) WriteAt(p []byte, off int64) (int, error) { return d.transferAt(sysWrite, p, off) }

// Flush has nothing to ask: a write that has returned outlasts QEMU, and semihosting has no fsync.
func (d hostDisk) Flush() error { return nil }

func (d hostDisk) transferAt(operation uint32, p []byte, off int64) (int, error) {
	defer yield.IfDue()
	if call(sysSeek, d.handle, uintptr(off), 0) != 0 {
		return 0, fmt.Errorf("the host cannot seek to byte %d of the disk", off)
	}
	if n, _ := d.transfer(operation, p); n < len(p) {
		return 0, fmt.Errorf("the host could not transfer %d bytes at byte %d of the disk", len(p), off)
	}
	return len(p), nil
}
