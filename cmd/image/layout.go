package main

import (
	"flag"
	"fmt"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/bootarea"
	"github.com/kyu-os/kyu/internal/disk/partition"
)

const (
	storeAlignment = partition.Alignment
	// kernelRoom is what precedes the store on a disk that boots: any later kernel will fit.
	kernelRoom = imx.MaxSize

	transferSize = 1 << 20
)

// contents is what goes on a new disk.
type contents struct {
	kernel                       []byte // a .imx, or nil
	ownerKeyFile, passphraseFile string
	noPassphrase, unclaimed      bool
	usb                          *bootarea.USB // nil unless -usb was given
}

func (c *contents) declareFlags(flags *flag.FlagSet) {
	flags.StringVar(&c.ownerKeyFile, "owner", "", "let the SSH public key in `FILE` log in as the owner")
	flags.StringVar(&c.passphraseFile, "passphrase-file", "", "lock a new store with the passphrase in `FILE`, and do not ask for one; for a store that exists, it is the owner's")
	flags.BoolVar(&c.noPassphrase, "no-passphrase", false, "give a new store no passphrase, so that whoever holds it can read every file")
	flags.BoolVar(&c.unclaimed, "unclaimed", false, "give a new store no owner: the first to open its web page sets it up")
	flags.Func("usb", "make the armory use the USB `DRIVER` ncm or ecm, or with auto whichever the host takes up", c.setUSB)
}

func (c contents) checkFlags() error {
	switch {
	case c.unclaimed && (c.ownerKeyFile != "" || c.passphraseFile != ""):
		return usageError("-unclaimed leaves the owner's key and the passphrase to the web page, so it takes neither")
	case c.noPassphrase && c.passphraseFile != "":
		return usageError("give -passphrase-file or -no-passphrase, not both")
	}
	return nil
}

// storeEntry places the store on a disk of the given size.
func (c contents) storeEntry(diskSize int64) (partition.Entry, error) {
	e := partition.Entry{Type: partition.StoreType, Start: storeAlignment}
	if c.kernel != nil {
		e.Start = kernelRoom
	}
	e.Size = min(diskSize, partition.MaxEnd)&^(storeAlignment-1) - e.Start
	if e.Size < storeAlignment {
		return e, fmt.Errorf("a disk of %v is too small: it needs %v", byteSize(diskSize), byteSize(e.Start+storeAlignment))
	}
	return e, nil
}

// install makes d a new Kyu disk. The table goes last, so that a disk that has one is whole.
func (c contents) install(d hw.Disk, s *newStore, report progress) error {
	store, err := c.storeEntry(d.Size())
	if err != nil {
		return err
	}
	writeBootArea, _, err := c.planBootArea(partition.Table{store}, d.Size(), false)
	if err != nil {
		return err
	}
	if err := s.format(partition.Slice(d, store.Start, store.Size)); err != nil {
		return err
	}
	if err := writeBootArea(d); err != nil {
		return err
	}
	return c.writeAroundStore(d, report)
}

// writeAroundStore writes the kernel, if any, and then the table.
func (c contents) writeAroundStore(d hw.Disk, report progress) error {
	store, err := c.storeEntry(d.Size())
	if err != nil {
		return err
	}
	table, err := partition.Table{store}.Sector()
	if err != nil {
		return err
	}
	if c.kernel != nil {
		if err := c.writeKernel(d, report); err != nil {
			return err
		}
	}
	// The second sector may hold an old GUID table's header.
	return writeDurably(d, append(table, make([]byte, imx.Offset-len(table))...), 0)
}

// writeKernel takes the old image's header away first and adds the new one last,
// so that the ROM never runs half a kernel on the store.
func (c contents) writeKernel(d hw.Disk, report progress) error {
	if err := writeDurably(d, make([]byte, imx.HeaderSize), imx.Offset); err != nil {
		return err
	}
	padded := make([]byte, (len(c.kernel)+hw.SectorSize-1)&^(hw.SectorSize-1))
	copy(padded, c.kernel)
	for done := imx.HeaderSize; done < len(padded); {
		end := min(done+transferSize, len(padded))
		if err := writeDurably(d, padded[done:end], int64(imx.Offset+done)); err != nil {
			return err
		}
		done = end
		report("writing", done, len(padded))
	}
	return writeDurably(d, padded[:imx.HeaderSize], imx.Offset)
}

func writeDurably(d hw.Disk, p []byte, off int64) error {
	if _, err := d.WriteAt(p, off); err != nil {
		return err
	}
	return d.Flush()
}

// A progress is told how far a stage has come.
type progress func(stage string, done, total int)
