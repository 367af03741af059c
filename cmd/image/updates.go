package main

// What "image flash" and "image inspect" do about the updates in a store.

import (
	"fmt"
	"io"
	"slices"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/update/slots"
)

func withUpdates(d hw.Disk, config files.Config, do func(slots.Folder) error) error {
	return withStore(d, config, func(store *files.FS) error { return do(slots.In(store.Tree(settings.KeyLabel))) })
}

// readUpdates returns the record of updates. It is empty if there is none that can be read.
func readUpdates(d hw.Disk) (state slots.State) {
	withUpdates(d, files.Config{ReadOnly: true}, func(folder slots.Folder) (err error) {
		state, err = folder.Load()
		return err
	})
	return state
}

// dropUpdates has a card run the kernel that was just flashed. A different kernel would see to that itself,
// but flashing the same one again must also be a way back from a bad update. A store with none is not written.
func dropUpdates(std stdio, d hw.Disk) {
	if !slices.ContainsFunc(readUpdates(d).Slots(), slots.Slot.Used) {
		return
	}
	err := withUpdates(d, files.Config{}, func(folder slots.Folder) error {
		if err := folder.Save(slots.State{}); err != nil {
			return err
		}
		return folder.Sweep(slots.State{})
	})
	if err != nil {
		fmt.Fprintf(std.err, "warning: the store's updates will still run if this is the kernel that was flashed before: %v\n", err)
		return
	}
	fmt.Fprintln(std.err, "the store's updates have been dropped, so that the flashed kernel runs")
}

func describeUpdates(w io.Writer, d hw.Disk) {
	state := readUpdates(d)
	line := func(value, meaning string) {
		if value != "" {
			fmt.Fprintf(w, "update     %s%s\n", text.Printable(value), meaning)
		}
	}
	line(state.Next.Version, " will be tried at the next boot")
	line(state.Trial.Version, " was started on trial, and has not confirmed itself")
	line(state.Good.Version, " runs in place of the flashed kernel")
	line(state.Previous.Version, " is kept to go back to")
	line(state.Failure, " (given up)")
}
