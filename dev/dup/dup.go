// Package dup is the device "#d": a file for each descriptor of the task that it answers for.
// Opening one duplicates the descriptor.
package dup

import (
	"context"
	"io/fs"
	"strconv"

	"github.com/kyu-os/kyu/dev/internal/taskdir"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// New returns the device.
func New(k *kernel.Kernel) ns.Device {
	dir := vtree.File{
		Mode: 0o555, Indexed: limits.MaxFDs,
		LabelFor: func(who ns.Caller) label.Label { return k.LabelOf(who.Self, who) },
	}
	files := func(who ns.Caller, first, max int) ([]vtree.File, error) {
		t := taskdir.Task{Kernel: k, Pid: who.Self}
		series := taskdir.SeriesOf(t, (*kernel.Proc).Files, func(f kernel.FileInfo) vtree.File { return file(t, f) })
		return series(who, first, max)
	}
	return vtree.NewDevice('d', "dup", vtree.NewRoot(taskdir.Numbered(dir, 0, files)))
}

func file(t taskdir.Task, f kernel.FileInfo) vtree.File {
	var mode fs.FileMode = 0o444
	switch f.Flag & ns.ORdwr {
	case ns.OWrite:
		mode = 0o222
	case ns.ORdwr:
		mode = 0o666
	}
	return vtree.File{
		Name: strconv.Itoa(f.FD), Mode: mode, Index: f.FD + 1, Key: uint64(t.Pid),
		Open: func(_ context.Context, who ns.Caller, _ ns.OpenFlag) (ns.Handle, error) {
			if who.Actor != t.Pid {
				// It would carry the privilege that it was opened with.
				return nil, ns.ErrPermission.With("permission denied: only a task itself can open its descriptors")
			}
			return t.Kernel.Internals().Descriptor(t.Pid, f.FD)
		},
	}
}
