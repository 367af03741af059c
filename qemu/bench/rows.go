package main

import (
	"debug/elf"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/floor"
)

const mib = 1 << 20

// A row is one measurement. Rows run in the order of the table, each on files of its own.
type row struct {
	name, group, work string
	on                kind
	unit              string
	goal              float64 // the most that Kyu's time over Linux's may be; 0 for none
	measure           measurement
}

// A measurement returns one sample.
type measurement func(*trial) float64

var rows = []row{
	{"image", "size", "what the machine loads", fileServers, "MiB", 0, imageSize},
	{"idle", "size", "host processor, idle after boot", fileServers, "%", 0, idleLoad},
	{"memory", "size", "RAM touched, idle after boot", fileServers, "MiB", 0, touchedRAM},

	{"boot", "goals", "power-on to first 9P reply", fileServers, "s", 0.1, func(t *trial) float64 { return t.bootTime.Seconds() }},
	{"getattr", "goals", "1,000 getattr, one after another", fileServers, "s", 0.5, onStore(getattrs(1000))},
	{"create", "goals", "create 200 files of 1 KiB", fileServers, "s", 0.5, onStore(creates(200, false))},
	{"fsync", "goals", "create 50 files of 1 KiB, each with fsync", fileServers, "s", 0.5, onStore(creates(50, true))},
	{"write", "goals", "write 8 MiB and fsync", fileServers, "s", 0.5, onStore(writeLarge(8 * mib))},
	{"read", "goals", "read 8 MiB just written", fileServers, "s", 0.45, onStore(readLarge(8 * mib))},

	{"clients", "more", "8 clients share the five jobs above", fileServers, "s", 0, eightClients},
	{"ssh-write", "more", "write and fsync 8 MiB, labeled, over SSH", kindKyu, "s", 0, overSSH(writeLarge(8 * mib))},
	{"ssh-read", "more", "read 8 MiB, labeled, over SSH", kindKyu, "s", 0, overSSH(readLarge(8 * mib))},

	{"logins", "secret", "five logins", vaults, "s", 0.15, logins(5)},
	{"cat-up", "secret", "cat >FILE && sync, 16 MiB", vaults, "s", 0.22, upload(catUp, secretSize)},
	{"cat-down", "secret", "cat FILE, 16 MiB", vaults, "s", 0.45, download(catDown, secretSize)},
	{"put", "secret", "sftp put -f, 16 MiB", vaults, "s", 0.22, upload(sftpUp, secretSize)},
	{"get", "secret", "sftp get, 16 MiB", vaults, "s", 0.4, download(sftpDown, secretSize)},
	{"put-tree", "secret", "sftp put -r, 200 files of 2 KB", vaults, "s", 0.5, sftpTree},
	{"https-up", "secret", "HTTPS PUT, 16 MiB", kindKyu, "s", 0, upload(httpsUp, secretSize)},
	{"https-down", "secret", "HTTPS GET, 16 MiB", kindKyu, "s", 0, download(httpsDown, secretSize)},
	{"cat-cold", "secret", "cat FILE, 16 MiB, after a power cut", vaults, "s", 0, download(catDownAfterPowerCut, secretSize)},

	{"tree-up", "small", "copy 200 files of 2 KB up: kyu cp -r, or sshfs", vaults, "s", 0, treeUp},
	{"tree-down", "small", "copy them down, likewise", vaults, "s", 0, treeDown},
	{"list", "small", "ls -l of 5,000 files: kyu mount, or sshfs", vaults, "s", 0.5, listMounted},

	{"compute", "programs", "a program hashes, sorts and compresses", vaults, "s", 1, inProgram("compute", 1)},
	{"calls", "programs", "a program reads one byte 50,000 times", vaults, "s", 0.5, inProgram("calls", 1)},
	{"starts", "programs", "a program starts and ends 50 times", vaults, "s", 0.5, inProgram("now", 50)},

	{"getattr10", "tenfold", "10,000 getattr", fileServers, "s", 0, onStore(getattrs(10000))},
	{"create10", "tenfold", "create 2,000 files", fileServers, "s", 0, onStore(creates(2000, false))},
	{"fsync10", "tenfold", "create 500 files, each with fsync", fileServers, "s", 0, onStore(creates(500, true))},
	{"write10", "tenfold", "write 80 MiB and fsync", fileServers, "s", 0, onStore(writeLarge(80 * mib))},
	{"read10", "tenfold", "read 80 MiB just written", fileServers, "s", 0, onStore(readLarge(80 * mib))},
	{"cat-up10", "tenfold", "cat >FILE && sync, 160 MiB", kindKyu, "s", 0, upload(catUp, 10*secretSize)},
	{"cat-down10", "tenfold", "cat FILE, 160 MiB", kindKyu, "s", 0, download(catDown, 10*secretSize)},

	{"cold", "more", "read 8 MiB after a power cut", fileServers, "s", 0, coldRead},

	{"echo", "floor", "1,000 small TCP round trips", kindFloor, "s", 0, onFloor(1000, floor.Request{Reply: 160})},
	{"send", "floor", "8 MiB to the guest, 64 KiB a round trip", kindFloor, "s", 0, onFloor(128, floor.Request{Data: floor.Block, Reply: 11})},
	{"receive", "floor", "8 MiB from the guest, likewise", kindFloor, "s", 0, onFloor(128, floor.Request{Reply: floor.Block})},
	{"disk-flush", "floor", "50 round trips that write 4 KiB and flush", kindFloor, "s", 0, onFloor(50, floor.Request{Reply: 7, DiskWrite: 4096})},
	{"disk-write", "floor", "write 8 MiB to the raw disk and flush", kindFloor, "s", 0, onFloor(1, floor.Request{Reply: 7, DiskWrite: 8 * mib})},
	{"disk-read", "floor", "read 8 MiB from the raw disk", kindFloor, "s", 0, onFloor(1, floor.Request{Reply: 7, DiskRead: 8 * mib})},
}

// timed returns how long work takes, by the clock or in QEMU's processor time.
func (t *trial) timed(work func()) (seconds float64) {
	if !t.options.processor {
		start := time.Now()
		work()
		return time.Since(start).Seconds()
	}
	before := must(t.machine.ProcessorTime())
	work()
	return (must(t.machine.ProcessorTime()) - before).Seconds()
}

func onStore(j job) measurement {
	return func(t *trial) float64 { return j.time(t, t.store) }
}

// overSSH runs a job in the owner's home, whose label seals it.
func overSSH(j job) measurement {
	return func(t *trial) float64 { return j.time(t, t.mountAsOwner("/home")) }
}

func coldRead(t *trial) float64 {
	const name = "cold"
	data := noise(8 * mib)
	writeFile(t.store.Root, name, data, true)
	t.machine.Kill()
	t.boot()
	return t.timed(func() { readFile(t.store.Root, name, data) })
}

func eightClients(t *trial) float64 {
	const clients = 8
	var steps [clients][]func()
	for i := range steps {
		fsys := must(t.mount())
		defer fsys.Client.Close()
		for _, j := range []job{getattrs(1000 / clients), creates(200/clients, false), creates(50/clients, true), writeLarge(mib), readLarge(mib)} {
			steps[i] = append(steps[i], j.prepare(fsys))
		}
	}
	return t.timed(func() {
		var errs [clients]error
		var running sync.WaitGroup
		for i := range steps {
			running.Go(func() {
				for _, work := range steps[i] {
					errs[i] = errors.Join(errs[i], catch(work))
				}
			})
		}
		running.Wait()
		check(errors.Join(errs[:]...))
	})
}

func onFloor(times int, r floor.Request) measurement {
	return func(t *trial) float64 {
		buf := make([]byte, 2*floor.Block)
		return t.timed(func() {
			for range times {
				check(floor.Call(t.floor, r, buf))
			}
		})
	}
}

func idleLoad(t *trial) float64 {
	time.Sleep(2 * time.Second) // for what boot left to do
	return 100 * must(t.machine.Load(5*time.Second))
}

func touchedRAM(t *trial) float64 {
	return float64(must(t.machine.TouchedRAM(emulator.DefaultMemory))) / mib
}

// imageSize counts Linux's compressed kernel and its initrd, and an ELF file without its symbols.
func imageSize(t *trial) float64 {
	if t.kind == kindLinux {
		return float64(must(os.Stat(t.config.Kernel)).Size()+must(os.Stat(t.config.Initrd)).Size()) / mib
	}
	f := must(elf.Open(t.config.Kernel))
	defer f.Close()
	var size uint64
	for _, segment := range f.Progs {
		if segment.Type == elf.PT_LOAD {
			size += segment.Filesz
		}
	}
	return float64(size) / mib
}
