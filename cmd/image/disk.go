package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/store/commit"
)

const defaultDiskSize = 256 << 20

func setupDisk(flags *flag.FlagSet) action {
	var c contents
	c.declareFlags(flags)
	out := flags.String("o", "", "write the disk to `FILE`")
	size := byteSize(defaultDiskSize)
	flags.Var(&size, "size", "the whole disk's `SIZE`, as 64M or 8G")
	kernel := flags.String("kernel", "", "make the disk boot an i.MX6 with the image in `FILE`")
	erase := flags.Bool("erase", false, "replace the file whatever it holds")
	return func(std stdio, args []string) (err error) {
		if *out == "" || len(args) > 0 {
			return usageError("it takes -o, and nothing but flags")
		} else if err := c.checkFlags(); err != nil {
			return err
		}
		if *kernel != "" {
			if c.kernel, err = readKernel(*kernel); err != nil {
				return err
			}
		}
		return makeDisk(std, *out, int64(size)&^(hw.SectorSize-1), c, *erase)
	}
}

func makeDisk(std stdio, name string, size int64, c contents, erase bool) error {
	if _, err := c.storeEntry(size); err != nil {
		return err
	}
	if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
		// Holding the old disk's lock to the end keeps a machine from starting on it meanwhile.
		old, err := filedisk.Open(name)
		if err != nil {
			return err
		}
		defer old.Close()
		if !erase && (old.Size() != info.Size() || !commit.IsBlank(old)) {
			return fmt.Errorf("%s exists and is not blank; -erase replaces it and all that it holds", name)
		}
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	store, err := c.planStore(std)
	if err != nil {
		return err
	}
	err = replaceFile(name, func(temp string) error {
		d, err := filedisk.Create(temp, size)
		if err != nil {
			return err
		}
		return errors.Join(c.install(d, store, func(string, int, int) {}), d.Close())
	})
	if err == nil {
		store.report(std)
	}
	return err
}
