package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/testkit"
)

// changeDisk opens the disk at path for change.
func changeDisk(t *testing.T, path string, change func(*filedisk.Disk) error) {
	t.Helper()
	d, err := filedisk.Open(path)
	testkit.Must(t, err)
	defer d.Close()
	testkit.Must(t, change(d))
}

func TestGrow(t *testing.T) {
	disk := filepath.Join(t.TempDir(), "disk")
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", disk, "-size", "12M")
	invoke(t, "", 0, "has 8 MiB, and there is no unused room", "grow", disk)
	refused(t, disk, "", "cannot be cut", "grow", "-size", "8M", disk)

	testkit.Must(t, os.Truncate(disk, 22<<20))
	invoke(t, "", 0, "store      8 MiB\nfeatures   quotas\nunused     8 MiB after the partition", "inspect", disk)
	changeDisk(t, disk, func(d *filedisk.Disk) error { return partition.Grow(d) })
	invoke(t, "", 0, "store      8 MiB\nfeatures   quotas\nunused     8 MiB, which the store grows into", "inspect", disk)
	invoke(t, "", 0, "from 8 MiB to 1020 MiB", "grow", "-size", "1G", disk)
	invoke(t, "", 0, "store      1020 MiB\nfeatures   quotas\nusb", "inspect", disk)
	invoke(t, "", 0, "the store is sound", "check", disk)

	other := scratchFile(t, "other", make([]byte, 4<<20))
	refused(t, other, "", "holds no Kyu store", "grow", "-size", "8M", other)
}

func TestGrowSparesTheRestOfTheTable(t *testing.T) {
	disk := filepath.Join(t.TempDir(), "disk")
	invoke(t, "", 0, "", "disk", "-no-passphrase", "-o", disk, "-size", "12M")
	testkit.Must(t, os.Truncate(disk, 32<<20))
	table := partition.Table{{Type: 0x0c, Start: 21 << 20, Size: 4 << 20}, {Type: partition.StoreType, Start: 4 << 20, Size: 8 << 20}}
	sector, err := table.Sector()
	testkit.Must(t, err)
	copy(sector, "boot code")
	changeDisk(t, disk, func(d *filedisk.Disk) error { return writeDurably(d, sector, 0) })
	invoke(t, "", 0, "from 8 MiB to 16 MiB", "grow", disk)
	if firstEntryEnds := 446 + 16; !bytes.HasPrefix(bytesOf(t, disk), sector[:firstEntryEnds]) {
		t.Error("more of the first sector changed than the store's entry")
	}
}
