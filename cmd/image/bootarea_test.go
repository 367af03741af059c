package main

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/internal/disk/bootarea"
	"github.com/kyu-os/kyu/internal/disk/partition"
)

// leaveLog writes a log to a card as a board would.
func leaveLog(t *testing.T, card, text string) {
	t.Helper()
	c := &faultyCard{data: bytesOf(t, card), writesLeft: 1}
	area, err := bootarea.Find(c)
	if err != nil {
		t.Fatal(err)
	}
	c.WriteAt(area.Encode(make([]byte, bootarea.MaxEncoded), bootarea.Log{Boot: 1, Text: []byte(text)}, 0))
	if err := os.WriteFile(card, c.data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestUSBSettingAndLogsOutliveAnUpgrade(t *testing.T) {
	card := scratchFile(t, "card", make([]byte, testCardSize))
	flash := []string{"flash", "-yes", "-no-passphrase", "-kernel", testIMX(t, testWrite, testPayload(5000), 8), card}
	invoke(t, "", 2, "ncm, ecm or auto", append(flash, "-usb", "rndis")...)
	invoke(t, "", 0, "", append(flash, "-usb", "ecm")...)
	invoke(t, "", 0, "usb        ecm\nboot log   empty", "inspect", card)

	leaveLog(t, card, "hello\n\x1b]0;title\a\r\x9b\nstore      1 MiB")
	invoke(t, "", 0, "", flash...)
	const log = "\nboot 1\n  hello\n  \ufffd]0;title\ufffd\ufffd\ufffd\n  store      1 MiB\n"
	invoke(t, "", 0, "usb        ecm\n"+log, "inspect", card)
	invoke(t, "", 0, "", append(flash, "-usb", "ncm")...)
	invoke(t, "", 0, "usb        ncm\n"+log, "inspect", card)

	invoke(t, "", 0, "", append(flash, "-erase")...)
	invoke(t, "", 0, "usb        auto\nboot log   empty", "inspect", card)
}

func TestUpgradeGivesOnlyKyusOwnLayoutABootArea(t *testing.T) {
	kernel := testIMX(t, testWrite, testPayload(5000), 8)
	card := scratchFile(t, "card", make([]byte, testCardSize))
	invoke(t, "", 0, "", "flash", "-yes", "-no-passphrase", "-kernel", kernel, card)
	want := bytesOf(t, card)

	// The first release left these bytes as it found them.
	released := bytes.Clone(want)
	copy(released[kernelRoom-bootarea.Size:kernelRoom], bytes.Repeat([]byte("old."), bootarea.Size/4))
	card = scratchFile(t, "released", released)
	invoke(t, "", 0, "boot log   none", "inspect", card)
	invoke(t, "", 0, "the store kept", "flash", "-yes", "-no-passphrase", "-kernel", kernel, card)
	if !bytes.Equal(bytesOf(t, card), want) {
		t.Error("the card is not as a new one")
	}

	table, err := partition.Table{
		{Type: partition.StoreType, Start: kernelRoom, Size: 2 * storeAlignment},
		{Type: 0x83, Start: 16 << 20, Size: 16 << 20},
	}.Sector()
	if err != nil {
		t.Fatal(err)
	}
	shared := slices.Concat(table, released[len(table):])
	card = scratchFile(t, "shared", shared)
	refused(t, card, "", "not as Kyu lays them out", "flash", "-yes", "-no-passphrase", "-usb", "ecm", "-kernel", kernel, card)
	invoke(t, "", 0, "no boot log", "flash", "-yes", "-no-passphrase", "-kernel", kernel, card)
	if !bytes.Equal(bytesOf(t, card), shared) {
		t.Error("another partition was written")
	}
}

func TestLargestKernelTakesTheBootArea(t *testing.T) {
	small := testIMX(t, testWrite, testPayload(5000), 8)
	largest := testIMX(t, testWrite, make([]byte, imx.MaxSize-imx.Offset-imx.HeaderSize), 8)
	card := scratchFile(t, "card", make([]byte, testCardSize))
	invoke(t, "", 0, "", "flash", "-yes", "-no-passphrase", "-usb", "ecm", "-kernel", small, card)
	refused(t, card, "", "leaves no room", "flash", "-yes", "-no-passphrase", "-usb", "ecm", "-kernel", largest, card)
	invoke(t, "", 0, "no boot log", "flash", "-yes", "-no-passphrase", "-kernel", largest, card)
	out := invoke(t, "", 0, "boot log   none", "inspect", card)
	if !strings.Contains(out, "store      8 MiB") || !bytes.HasPrefix(bytesOf(t, card)[imx.Offset:], bytesOf(t, largest)) {
		t.Errorf("the kernel or the store is damaged:\n%s", out)
	}
	invoke(t, "", 0, "", "flash", "-yes", "-no-passphrase", "-kernel", small, card)
	invoke(t, "", 0, "usb        auto\nboot log   empty", "inspect", card)
}
