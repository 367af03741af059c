package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	damagedSuffix  = ".damaged" // of a file that has zeros in place of its bad blocks
	maxFolderName  = 200        // bytes of a label's text in the name of its folder
	maxExtractPath = 16 << 10   // bytes in the path of a directory; renames can nest them without end
)

func init() {
	register(command{
		name:    "extract",
		args:    "[-passphrase-file FILE] [-snapshot NAME] DISK FOLDER",
		summary: "copy the files of a store into a new folder, one subfolder for each label's root",
		setup: func(flags *flag.FlagSet) action {
			passphraseFile := unlockFlag(flags)
			snapshot := flags.String("snapshot", "", "copy the snapshot called `NAME`, not the present files")
			return func(std stdio, args []string) error {
				if len(args) != 2 {
					return usageError("name a disk and a folder")
				}
				return readStore(std, args[0], *passphraseFile, func(store foundStore) error {
					x := extractor{std: std, store: store.FS, ctx: context.Background(), buf: make([]byte, 16*block.Size), seen: map[uint64]bool{}}
					return x.run(*snapshot, args[1])
				})
			}
		},
	})
}

// An extractor goes on past whatever it cannot copy. It makes each file through an os.Root
// and never opens one that is there already, so no name or link from the disk can lead it elsewhere.
type extractor struct {
	std   stdio
	store *files.FS
	ctx   context.Context
	who   ns.Caller
	buf   []byte
	seen  map[uint64]bool // by qid: a forged disk could give each directory two names, and double the work at every level

	copied, failed, withAttrs int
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
	x.report("the table of labels", err)
	for _, l := range labels {
		x.report(folderName(l), x.copyRoot(snapshot, l, out))
	}
	fmt.Fprintf(x.std.out, "files copied to %s: %d\n", folder, x.copied)
	if x.withAttrs > 0 {
		fmt.Fprintf(x.std.out, "files whose extended attributes were left behind: %d\n", x.withAttrs)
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
func emptyFolder(path string) (*os.Root, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	if entries, err := os.ReadDir(path); err != nil {
		return nil, err
	} else if len(entries) > 0 {
		return nil, fmt.Errorf("%s is not empty", path)
	}
	return os.OpenRoot(path)
}

func folderName(l label.Label) string {
	name := l.String()
	if len(name) > maxFolderName {
		return fmt.Sprintf("%s-%.8x", name[:maxFolderName], sha256.Sum224([]byte(name)))
	}
	return name
}

func (x *extractor) report(path string, err error) {
	if errors.Is(err, ns.ErrLocked) {
		err = errors.New("it is sealed; give -passphrase-file")
	}
	if err != nil {
		x.failed++
		fmt.Fprintf(x.std.err, "image extract: %q: %s\n", path, text.Printable(err.Error()))
	}
}

// copyRoot copies the root of l, if it has entries. Its folder is private, whatever the modes inside.
func (x *extractor) copyRoot(snapshot *space.Snapshot, l label.Label, out *os.Root) error {
	root, err := x.store.RootIn(snapshot, l)
	if err != nil {
		return err
	}
	defer root.Release()
	if first, err := root.ReadDir(x.ctx, x.who, 0, 1); len(first) == 0 {
		return err
	}
	return x.copyDir(root, out, folderName(l), folderName(l))
}

func (x *extractor) copyDir(dir *files.Node, parent *os.Root, name, path string) error {
	switch qid := dir.Qid().Path; {
	case len(path) > maxExtractPath:
		return fmt.Errorf("its path is longer than %d bytes", maxExtractPath)
	case x.seen[qid]:
		return errors.New("it is a second name for a directory that has been copied")
	default:
		x.seen[qid] = true
	}
	if err := parent.Mkdir(name, 0o700); err != nil {
		return err
	}
	out, err := parent.OpenRoot(name)
	if err != nil {
		return err
	}
	defer out.Close()
	for after := uint64(0); ; {
		entries, err := dir.ReadDir(x.ctx, x.who, after, 256)
		if len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			below := path + "/" + e.Name
			x.report(below, x.copyEntry(dir, out, e.Name, below))
			after = e.Cookie
		}
	}
}

func (x *extractor) copyEntry(dir *files.Node, out *os.Root, name, path string) error {
	found, err := dir.Walk(x.ctx, x.who, name)
	if err != nil {
		return err
	}
	node := found.(*files.Node)
	defer node.Release()
	st, err := node.Stat(x.ctx, x.who)
	if err != nil {
		return err
	}
	if attrs, _ := node.Attrs(x.ctx, x.who); len(attrs) > 0 {
		x.withAttrs++
	}
	switch {
	case st.Mode.IsDir():
		err = x.copyDir(node, out, name, path)
	case st.Mode.IsRegular():
		err = x.copyFile(node, st.Size, out, name)
	default:
		return x.copyLink(node, out, name)
	}
	if err != nil {
		return err
	}
	x.copied++
	return errors.Join(out.Chtimes(name, st.Atime, st.Mtime), out.Chmod(name, st.Mode.Perm()))
}

func (x *extractor) copyLink(node *files.Node, out *os.Root, name string) error {
	target, err := node.Readlink(x.ctx, x.who)
	if err == nil {
		err = out.Symlink(target, name)
	}
	if err == nil {
		x.copied++
	}
	return err
}

// copyFile leaves under the file's own name only a copy that is whole.
func (x *extractor) copyFile(node *files.Node, size int64, out *os.Root, name string) error {
	file, err := out.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL|largeFile, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(x.copyData(node, size, file), file.Close())
	if err == nil {
		return nil
	}
	partial := name[:min(len(name), files.MaxName-len(damagedSuffix))] + damagedSuffix
	if _, taken := out.Lstat(partial); taken == nil || out.Rename(name, partial) != nil {
		return errors.Join(err, out.Remove(name))
	}
	return fmt.Errorf("%w; what could be copied is in %q", err, partial)
}

// copyData copies all the blocks that it can read, keeping holes, and returns the first error.
func (x *extractor) copyData(node *files.Node, size int64, file *os.File) (damage error) {
	in, err := node.Open(x.ctx, x.who, ns.ORead)
	if err != nil {
		return err
	}
	defer in.Close()
	buf := x.buf
	for off := int64(0); ; {
		if off, err = node.NextData(off); err != nil || off >= size {
			return errors.Join(cmp.Or(damage, err), file.Truncate(size))
		}
		n, err := in.Read(x.ctx, x.who, buf, off)
		if err != nil && len(buf) > block.Size {
			buf = buf[:block.Size] // from here on, so as to lose no more than the bad blocks
			continue
		}
		damage = cmp.Or(damage, err)
		if _, err := file.WriteAt(buf[:n], off); err != nil {
			return err
		}
		off += int64(len(buf))
	}
}
