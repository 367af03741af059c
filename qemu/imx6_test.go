package qemu_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit/imxtest"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// tamagoBuild returns one of the files that "make test-tamago" has built.
func tamagoBuild(t *testing.T, name string) string {
	vm.OnlyOn(t, emulator.EVK, "it needs TamaGo")
	t.Parallel()
	return filepath.Join(vm.Root(t), "build", name)
}

// flashedCard returns a disk to which "image flash" has written a boot image and a store.
func flashedCard(t *testing.T, image string) *vm.Disk {
	card := vm.BlankDisk(t, 128<<20)
	card.Owner = vm.NewKey(t)
	vm.Exec(t, exec.Command(vm.Tool(t, "cmd/image"), "flash", "-yes", "-kernel", image, "-no-passphrase", "-owner", card.Owner.File+".pub", card.Path))
	return card
}

// loadAsROM returns a kernel for QEMU that is the card's start, at the addresses that the header on the card gives.
// The RAM after it holds rubbish, as it does at power-on.
func loadAsROM(t *testing.T, card *vm.Disk) string {
	data, err := os.ReadFile(card.Path)
	if err != nil {
		t.Fatal(err)
	}
	word := func(off uint32) uint32 { return binary.LittleEndian.Uint32(data[off:]) }
	const table = 1024
	entry, bootData := word(table+4), table+word(table+16)-word(table+20)
	start, size := word(bootData), word(bootData+4)
	memory := slices.Concat(data[:size], bytes.Repeat([]byte{0xa5}, 48<<20))
	kernel := filepath.Join(t.TempDir(), "rom.elf")
	if err := os.WriteFile(kernel, imxtest.ELF(entry, imxtest.Section{Addr: start, Data: memory}), 0o600); err != nil {
		t.Fatal(err)
	}
	return kernel
}

func storeAndFetch(t *testing.T, fsys *vm.FS) []byte {
	t.Helper()
	data := bytes.Repeat([]byte("over the cable\n"), 40_000)
	if err := fsys.WriteFile("store/file", data); err != nil {
		t.Fatal(err)
	}
	if err := fsys.Sync("store/file"); err != nil {
		t.Fatal(err)
	}
	fetch(t, fsys, data)
	return data
}

func fetch(t *testing.T, fsys *vm.FS, want []byte) {
	t.Helper()
	if got, err := fsys.ReadFile("store/file"); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read back %d of %d bytes: %v", len(got), len(want), err)
	}
}

func TestFlashedCardBootsAndUpgrades(t *testing.T) {
	image := tamagoBuild(t, "evk.imx")
	card := flashedCard(t, image)
	m := vm.Boot(t, vm.Config{Kernel: loadAsROM(t, card), Disk: card})
	if !strings.Contains(m.Console.Log(), "guess") {
		t.Error("the console does not warn of the emulator's weak randomness")
	}
	data := storeAndFetch(t, m.Attach(t, ""))
	m.Kill()
	vm.Exec(t, exec.Command(vm.Tool(t, "cmd/image"), "flash", "-yes", "-kernel", image, card.Path))
	fetch(t, vm.Boot(t, vm.Config{Kernel: loadAsROM(t, card), Disk: card}).Attach(t, ""), data)
}

// The armory's own images run as far as QEMU has its hardware: console, LEDs and RAM.
func TestArmoryImagesBoot(t *testing.T) {
	for name, memory := range map[string]int{"armory.imx": 512, "armory-1g.imx": 1024} {
		t.Run(name, func(t *testing.T) {
			image := tamagoBuild(t, name)
			// Its console is the second port.
			m := vm.PowerOn(t, vm.Config{Kernel: loadAsROM(t, flashedCard(t, image)), NoDisk: true, Memory: memory, Extra: []string{"-serial", "null"}})
			m.Expect(t, vm.Prompt)
			if got := m.Run(t, "cat /dev/ledwhite /dev/ledblue; echo on >/dev/ledblue; cat /dev/ledblue"); got != "on\noff\non\n" {
				t.Errorf("the LEDs say %q", got)
			}
			if out, status := m.Try(t, "echo dim >/dev/ledblue"); status == 0 || !strings.Contains(out, "on or off") {
				t.Errorf("an LED took a word that it does not know: %q", out)
			}
		})
	}
}

func TestEVKSleepsAndReboots(t *testing.T) {
	const withoutOption = 128 // the MiB that QEMU gives the board if it has no -m
	m := vm.Boot(t, vm.Config{Kernel: tamagoBuild(t, "evk.elf"), Memory: withoutOption})
	m.Type(t, "echo kept >/store/file; reboot\r")
	m.Expect(t, `Kyu .* on evk`)
	m.Expect(t, vm.Prompt)
	fetch(t, m.Attach(t, ""), []byte("kept\n"))

	// Work left over from booting may take a while on a busy host.
	var load float64
	for range 20 {
		var err error
		if load, err = m.Load(time.Second); err != nil {
			t.Skipf("cannot measure QEMU: %v", err)
		}
		if load < 0.03 {
			return
		}
	}
	t.Errorf("an idle machine uses %.0f%% of a core", 100*load)
}
