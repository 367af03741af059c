package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	errno "github.com/hugelgupf/p9/linux"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/qemu/internal/floor"
	"github.com/kyu-os/kyu/qemu/internal/linux"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// diskSize is the size of every system's disk, in the form that both image and mke2fs take.
const diskSize = "512M"

// A kind says which rows apply to a system.
type kind uint8

const (
	kindKyu kind = 1 << iota
	kindLinux
	kindVault // Linux with dm-crypt and OpenSSH
	kindFloor

	fileServers = kindKyu | kindLinux
	vaults      = kindKyu | kindVault
)

// A system is one column of the table. All get their QEMU command line from emulator.Config,
// so those on one board differ only in what they boot.
type system struct {
	name   string
	kind   kind
	config emulator.Config
	ready  string // what the console says when the server is up, or about to be
}

func newSystem(name string, o options) (system, error) {
	switch name {
	case "kyu":
		return system{name, kindKyu, emulator.Config{Kernel: o.kernel}, vm.Prompt}, nil
	case "evk":
		return system{name, kindKyu, emulator.Config{Board: emulator.EVK, Kernel: o.evk}, vm.Prompt}, nil
	case "floor":
		return system{name, kindFloor, emulator.Config{Kernel: o.floor}, vm.Prompt}, nil
	case "vault":
		return system{name, kindVault, emulator.Config{}, linux.ReadyMark}, nil // newTrial fills the Config in
	case "linux":
		config, err := linux.Server()
		return system{name, kindLinux, config, linux.ReadyMark}, err
	}
	return system{}, fmt.Errorf("there is no system %q", name)
}

// A trial is one system on a new disk, for one round.
type trial struct {
	system
	options options
	dir     string
	owner   *vm.Key

	machine  *emulator.Machine
	boots    int
	bootTime time.Duration
	store    *vm.FS   // of a file server
	floor    net.Conn // of the floor
}

func newTrial(s system, o options) (_ *trial, err error) {
	t := &trial{system: s, options: o}
	if t.dir, err = os.MkdirTemp(o.dir, "bench"); err != nil {
		return nil, err
	}
	if t.kind == kindVault {
		if t.config, err = linux.Vault(filepath.Join(t.dir, "initrd")); err != nil {
			return nil, t.end(err)
		}
	}
	t.config.Disk = filepath.Join(t.dir, "disk.img")
	t.config.Forwards = []emulator.Forward{{Guest: emulator.NinepPort}, {Guest: emulator.SSHPort}, {Guest: httpsPort}, {Guest: floor.Port}}
	if err = t.format(o.image); err == nil {
		err = t.boot()
	}
	if err != nil {
		return nil, t.end(err)
	}
	return t, nil
}

func (t *trial) format(imageTool string) (err error) {
	// Left to itself, ext4 would go on formatting in the background while it is measured.
	cmd := exec.Command("mke2fs", "-q", "-t", "ext4", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", t.config.Disk, diskSize)
	if t.kind != kindLinux {
		if t.owner, err = vm.MakeKey(filepath.Join(t.dir, "key")); err != nil {
			return err
		}
		cmd = exec.Command(imageTool, "disk", "-o", t.config.Disk, "-size", diskSize, "-no-passphrase", "-owner", t.owner.File+".pub")
	}
	if t.kind == kindVault { // which formats the disk itself, through its cipher
		cmd = exec.Command("truncate", "-s", diskSize, t.config.Disk)
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	// Or the guest's first flush would pay for the formatting.
	disk, err := os.Open(t.config.Disk)
	if err != nil {
		return err
	}
	return errors.Join(disk.Sync(), disk.Close())
}

// boot powers the machine on and connects to it. Dialing a guest that has no network yet would leave
// QEMU retrying those connections during the measurements, so it waits for the console first.
func (t *trial) boot() (err error) {
	if t.machine, err = emulator.Start(t.config); err != nil {
		return err
	}
	if _, err := t.machine.Console.Expect(t.ready, emulator.Patience); err != nil {
		return err
	}
	t.boots++
	if t.kind == kindVault {
		guest := linux.Guest{Machine: t.machine}
		return guest.OpenVault(t.owner, t.boots == 1)
	}
	if t.kind == kindFloor {
		t.floor, err = t.dial(floor.Port)
		return err
	}
	for {
		t.store, err = t.mount()
		t.bootTime = time.Since(t.machine.Started)
		if _, answered := errors.AsType[errno.Errno](err); err == nil || answered || t.bootTime > emulator.Patience {
			break
		}
		time.Sleep(20 * time.Millisecond)
	}
	if err == nil && t.kind == kindKyu {
		_, err = t.machine.Console.Find(vm.Settled, emulator.Patience)
	}
	return err
}

func (t *trial) dial(port uint16) (net.Conn, error) {
	conn, err := t.machine.Dial(port)
	if err != nil {
		return nil, err
	}
	return conn, conn.SetDeadline(time.Now().Add(10 * emulator.Patience))
}

func (t *trial) mount() (*vm.FS, error) {
	conn, err := t.dial(emulator.NinepPort)
	if err != nil {
		return nil, err
	}
	fsys, err := mount(conn, "/store")
	if err != nil {
		conn.Close()
	}
	return fsys, err
}

// mountAsOwner speaks 9P through SSH. The login lasts as long as the machine.
func (t *trial) mountAsOwner(aname string) (*vm.FS, error) {
	conn, err := t.dial(emulator.SSHPort)
	if err != nil {
		return nil, err
	}
	login, err := vm.LogIn(conn, settings.Owner, t.owner)
	if err != nil {
		return nil, err
	}
	forward, err := login.Forward9P()
	if err != nil {
		return nil, err
	}
	return mount(forward, aname)
}

// end removes the machine and its disk, and adds the console to err.
func (t *trial) end(err error) error {
	if t.machine != nil {
		t.machine.Kill()
		if err != nil {
			err = fmt.Errorf("%w\nconsole:\n%s", err, t.machine.Console.Log())
		}
	}
	return errors.Join(err, os.RemoveAll(t.dir))
}
