package main

// The files in which a store keeps its settings.

import (
	"context"
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// withStore calls do with the store in the Kyu partition of d.
func withStore(d hw.Disk, config files.Config, do func(*files.FS) error) error {
	part, err := partition.Store(d)
	if err != nil {
		return err
	}
	store, err := files.Open(part, config)
	if err != nil {
		return err
	}
	return errors.Join(do(store), store.Close())
}

// withSetting calls do with the file at path under the root of l, open. To write, it makes what is missing.
func withSetting(store *files.FS, l label.Label, path []string, flag ns.OpenFlag, do func(ns.Handle) error) error {
	ctx, who := context.Background(), ns.Caller{}
	node := store.Root(l)
	defer node.Release()
	for i, name := range path {
		child, err := node.Walk(ctx, who, name)
		if errors.Is(err, ns.ErrNotExist) && flag != ns.ORead {
			mode := fs.ModeDir | 0o755
			if i == len(path)-1 {
				mode = 0o644
			}
			child, err = node.Create(ctx, who, name, ns.NewFile{Mode: mode, Label: l})
		}
		if err != nil {
			return err
		}
		node = child.(*files.Node)
		defer node.Release()
	}
	file, err := node.Open(ctx, who, flag)
	if err != nil {
		return err
	}
	return errors.Join(do(file), file.Close())
}

// putSetting makes or replaces a file, and makes the directories on its path.
func putSetting(store *files.FS, l label.Label, data []byte, path ...string) error {
	return withSetting(store, l, path, ns.OWrite|ns.OTrunc, func(file ns.Handle) error {
		_, err := file.Write(context.Background(), ns.Caller{}, data, 0)
		return err
	})
}

// readSetting returns up to maxTextFile bytes of a file.
func readSetting(store *files.FS, l label.Label, path ...string) (data []byte, err error) {
	err = withSetting(store, l, path, ns.ORead, func(file ns.Handle) error {
		data = make([]byte, maxTextFile)
		n, err := file.Read(context.Background(), ns.Caller{}, data, 0)
		data = data[:n]
		return err
	})
	return data, err
}
