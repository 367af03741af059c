package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestHardLinksAndSpecialFilesAreCheckedAndExtracted(t *testing.T) {
	disk := diskWith(t, func(store *files.FS) error {
		ctx, who, root := t.Context(), ns.Caller{}, store.Root(label.Public())
		if err := putSetting(store, label.Public(), []byte("shared"), "dir", "first"); err != nil {
			return err
		}
		dir, _ := root.Walk(ctx, who, "dir")
		file, _ := dir.(ns.Dir).Walk(ctx, who, "first")
		_, fifoErr := root.Create(ctx, who, "fifo", ns.NewFile{Mode: fs.ModeNamedPipe | 0o640})
		_, diskErr := root.Create(ctx, who, "disk", ns.NewFile{Mode: fs.ModeDevice | 0o666, Major: 8})
		return errors.Join(fifoErr, diskErr, root.Link(ctx, who, "second", file))
	})
	invoke(t, "", 0, "the store is sound", "check", disk)
	folder := t.TempDir()
	invoke(t, "", 0, "such as device nodes: 1", "extract", disk, folder)

	stat := func(name string) fs.FileInfo {
		info, _ := os.Lstat(filepath.Join(folder, "public", name))
		return info
	}
	wantFile(t, "shared", folder, "public", "second")
	if !os.SameFile(stat("dir/first"), stat("second")) {
		t.Error("the two names have become two files")
	}
	if fifo := stat("fifo"); fifo == nil || fifo.Mode() != fs.ModeNamedPipe|0o640 {
		t.Errorf("the FIFO is %v", fifo)
	}
	if stat("disk") != nil {
		t.Error("a device node was made on the host")
	}
}
