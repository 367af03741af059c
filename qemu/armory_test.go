package qemu_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/disk/bootarea"
	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// These tests are of armory.Machine on the rig in board/imx6/internal/rig, whose /dev/rig brings faults about.

func onArmory(t *testing.T) {
	vm.OnlyOn(t, emulator.Armory, "it needs TamaGo, and the rig's faults")
	t.Parallel()
}

func imageTool(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(vm.Tool(t, "cmd/image"), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("image %s: %v\n%s", args[0], err, out)
	}
	return string(out)
}

func expectAll(t *testing.T, text string, want ...string) {
	t.Helper()
	for _, w := range want {
		if !strings.Contains(text, w) {
			t.Errorf("there is no %q in:\n%s", w, text)
		}
	}
}

// awaitRig reads /dev/rig until it has want.
func awaitRig(t *testing.T, m *vm.Machine, want string) {
	t.Helper()
	for start := time.Now(); !strings.Contains(m.Run(t, "cat /dev/rig"), want); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > emulator.Patience {
			t.Fatalf("/dev/rig never has %q", want)
		}
	}
}

// awaitLog waits until the card's boot log has want.
func awaitLog(t *testing.T, card *vm.Disk, want string) {
	t.Helper()
	for start := time.Now(); !bytes.Contains(beforeStore(t, card), []byte(want)); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > emulator.Patience {
			t.Fatalf("the boot log never has %q", want)
		}
	}
}

// ownedStoreAt is where the store begins on a vm.OwnedDisk.
const ownedStoreAt = 4 << 20

func beforeStore(t *testing.T, card *vm.Disk) []byte {
	t.Helper()
	f, err := os.Open(card.Path)
	noError(t, err)
	defer f.Close()
	data := make([]byte, ownedStoreAt)
	_, err = io.ReadFull(f, data)
	noError(t, err)
	return data
}

func overwrite(t *testing.T, card *vm.Disk, data []byte, offset int64) {
	t.Helper()
	f, err := os.OpenFile(card.Path, os.O_WRONLY, 0)
	noError(t, err)
	_, err = f.WriteAt(data, offset)
	noError(t, err, f.Close())
}

// unloggedDisk is a disk as the first release laid it out, with rubbish where the boot area would be.
func unloggedDisk(t *testing.T) *vm.Disk {
	card := vm.OwnedDisk(t)
	overwrite(t, card, seededBytes(4, bootarea.Size), ownedStoreAt-bootarea.Size)
	return card
}

func TestArmoryStartsItsChip(t *testing.T) {
	onArmory(t)
	m := vm.Boot(t, vm.Config{RigOptions: []string{"ull", "bad-start"}})
	expectAll(t, m.Console.Log(), "i.MX6ULL at 900 MHz", "the store is on the microSD")
	// The low-power control register starts as 0x79. The card's first detection failed.
	expectAll(t, m.Run(t, "cat /dev/rig"), "clpcr 0x58\n", "resets 2\n", "blue false\n")

	said, _ := m.Try(t, "echo nil >/dev/rig")
	expectAll(t, said, "nil pointer dereference")

	// There is no USB host, so the white LED blinks until the owner takes it.
	awaitRig(t, m, "white true")
	awaitRig(t, m, "white false")
	expectAll(t, m.Run(t, "echo on >/dev/ledwhite; echo on >/dev/ledblue; cat /dev/rig"), "white true\nblue true\n")
}

// The guest's clock skips its idle time, so an hour on a charger takes seconds.
func TestArmoryAlternatesItsDriversWithNoHost(t *testing.T) {
	onArmory(t)
	m := vm.Boot(t, vm.Config{Extra: []string{"-icount", "shift=1,sleep=off"}})
	m.Run(t, "sleep 3600")
	if status := m.Run(t, "cat /dev/usb"); !regexp.MustCompile(`restarts \d{3}`).MatchString(status) {
		t.Errorf("/dev/usb has:\n%s", status)
	}
	if log := m.Console.Log(); strings.Count(log, "usb: trying ecm") != 1 || strings.Contains(log, "panic") {
		t.Error("the console should tell of one turn of ECM, and of no panic")
	}
}

func TestArmoryRecoversFromCardFaults(t *testing.T) {
	onArmory(t)
	// With no log, each fault falls on a write of the store's.
	m := vm.Boot(t, vm.Config{Disk: unloggedDisk(t)})
	before := beforeStore(t, m.Config.Disk)
	faults := []struct{ name, resets string }{{"bad-checksum", "resets 1\n"}, {"bad-program", "resets 1\n"}, {"confused", "resets 2\n"}}
	store := m.Attach(t, "/store")
	for i, fault := range faults {
		m.Run(t, "echo "+fault.name+" >/dev/rig")
		noError(t, store.WriteFile(fault.name, seededBytes(byte(i), 300_000)), store.Sync(fault.name))
		expectAll(t, m.Run(t, "cat /dev/rig"), fault.resets, `fault ""`)
	}
	m.Run(t, "echo pulled >/dev/rig")
	if store.WriteFile("lost", []byte("x")) == nil && store.Sync("lost") == nil {
		t.Error("a file was synced to a card that is not there")
	}
	m.Expect(t, "read-only: .*the card does not answer")

	m.Kill()
	imageTool(t, "check", m.Config.Disk.Path)
	store = vm.Boot(t, m.Config).Attach(t, "/store")
	for i, fault := range faults {
		expectContents(t, store, fault.name, seededBytes(byte(i), 300_000))
	}
	if !bytes.Equal(beforeStore(t, m.Config.Disk), before) {
		t.Error("a card with no boot area was written outside its store")
	}
}

// With -icount the guest's clock counts its instructions, so it is as slow as a board whatever the host.
func TestArmoryWritesItsCardBesideABusyTask(t *testing.T) {
	onArmory(t)
	m := vm.Boot(t, vm.Config{Disk: unloggedDisk(t), Extra: []string{"-icount", "shift=1"}})
	m.Run(t, "{ sum /dev/zero & }")
	t.Log(m.Run(t, "date +%s; head -c 2097152 /dev/random >/store/big; sync; date +%s"))
	expectAll(t, m.Run(t, "cat /dev/rig"), "resets 1\n")
	// TamaGo's driver starts a card, with its own hasty waits.
	m.Run(t, "echo confused >/dev/rig; echo kept >/store/small; sync")
	want := m.Run(t, "sum /store/big; cat /store/small")
	m = m.PowerCycle(t)
	expectAll(t, m.Run(t, "sum /store/big; cat /store/small"), want, "kept\n")
}

func TestArmoryLeavesItsPanicsOnTheCard(t *testing.T) {
	onArmory(t)
	m := vm.Boot(t, vm.Config{})
	card := m.Config.Disk
	m.Run(t, "echo passphrase sesame >/dev/storectl; echo kept >/store/file; sync")
	m.Run(t, "user add sesame "+authorizedKey(card.Owner))
	if _, err := m.Login(t, "sesame", card.Owner); err != nil {
		t.Fatal(err)
	}
	m.Type(t, "echo panic sesame >/dev/rig\r")
	m.Expect(t, `panic: sesame 6210279\n(?s:.*)0x5ec2e7`) // the console has it all

	// The second panic finds the card in the middle of a write. The third makes a loop, so the machine stays down.
	m.Expect(t, `Kyu .* on armory`)
	m.Expect(t, vm.Settled)
	m.Type(t, "echo panic-in-write >/dev/rig; echo x >/store/torn; sync\r")
	m.Expect(t, `panic: in a write`)
	m.Expect(t, `Kyu .* on armory`)
	m.Expect(t, vm.Settled)
	m.Type(t, "echo panic again >/dev/rig\r")
	m.Expect(t, `panic: again`)
	if _, err := m.Console.Expect(`Kyu .* on armory`, 10*time.Second); err == nil {
		t.Error("the machine starts again after three early panics")
	}

	m = m.PowerCycle(t)
	expectContents(t, m.Attach(t, "/store"), "file", []byte("kept\n"))
	m.Kill()
	imageTool(t, "check", card.Path)
	report := imageTool(t, "inspect", card.Path)
	boots := strings.Split(report, "\nboot ")
	if len(boots) != 1+4 {
		t.Fatalf("there are not four boots in:\n%s", report)
	}
	for i, log := range boots[1:4] {
		expectAll(t, log, fmt.Sprint(i+1, "\n"), "the store is on the microSD", "login: host key", "main.crash\n", "rig/control.go:", "the kernel has stopped")
	}
	for _, secret := range []string{"sesame", "6210279", "5ec2e7"} {
		if strings.Contains(report, secret) {
			t.Errorf("the card has %q:\n%s", secret, report)
		}
	}
}

func TestArmoryShowsThatItHasNoStore(t *testing.T) {
	onArmory(t)
	t.Run("no card", func(t *testing.T) {
		t.Parallel()
		m := vm.Boot(t, vm.Config{NoDisk: true})
		expectAll(t, m.Console.Log(), "microSD: no card")
		awaitRig(t, m, "blue true")
	})
	t.Run("another system's card", func(t *testing.T) {
		t.Parallel()
		card := vm.BlankDisk(t, ownedStoreAt)
		noise := seededBytes(5, ownedStoreAt)
		overwrite(t, card, noise, 0)
		m := vm.Boot(t, vm.Config{Disk: card})
		expectAll(t, m.Console.Log(), "neither blank nor a Kyu store")
		awaitRig(t, m, "blue true")
		m.Type(t, "halt\r")
		noError(t, m.Wait())
		if !bytes.Equal(beforeStore(t, card), noise) {
			t.Error("the card was changed")
		}
	})
	t.Run("a ruined store", func(t *testing.T) {
		t.Parallel()
		card := vm.OwnedDisk(t, "-size", "12M")
		overwrite(t, card, seededBytes(6, 8<<20), ownedStoreAt)
		m := vm.Boot(t, vm.Config{Disk: card})
		awaitRig(t, m, "blue true")
		awaitLog(t, card, "neither blank nor a Kyu store")
	})
}
