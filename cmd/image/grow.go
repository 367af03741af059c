package main

import (
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/kyu-os/kyu/cmd/image/internal/hostdisk"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
)

func setupGrow(flags *flag.FlagSet) action {
	var size byteSize
	flags.Var(&size, "size", "first lengthen the disk image to `SIZE`, as 8G")
	return func(std stdio, args []string) error {
		if len(args) != 1 {
			return usageError("name one disk")
		}
		name, err := hostdisk.Check(args[0])
		if err != nil {
			return err
		}
		d, err := filedisk.Open(name)
		if err != nil {
			return err
		}
		if err := errors.Join(grow(std.out, d, int64(size)), d.Close()); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	}
}

// grow lengthens d to size, unless that is 0, and then its partition, and then its store.
// The disk is sound after each of those steps.
func grow(out io.Writer, d *filedisk.Disk, size int64) error {
	log, _, err := openLog(d)
	if err != nil {
		return err
	} else if log.Unsafe != nil {
		return fmt.Errorf("the store must not be written: %w", log.Unsafe)
	}
	before := log.Newest.Size()
	if size != 0 {
		if err := d.Lengthen(size &^ (hw.SectorSize - 1)); err != nil {
			return err
		}
	}
	if err := partition.Grow(d); err != nil {
		return err
	}
	var after files.Status
	err = withStore(d, files.Config{}, func(store *files.FS) error { // a store fills its partition when it is mounted
		after = store.Status()
		return after.ReadOnly
	})
	switch {
	case err != nil:
		return err
	case after.Unused > 0:
		return errors.New(after.Warnings[len(after.Warnings)-1])
	case after.Size == before:
		fmt.Fprintf(out, "the store has %v, and there is no unused room after it\n", byteSize(before))
	default:
		fmt.Fprintf(out, "the store has grown from %v to %v\n", byteSize(before), byteSize(after.Size))
	}
	return nil
}

// openLog returns the commit records of the store that a machine would find on d, and the part of d that it lies in.
func openLog(d hw.Disk) (log *commit.Log, part hw.Disk, err error) {
	if part, err = partition.Store(d); err != nil {
		return nil, nil, err
	}
	log, err = commit.Open(part)
	return log, part, err
}
