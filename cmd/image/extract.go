package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/kyu-os/kyu/cmd/internal/hostdir"
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxFolderName is the most bytes of a label's text in the name of its folder.
const maxFolderName = 200

func setupExtract(flags *flag.FlagSet) action {
	passphraseFile := unlockFlag(flags)
	snapshot := flags.String("snapshot", "", "copy the snapshot called `NAME`, not the present files")
	return func(std stdio, args []string) error {
		if len(args) != 2 {
			return usageError("name a disk and a folder")
		}
		return readStore(std, args[0], *passphraseFile, func(store foundStore) error {
			x := extractor{std: std, store: store.FS, seen: map[uint64]bool{}}
			for _, fault := range store.faults {
				x.report(errors.New(fault))
			}
			return x.run(*snapshot, args[1])
		})
	}
}

// An extractor is one run of "image extract". It goes on past whatever it cannot copy.
type extractor struct {
	std   stdio
	store *files.FS
	seen  map[uint64]bool // directories, by qid: a forged disk could give each two names, and double the work at every level

	copied, failed, withAttrs, specials int
}

func (x *extractor) run(snapshotName, folder string) error {
	snapshot, err := x.findSnapshot(snapshotName)
	if err != nil {
		return err
	}
	out, err := emptyFolder(folder)
	if err != nil {
		return err
	}
	defer out.Close()
	for _, warning := range x.store.Status().Warnings {
		fmt.Fprintf(x.std.err, "image extract: %s\n", warning)
	}
	labels, err := x.store.Labels(snapshot)
	x.report(readError("the table of labels", err))
	for _, l := range labels {
		x.report(x.copyRoot(snapshot, l, out))
	}
	fmt.Fprintf(x.std.out, "files copied to %s: %d\n", folder, x.copied)
	keyring := filepath.Join(folder, folderName(settings.KeyringLabel))
	if _, err := os.Stat(keyring); err == nil {
		fmt.Fprintf(x.std.out, "the users' private keys are now unprotected, in %s\n", keyring)
	}
	if x.withAttrs > 0 {
		fmt.Fprintf(x.std.out, "files whose extended attributes were left behind: %d\n", x.withAttrs)
	}
	if x.specials > 0 {
		fmt.Fprintf(x.std.out, "special files that were left behind, such as device nodes: %d\n", x.specials)
	}
	if x.failed > 0 {
		return fmt.Errorf("not everything could be copied (failures: %d)", x.failed)
	}
	return nil
}

func (x *extractor) findSnapshot(name string) (*space.Snapshot, error) {
	if name == "" {
		return nil, nil
	}
	list, err := x.store.Snapshots()
	var names []string
	for _, s := range list {
		names = append(names, s.Name)
	}
	if i := slices.Index(names, name); i >= 0 {
		return &list[i], nil
	} else if err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("there is no snapshot called %q; the store has %q", name, names)
}

// emptyFolder opens a folder that has nothing in it, making it if need be.
func emptyFolder(path string) (fileop.WritableDir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	if entries, err := os.ReadDir(path); err != nil {
		return nil, err
	} else if len(entries) > 0 {
		return nil, fmt.Errorf("%s is not empty", path)
	}
	return hostdir.Open(path)
}

func folderName(l label.Label) string {
	if l == settings.KeyringLabel {
		return "keyring"
	}
	name := l.String()
	if len(name) > maxFolderName {
		return fmt.Sprintf("%s-%.8x", name[:maxFolderName], sha256.Sum224([]byte(name)))
	}
	return name
}

func (x *extractor) report(err error) {
	if err == nil {
		return
	}
	if errors.Is(err, fileop.ErrSpecial) { // it holds no data
		x.specials++
		return
	}
	x.failed++
	message := err.Error()
	if named, ok := err.(*fs.PathError); ok && errors.Is(err, ns.ErrLocked) {
		message = named.Path + ": it is sealed; give -passphrase-file"
	}
	fmt.Fprintf(x.std.err, "image extract: %s\n", text.Printable(message))
}

// copyRoot copies the root of l, if it has entries. Its folder is private, whatever the modes inside.
func (x *extractor) copyRoot(snapshot *space.Snapshot, l label.Label, out fileop.WritableDir) error {
	name := folderName(l)
	root, err := x.store.RootIn(snapshot, l)
	if err != nil {
		return readError(name, err)
	}
	source := storeDir{x, root, name}
	defer source.Close()
	if first, err := root.ReadDir(context.Background(), ns.Caller{}, 0, 1); len(first) == 0 {
		return readError(name, err)
	}
	if err := out.Make(name, ns.NewFile{Mode: fs.ModeDir}, nil); err != nil {
		return err
	}
	folder, err := out.Enter(name)
	if err != nil {
		return err
	}
	defer folder.Close()
	// It replaces nothing, since the host may take two names for one, as it does if it ignores case.
	job := fileop.Job{Ctx: context.Background(), Taken: fileop.Refuse.Always, Report: x.report}
	job.Options = fileop.Options{Recursive: true, Preserve: true, LinkMemory: math.MaxInt}
	err = job.Transfer(fileop.Source{Dir: source, Name: "."}, fileop.Target{Dir: folder.(fileop.WritableDir), Name: "."})
	x.copied += job.Result().Files
	if errors.Is(err, fileop.ErrIncomplete) {
		return nil // each failure has been reported
	}
	return err
}
