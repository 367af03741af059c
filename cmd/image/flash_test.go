package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/commit"
)

const testCardSize = kernelRoom + 2*storeAlignment

func testOwner(t *testing.T) string {
	key := filepath.Join(t.TempDir(), "key")
	if err := makeKey(key); err != nil {
		t.Fatal(err)
	}
	return key + ".pub"
}

// refused runs a command that must fail and leave file as it was.
func refused(t *testing.T, file, input, want string, args ...string) {
	t.Helper()
	before := bytesOf(t, file)
	invoke(t, input, 1, want, args...)
	if !bytes.Equal(bytesOf(t, file), before) {
		t.Fatalf("image %s changed the disk", strings.Join(args, " "))
	}
}

func TestDisk(t *testing.T) {
	disk := filepath.Join(t.TempDir(), "disk")
	invoke(t, "", 1, "it needs 8 MiB", "disk", "-o", disk, "-size", "7M")
	invoke(t, "", 1, "no such file", "disk", "-o", disk, "-owner", disk+".pub")
	if left, _ := os.ReadDir(filepath.Dir(disk)); len(left) > 0 {
		t.Fatalf("a failure left %v", left)
	}
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", disk, "-size", "13M", "-owner", testOwner(t))
	invoke(t, "", 0, "1: type 0x6b, 8 MiB at byte 4194304\nkernel     none\nstore      8 MiB\n", "inspect", disk)
	refused(t, disk, "", "not blank", "disk", "-o", disk)
	refused(t, disk, "", "no such file", "disk", "-o", disk, "-erase", "-owner", disk+".pub")

	running, err := filedisk.Open(disk)
	if err != nil {
		t.Fatal(err)
	}
	refused(t, disk, "", "in use", "disk", "-o", disk, "-erase")
	running.Close()

	kernel := testIMX(t, testWrite, testPayload(5000), 8)
	refused(t, disk, "", "it needs 36 MiB", "disk", "-o", disk, "-erase", "-size", "32M", "-kernel", kernel)
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", disk, "-erase", "-size", "40M", "-kernel", kernel)
	invoke(t, "", 0, "8 MiB at byte 33554432\nkernel     8192 bytes\n", "inspect", disk)
	if !bytes.HasPrefix(bytesOf(t, disk)[1024:], bytesOf(t, kernel)) {
		t.Error("the kernel is not at byte 1024")
	}

	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink("absent/disk", link); err != nil {
		t.Fatal(err)
	}
	invoke(t, "", 1, "is its drive mounted", "disk", "-no-passphrase", "-o", link)

	note := scratchFile(t, "note", []byte("shorter than a sector"))
	refused(t, note, "", "not blank", "disk", "-o", note)
	invoke(t, "", 1, "holds no store", "inspect", note)
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", scratchFile(t, "blank", make([]byte, 4096)))
}

func TestFlashThenUpgrade(t *testing.T) {
	card, owner := scratchFile(t, "card", bytes.Repeat([]byte("old rubbish....."), testCardSize/16)), testOwner(t)
	first, second := testIMX(t, testWrite, testPayload(5000), 8), testIMX(t, testWrite, testPayload(3<<20), 8)
	for _, answer := range []string{"", "\n", "no\n"} {
		refused(t, card, answer, "nothing was written", "flash", "-no-passphrase", "-kernel", first, card)
	}
	refused(t, card, "", "not an i.MX boot image", "flash", "-yes", "-kernel", owner, card)
	refused(t, card, "", "private key", "flash", "-yes", "-kernel", first, "-owner", strings.TrimSuffix(owner, ".pub"), card)
	invoke(t, "yes\r\n", 0, "EVERYTHING on it will be lost", "flash", card, "-no-passphrase", "-kernel", first, "-owner", owner)
	invoke(t, "", 0, "store      8 MiB", "inspect", card)
	before := bytesOf(t, card)

	refused(t, card, "", "has a store already", "flash", "-yes", "-kernel", second, "-unclaimed", card)
	out := invoke(t, "", 0, "the store kept", "flash", "-yes", "-kernel", second, card)
	if !strings.Contains(out, "writing  33%") || !strings.Contains(out, "verifying 100%") {
		t.Errorf("no progress was shown:\n%s", out)
	}
	copy(before[1024:], bytesOf(t, second))
	if !bytes.Equal(bytesOf(t, card), before) {
		t.Error("an upgrade did not write exactly the kernel")
	}

	invoke(t, "y\n", 0, "its Kyu store too", "flash", "-erase", "-unclaimed", "-kernel", second, card)
	if bytes.Equal(bytesOf(t, card)[kernelRoom:], before[kernelRoom:]) {
		t.Error("-erase kept the store")
	}
}

func TestFlashSparesEveryStore(t *testing.T) {
	kernel := testIMX(t, testWrite, testPayload(4<<20), 8)
	disk := filepath.Join(t.TempDir(), "disk")
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", disk, "-size", "40M")
	whole := bytesOf(t, disk)
	for _, c := range []struct {
		want string
		data []byte
	}{
		{"does not fit before partition 1", whole},
		{"the disk has only", whole[:36<<20]},
		{"outside any Kyu partition", whole[storeAlignment:]},
		{"outside any Kyu partition", append(make([]byte, 512), whole[512:]...)},
		{"outside any Kyu partition", retabled(t, whole, storeAlignment)},
		{"outside any Kyu partition", retabled(t, whole, kernelRoom)},
		{"outside any Kyu partition", retabled(t, whole, 1<<20)},
	} {
		card := scratchFile(t, "card", c.data)
		refused(t, card, "", c.want, "flash", "-yes", "-kernel", kernel, card)
	}
}

// retabled moves a disk's store to storeAt, under a table that another system has written.
func retabled(t *testing.T, disk []byte, storeAt int) []byte {
	table, err := partition.Table{{Type: 0x0c, Start: 1 << 20, Size: 8 << 20}}.Sector()
	if err != nil {
		t.Fatal(err)
	}
	return slices.Concat(table, make([]byte, storeAt-len(table)), disk[storeAlignment:])
}

// The table shares a page of flash with the kernel's header, so a card pulled out in an upgrade may lose it.
func TestFlashMendsALostTable(t *testing.T) {
	kernel := testIMX(t, testWrite, testPayload(5000), 8)
	card := scratchFile(t, "card", make([]byte, testCardSize))
	invoke(t, "", 0, "", "flash", "-yes", "-no-passphrase", "-kernel", kernel, card)
	whole := bytesOf(t, card)
	card = scratchFile(t, "torn", append(bytes.Repeat([]byte{0xff}, 4096), whole[4096:]...))
	refused(t, card, "", "has a store already", "flash", "-yes", "-kernel", kernel, "-unclaimed", card)
	invoke(t, "", 0, "the store kept", "flash", "-yes", "-kernel", kernel, card)
	if !bytes.Equal(bytesOf(t, card), whole) {
		t.Error("the card is not as it was")
	}
}

func TestFlashRefusesADiskLargerThanAnyCard(t *testing.T) {
	c := hugeCard{&faultyCard{}}
	if err := flashFake(c, make([]byte, 8192)); err == nil || !strings.Contains(err.Error(), "right disk") {
		t.Error(err)
	}
}

// A hugeCard is 1 TiB of zeros that takes no write.
type hugeCard struct{ *faultyCard }

func (hugeCard) Size() int64 { return 1 << 40 }

func (hugeCard) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

// A faultyCard is memory that drops writes to one sector, or is pulled out after some writes.
type faultyCard struct {
	data       []byte
	deadSector int64
	writesLeft int
}

func (c *faultyCard) ReadAt(p []byte, off int64) (int, error) { return copy(p, c.data[off:]), nil }
func (c *faultyCard) Size() int64                             { return int64(len(c.data)) }
func (c *faultyCard) Flush() error                            { return nil }

func (c *faultyCard) WriteAt(p []byte, off int64) (int, error) {
	c.writesLeft--
	if c.writesLeft < 0 {
		return 0, errors.New("no medium")
	}
	return copy(c.data[off:], p), nil
}

// Uncache is when the loss shows.
func (c *faultyCard) Uncache() error {
	if c.deadSector >= 0 {
		clear(c.data[c.deadSector*512:][:512])
	}
	return nil
}

func flashFake(c card, kernel []byte) error {
	return flashing{contents: contents{kernel: kernel, noPassphrase: true}, yes: true}.run(stdio{out: io.Discard, err: io.Discard}, c)
}

func TestFlashFindsLostSectors(t *testing.T) {
	kernel := bytesOf(t, testIMX(t, testWrite, testPayload(8192), 8))
	for _, sector := range []int64{0, 2, 23, kernelRoom / 512} {
		c := &faultyCard{data: make([]byte, testCardSize), deadSector: sector, writesLeft: 1000}
		if err := flashFake(c, kernel); err == nil || !strings.Contains(err.Error(), "faulty") {
			t.Errorf("with sector %d lost: %v", sector, err)
		}
	}
}

func TestInterruptedUpgradeNeverLeavesHalfAKernel(t *testing.T) {
	old, next := bytesOf(t, testIMX(t, testWrite, testPayload(2<<20), 8)), bytesOf(t, testIMX(t, testWrite, testPayload(2<<20+1), 8))
	c := &faultyCard{data: make([]byte, testCardSize), deadSector: -1}
	for writes := 0; ; writes++ {
		c.writesLeft = 1000
		if flashFake(c, old) != nil {
			t.Fatal("the card cannot be flashed again")
		}
		c.writesLeft = writes
		err := flashFake(c, next)
		image := c.data[imx.Offset:]
		if _, bad := imx.Decode(image); bad == nil && !bytes.HasPrefix(image, old) && !bytes.HasPrefix(image, next) {
			t.Fatalf("after %d writes the ROM would run a mixture", writes)
		}
		if store, err := partition.Store(c); err != nil || !commit.Holds(store) {
			t.Fatalf("after %d writes the store is gone: %v", writes, err)
		}
		if err == nil {
			return
		}
	}
}
