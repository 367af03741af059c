package qemu_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// probePattern returns what the probe writes to its disk.
func probePattern(n int) []byte {
	p := make([]byte, n)
	rand.NewChaCha8([32]byte{}).Read(p)
	return p
}

func (p *probe) checkEcho(size int) {
	p.t.Helper()
	conn := p.dial()
	defer conn.Close()
	if err := askEcho(conn, size); err != nil {
		p.t.Errorf("%d bytes did not come back as sent: %v", size, err)
	}
}

// checkDisk has the probe write and read back, and looks in the file.
func (p *probe) checkDisk(path string, offset int64, size int) {
	p.t.Helper()
	want, got := probePattern(size), make([]byte, size)
	p.wantIn(p.run("write %d %d", offset, size), fmt.Sprint(size, " <nil> <nil>"))
	p.wantIn(p.run("read %d %d", offset, size), fmt.Sprintf("%d <nil> %x", size, sha256.Sum256(want)))
	f, err := os.Open(path)
	if err != nil {
		p.t.Fatal(err)
	}
	defer f.Close()
	if _, err := f.ReadAt(got, offset); err != nil || !bytes.Equal(got, want) {
		p.t.Errorf("the file lacks the %d bytes written at %d: %v", size, offset, err)
	}
}

func TestVirtDevicesInAnyOrderOrMissing(t *testing.T) {
	t.Parallel()
	const nic, blk, rng = emulator.Net, emulator.Block, emulator.Entropy
	for _, devices := range [][]emulator.Device{
		{nic, blk, rng}, {blk, rng, nic}, {rng, nic, blk}, {blk, rng}, {rng, nic}, {blk, nic}, {},
	} {
		t.Run(fmt.Sprint(devices), func(t *testing.T) {
			t.Parallel()
			disk := vm.BlankDisk(t, 1<<20).Path
			p := bootProbe(t, emulator.Config{Devices: devices, Disk: disk})
			for _, d := range []emulator.Device{nic, blk, rng} {
				if strings.Contains(p.notices, "there is no virtio-"+string(d)) == slices.Contains(devices, d) {
					t.Errorf("the notices are wrong about %s: %q", d, p.notices)
				}
			}
			if p.link != slices.Contains(devices, nic) || p.disk != slices.Contains(devices, blk) {
				t.Fatalf("link is %t and disk is %t", p.link, p.disk)
			}
			if p.link {
				p.checkEcho(3000)
			}
			if p.disk {
				p.checkDisk(disk, 512, 1024)
			}
			if log := p.dieOf("halt"); strings.Contains(log, "bare:") {
				t.Errorf("halting printed %q", log)
			}
		})
	}
}

func TestVirtNamesLegacyDevices(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{Disk: vm.BlankDisk(t, 1<<20).Path, Extra: []string{"-global", "virtio-mmio.force-legacy=true"}})
	for _, d := range []string{"net", "blk", "rng"} {
		p.wantIn(p.notices, "virtio-"+d+"-device: it is legacy virtio; start QEMU with -global virtio-mmio.force-legacy=false")
	}
}

func TestVirtDisk(t *testing.T) {
	t.Parallel()
	const size = int64(5 << 30)
	disk := vm.BlankDisk(t, size).Path
	p := bootProbe(t, emulator.Config{Disk: disk})
	p.checkDisk(disk, 0, 0)
	p.checkDisk(disk, 4<<30-1024, 4<<20+512) // across 32 bits, in two requests
	p.checkDisk(disk, size-512, 512)
	p.run("parallel")
	for _, bad := range [][2]int64{{size, 512}, {size - 512, 1024}, {-512, 512}, {1, 512}, {0, 100}} {
		if got := p.run("write %d %d", bad[0], bad[1]); !strings.HasPrefix(got, "0 ") || strings.HasPrefix(got, "0 <nil>") {
			t.Errorf("a write of %d bytes at %d gives %s", bad[1], bad[0], got)
		}
	}
}

func TestVirtDiskFaults(t *testing.T) {
	t.Parallel()
	boot := func(t *testing.T, drive, device string) *probe {
		return bootProbe(t, emulator.Config{Devices: []emulator.Device{emulator.Entropy}, Extra: []string{
			"-drive", "if=none,id=d,format=raw,werror=report," + drive, "-device", "virtio-blk-device,drive=d" + device,
		}})
	}
	t.Run("read-only", func(t *testing.T) {
		p := boot(t, "readonly=on,file="+vm.BlankDisk(t, 1<<20).Path, "")
		p.wantIn(p.notices, "the disk is read-only")
		p.wantIn(p.run("write 0 512"), "0 the disk is read-only <nil>")
		p.wantIn(p.run("read 0 512"), "512 <nil>")
	})
	t.Run("large sectors", func(t *testing.T) {
		p := boot(t, "file="+vm.BlankDisk(t, 1<<20).Path, ",logical_block_size=4096,physical_block_size=4096")
		p.wantIn(p.notices, "no disk", "sectors are of 4096 bytes")
	})
	t.Run("errors", func(t *testing.T) {
		var rules string
		for _, event := range []string{"read_aio", "write_aio", "flush_to_disk"} {
			kind, _, _ := strings.Cut(event, "_")
			rules += fmt.Sprintf("[inject-error]\nevent = %q\niotype = %q\n", event, kind)
			if kind != "flush" {
				rules += "sector = \"8\"\n"
			}
		}
		file := filepath.Join(t.TempDir(), "rules")
		if err := os.WriteFile(file, []byte(rules), 0o666); err != nil {
			t.Fatal(err)
		}
		p := boot(t, "file=blkdebug:"+file+":"+vm.BlankDisk(t, 1<<20).Path, "")
		p.wantIn(p.run("read 4096 512"), "0 cannot read 512 bytes at 4096: the disk reports an I/O error")
		p.wantIn(p.run("write 4096 512"), "0 cannot write 512 bytes at 4096")
		p.wantIn(p.run("write 0 512"), "512 <nil> cannot flush")
		p.wantIn(p.run("read 0 512"), "512 <nil>")
	})
}

func TestVirtConsoleLosesNothing(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	if line := fmt.Sprintf("%x", probePattern(2000)); p.run("echo %s", line) != line {
		t.Error("a long line came back changed")
	}
}

// TestVirtNetworkUnderLoad has more frames in flight than the rings hold, on the smallest machine,
// beside connections whose buffers are full both ways.
func TestVirtNetworkUnderLoad(t *testing.T) {
	t.Parallel()
	const stalled, busy = 100, 8
	p := bootProbe(t, emulator.Config{Memory: 128})
	var held int
	p.scan(p.run("stall %d", stalled), "%d", &held)
	if held > p.memory/2 {
		t.Errorf("%d stalled connections hold %d MiB of %d", stalled, held, p.memory)
	}
	var wg sync.WaitGroup
	for range busy {
		conn := p.dial()
		// QEMU listens with a backlog of one, so wait until it has taken this connection.
		if err := askEcho(conn, 8); err != nil {
			t.Fatal(err)
		}
		wg.Go(func() {
			if err := askEcho(conn, 512<<10); err != nil {
				t.Errorf("a message did not come back as sent: %v", err)
			}
		})
	}
	wg.Wait()
	p.run("fill 4")
}
