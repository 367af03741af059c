package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/store/commit"
)

func setupInspect(*flag.FlagSet) action {
	return func(std stdio, args []string) error {
		if len(args) != 1 {
			return usageError("it takes one file")
		}
		d, err := filedisk.OpenReadOnly(args[0])
		if err != nil {
			return err
		}
		defer d.Close()
		if backup.IsStream(d.File()) {
			_, err := fmt.Fprintln(std.out, `it is a downloaded backup, for "image check", "image extract" and "image flash -restore"`)
			return err
		}
		if err := inspect(std.out, d); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	}
}

func inspect(w io.Writer, d hw.Disk) error {
	head := make([]byte, min(d.Size(), kernelRoom))
	if _, err := d.ReadAt(head, 0); err != nil {
		return err
	}
	if err := describeKernel(w, head); !errors.Is(err, imx.ErrNoImage) {
		return err
	}
	fmt.Fprintf(w, "disk       %v\n", byteSize(d.Size()))
	table, err := partition.Read(d)
	partitioned := err == nil
	for i, e := range table {
		if e.Type != 0 {
			fmt.Fprintf(w, "partition  %d: type %#02x, %v at byte %d\n", i+1, e.Type, byteSize(e.Size), e.Start)
		}
	}
	kernelErr := describeKernel(w, head[min(imx.Offset, len(head)):])
	if errors.Is(kernelErr, imx.ErrNoImage) {
		fmt.Fprintln(w, "kernel     none")
		kernelErr = nil
	}
	storeErr := describeStore(w, d, partitioned)
	describeUpdates(w, d)
	return errors.Join(kernelErr, storeErr, describeBootArea(w, d))
}

// describeStore prints the size that the store itself records, and the room that it could grow into.
func describeStore(w io.Writer, d hw.Disk, partitioned bool) error {
	log, part, err := openLog(d)
	if errors.Is(err, commit.ErrNoStore) || errors.Is(err, commit.ErrHalfFormatted) {
		return errors.New("it holds no store")
	} else if err != nil {
		return err
	}
	size := log.Newest.Size()
	if partitioned {
		fmt.Fprintf(w, "store      %v\n", byteSize(size))
	} else if size == commit.Capacity(part) {
		fmt.Fprintf(w, "store      %v, the whole disk\n", byteSize(size))
	} else {
		fmt.Fprintf(w, "store      %v, with no partition table\n", byteSize(size))
	}
	if log.Newest.Features != 0 {
		fmt.Fprintf(w, "features   %v\n", log.Newest.Features)
	}
	if room := commit.Capacity(part) - size; room > 0 {
		fmt.Fprintf(w, "unused     %v, which the store grows into at its next boot\n", byteSize(room))
	}
	room, err := partition.UnusedRoom(d)
	if room > 0 {
		fmt.Fprintf(w, "unused     %v after the partition; \"image grow\" gives it to the store\n", byteSize(room))
	}
	return err
}

func describeKernel(w io.Writer, data []byte) error {
	im, err := imx.Decode(data)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "kernel     %d bytes\n", len(im.Payload))
	fmt.Fprintf(w, "load       %#08x\n", im.Load)
	fmt.Fprintf(w, "entry      %#08x\n", im.Entry)
	fmt.Fprintf(w, "dcd        %d bytes\n", len(im.DCD))
	fmt.Fprintf(w, "sha256     %x\n", sha256.Sum256(data[:imx.HeaderSize+len(im.Payload)]))
	return nil
}
