//go:build linux && arm

package virt

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/bare"
	"github.com/kyu-os/kyu/dev/hw/ether"
	"github.com/kyu-os/kyu/dev/update/chain"
	"github.com/kyu-os/kyu/internal/mmio/virtio"
)

// The guest's place on QEMU's user network.
const (
	address = "10.0.2.15/24"
	gateway = "10.0.2.2"
)

// stamp tells "image pack" which board a kernel is for.
const stamp = "@(#)kyu-board=virt>"

// Machine starts the drivers, the first time that it is called, and describes the board.
// Whatever is missing or unusable is left out and explained in Notices.
func Machine() boot.Machine { return machine() }

var machine = sync.OnceValue(func() boot.Machine {
	b := &board{boot.Machine{Name: "virt", Memory: bare.Memory(), Halt: bare.Halt, Reboot: bare.Reboot}}
	b.WebAddress = bare.Argument("web")
	b.startConsole()
	b.startClock()
	slots := findVirtio()
	b.checkEntropy(slots[virtio.Entropy])
	b.startDisk(slots[virtio.Block])
	b.startNetwork(slots[virtio.Network])
	b.Loader = chain.Loader(stamp, stopVirtio)
	return b.Machine
})

// A board is the Machine while its drivers are being started.
type board struct{ boot.Machine }

func (b *board) notice(text string) { b.Notices = append(b.Notices, text) }

// findVirtio returns the devices of each kind in the order of QEMU's command line,
// which fills the slots from the last.
func findVirtio() map[virtio.Kind][]bare.Device {
	slots := make(map[virtio.Kind][]bare.Device)
	for _, d := range slices.Backward(bare.Devices(virtio.Compatible)) {
		kind := virtio.Device(d.Registers).Kind()
		slots[kind] = append(slots[kind], d)
	}
	return slots
}

func stopVirtio() {
	for _, d := range bare.Devices(virtio.Compatible) {
		if device := virtio.Device(d.Registers); device.Kind() != virtio.None {
			device.Reset()
		}
	}
}

// startFirst starts a driver on the first of the devices, and reports whether it could.
func (b *board) startFirst(devices []bare.Device, what, model string, start func(bare.Device) error) bool {
	if len(devices) == 0 {
		b.notice(fmt.Sprintf("no %s: there is no %s", what, model))
		return false
	}
	if err := start(devices[0]); err != nil {
		b.notice(fmt.Sprintf("no %s: cannot use the %s: %v", what, model, err))
		return false
	}
	if len(devices) > 1 {
		b.notice(fmt.Sprintf("using only the first %s of %d", model, len(devices)))
	}
	return true
}

func (b *board) startConsole() {
	b.startFirst(bare.Devices("arm,pl011"), "console", "PL011", func(d bare.Device) (err error) {
		b.Console, err = newUART(d)
		return err
	})
}

func (b *board) startClock() {
	b.startFirst(bare.Devices("arm,pl031"), "time of day", "PL031", func(d bare.Device) error {
		clock := rtc(d.Registers)
		bare.SetTime(clock.now())
		b.SetClock = clock.set
		return nil
	})
}

func (b *board) checkEntropy(devices []bare.Device) {
	fromDevice, fromLoader := bare.Entropy()
	if fromDevice {
		return
	}
	why := "there is no virtio-rng-device"
	if len(devices) > 0 {
		why = "the virtio-rng-device gave nothing"
		if _, err := virtio.Device(devices[0].Registers).Negotiate(0); err != nil {
			why = "cannot use the virtio-rng-device: " + err.Error()
		}
	}
	if fromLoader {
		b.notice("entropy is from the device tree's seed alone: " + why)
		return
	}
	b.WeakEntropy = true
	b.notice("no entropy, so random numbers can be guessed: " + why)
}

func (b *board) startDisk(devices []bare.Device) {
	b.startFirst(devices, "disk", "virtio-blk-device", func(device bare.Device) error {
		d, err := newDisk(device)
		if err != nil {
			return err
		}
		b.Disk = d
		if d.readOnly {
			b.notice("the disk is read-only")
		}
		return nil
	})
}

// startNetwork leaves at least a loopback interface.
func (b *board) startNetwork(devices []bare.Device) {
	config := ether.Config{Addr: netip.MustParsePrefix(address), Gateway: netip.MustParseAddr(gateway), Memory: bare.Memory()}
	started := b.startFirst(devices, "network", "virtio-net-device", func(d bare.Device) error {
		link, err := newNIC(d)
		if err == nil {
			b.Network, err = ether.New(link, config)
		}
		return err
	})
	if started {
		return
	}
	var err error
	if b.Network, err = ether.New(nil, config); err != nil {
		b.notice(err.Error())
	}
}
