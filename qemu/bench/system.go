package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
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
	config emulator.Config // a trial completes it
	ready  string          // what the console says when the server is up, or about to be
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
		return system{name, kindVault, emulator.Config{}, linux.ReadyMark}, nil
	case "linux":
		return system{name, kindLinux, emulator.Config{}, linux.ReadyMark}, nil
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

// runTrial boots a system on a new disk, and calls work. It then removes both, and adds the console to any error.
func runTrial(s system, o options, work func(*trial)) error {
	dir, err := os.MkdirTemp(o.dir, "bench")
	if err != nil {
		return err
	}
	t := &trial{system: s, options: o, dir: dir}
	err = catch(func() {
		t.prepare()
		t.boot()
		work(t)
	})
	if t.machine != nil {
		t.machine.Kill()
		if err != nil {
			err = fmt.Errorf("%w\nconsole:\n%s", err, t.machine.Console.Log())
		}
	}
	return errors.Join(err, os.RemoveAll(dir))
}

// prepare makes the owner's key and the disk, and completes the machine's Config.
func (t *trial) prepare() {
	t.owner = must(vm.MakeKey(t.local("key")))
	disk := t.local("disk.img")
	switch t.kind {
	case kindLinux: // Left to itself, ext4 would go on formatting in the background while it is measured.
		t.config = must(linux.Server(t.local("initrd")))
		output(exec.Command("mke2fs", "-q", "-t", "ext4", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", disk, diskSize))
	case kindVault: // It formats the disk itself, through its cipher.
		t.config = must(linux.Vault(t.local("initrd")))
		output(exec.Command("truncate", "-s", diskSize, disk))
	default:
		output(exec.Command(t.options.image, "disk", "-o", disk, "-size", diskSize, "-no-passphrase", "-owner", t.owner.File+".pub"))
	}
	f := must(os.Open(disk))
	defer f.Close()
	check(f.Sync()) // or the guest's first flush would pay for the formatting
	t.config.Disk = disk
	t.config.Forwards = []emulator.Forward{{Guest: emulator.NinepPort}, {Guest: emulator.SSHPort}, {Guest: emulator.WebPort}, {Guest: floor.Port}}
}

// boot powers the machine on and connects to it. Dialing a guest that has no network yet would leave
// QEMU retrying those connections during the measurements, so it waits for the console first.
func (t *trial) boot() {
	t.machine = must(emulator.Start(t.config))
	must(t.machine.Console.Expect(t.ready, emulator.Patience))
	t.boots++
	switch t.kind {
	case kindVault:
		guest := linux.Guest{Machine: t.machine}
		check(guest.OpenVault(t.owner, t.boots == 1))
	case kindFloor:
		t.floor = must(t.dial(floor.Port))
	case kindLinux:
		t.awaitStore()
	case kindKyu:
		t.awaitStore()
		must(t.machine.Console.Find(vm.Settled, emulator.Patience))
	}
}

// awaitStore mounts the store as soon as the server answers, and notes when that was.
func (t *trial) awaitStore() {
	for ; ; time.Sleep(20 * time.Millisecond) {
		store, err := t.mount()
		t.store, t.bootTime = store, time.Since(t.machine.Started)
		if _, answered := errors.AsType[errno.Errno](err); err == nil || answered || t.bootTime > emulator.Patience {
			check(err)
			return
		}
	}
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
func (t *trial) mountAsOwner(aname string) *vm.FS {
	login := must(vm.LogIn(must(t.dial(emulator.SSHPort)), settings.Owner, t.owner))
	return must(mount(must(login.Forward9P()), aname))
}
