// Package emulator runs a kernel in qemu-system-arm. The image tool, the tests and the benchmark share it,
// so they all run the same machine. Read this file first, for what a machine is; machine.go runs one.
package emulator

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Program is the emulator.
const Program = "qemu-system-arm"

// DefaultMemory is a machine's RAM in MiB unless its Config says otherwise.
const DefaultMemory = 512

// The ports on which Kyu listens.
const (
	NinepPort = 564
	SSHPort   = 22
	WebPort   = 443
)

// MountOptions are the options, besides the transport and port, with which Linux best mounts Kyu.
const MountOptions = "version=9p2000.L,access=user,nosuid,nodev,msize=262144,locktimeout=1,cache=mmap"

// A Board is a machine that QEMU emulates.
type Board string

const (
	Virt Board = "virt"
	EVK  Board = "evk" // the MCIMX6ULL-EVK, whose disk is a semihosting file
	// Armory is the EVK as build/armory-rig.elf needs it. Its disk is an SD card, to whose size Start pads the file,
	// its console is the second serial port, and it has Ethernet only if it has Forwards.
	Armory Board = "armory"
)

// A Device is one of Virt's virtio devices.
type Device string

const (
	Net     Device = "net"
	Block   Device = "blk"
	Entropy Device = "rng"
)

// A Forward carries a port on the host's loopback to a port of the guest.
type Forward struct {
	Host  uint16 // 0 lets the host pick a free one
	Guest uint16
}

// A Config describes a machine.
type Config struct {
	Board    Board // Virt if empty
	Kernel   string
	Initrd   string   // for Linux
	Disk     string   // a raw image; none if empty
	Memory   int      // MiB
	Devices  []Device // Virt's devices in the order of their slots; all three if nil
	Forwards []Forward
	// ReachHost lets the guest open connections; the host's loopback is its 10.0.2.2.
	ReachHost bool
	// For Armory: the words that the rig acts on, and where its first serial port leads, as "chardev:ID".
	RigOptions []string
	RigSerial  string
	Extra      []string // further arguments
}

// Args returns QEMU's arguments, less those that say where the console goes.
func (c Config) Args() []string {
	args := []string{"-nodefaults", "-display", "none", "-m", strconv.Itoa(cmp.Or(c.Memory, DefaultMemory)), "-kernel", c.Kernel}
	if c.Initrd != "" {
		args = append(args, "-initrd", c.Initrd)
	}
	switch c.Board {
	case EVK:
		return slices.Concat(args, c.evkArgs(), c.Extra)
	case Armory:
		return slices.Concat(args, c.armoryArgs(), c.Extra)
	}
	return slices.Concat(args, c.virtArgs(), c.Extra)
}

func (c Config) virtArgs() []string {
	args := []string{"-M", "virt", "-cpu", "cortex-a7", "-global", "virtio-mmio.force-legacy=false"}
	for _, f := range c.Forwards {
		if f.Guest == WebPort && f.Host != 0 { // so that the kernel's links lead to it
			args = append(args, "-append", fmt.Sprintf("web=127.0.0.1:%d", f.Host))
		}
	}
	devices := c.Devices
	if devices == nil {
		devices = []Device{Net, Block, Entropy}
	}
	for _, d := range devices {
		switch {
		case d == Net:
			args = append(args, "-netdev", c.network()+",id=net", "-device", "virtio-net-device,netdev=net")
		case d == Block && c.Disk != "":
			// With writeback, the guest's flush is an fdatasync of the file.
			drive := "if=none,id=disk,format=raw,cache=writeback,file.driver=file,file.filename=" + escape(c.Disk)
			args = append(args, "-drive", drive, "-device", "virtio-blk-device,drive=disk")
		case d == Entropy:
			args = append(args, "-device", "virtio-rng-device")
		}
	}
	return args
}

func (c Config) evkArgs() []string {
	semihosting := "enable=on"
	if c.Disk != "" {
		semihosting += ",arg=" + escape(c.Disk)
	}
	return []string{"-M", "mcimx6ul-evk", "-semihosting-config", semihosting, "-nic", c.network()}
}

func (c Config) armoryArgs() []string {
	options, nic := append([]string{"rig"}, c.RigOptions...), "none"
	if len(c.Forwards) > 0 {
		options, nic = append(options, "ethernet"), c.network()
	}
	args := []string{
		"-M", "mcimx6ul-evk", "-semihosting-config", "enable=on,arg=" + escape(strings.Join(options, " ")),
		"-nic", nic, "-serial", cmp.Or(c.RigSerial, "null"),
	}
	if c.Disk != "" {
		args = append(args, "-drive", "if=sd,index=0,format=raw,file.driver=file,file.filename="+escape(c.Disk))
	}
	return args
}

func (c Config) network() string {
	options := "user,ipv6=off"
	if !c.ReachHost {
		options += ",restrict=on"
	}
	for _, f := range c.Forwards {
		options += fmt.Sprintf(",hostfwd=tcp:127.0.0.1:%d-10.0.2.15:%d", f.Host, f.Guest)
	}
	return options
}

// escape keeps a comma in a file's name from ending its option.
func escape(name string) string { return strings.ReplaceAll(name, ",", ",,") }
