package store

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Tree is the root of a label, for the system's own small files. They are named by clean relative paths,
// and no label is checked. Changes to one directory must be made one at a time.
type Tree struct {
	fs    *files.FS
	label label.Label
}

// Tree returns the tree of l.
func (d *Device) Tree(l label.Label) Tree { return Tree{d.fs, l} }

// partName is that of a file until it is whole.
const partName = ".new"

// with calls do with the file at name. If a mode is given, it makes that and the directories above it where they are missing.
func (t Tree) with(name string, create fs.FileMode, do func(context.Context, *files.Node) error) error {
	ctx, node := context.Background(), t.fs.Root(t.label)
	defer func() { node.Release() }()
	for rest := name; rest != "" && rest != "."; {
		var element string
		element, rest, _ = strings.Cut(rest, "/")
		next, err := node.Walk(ctx, system, element)
		if errors.Is(err, ns.ErrNotExist) && create != 0 {
			file := ns.NewFile{Mode: create, Label: t.label}
			if rest != "" {
				file.Mode = fs.ModeDir | 0o700
			}
			next, err = node.Create(ctx, system, element, file)
		}
		if err != nil {
			return err
		}
		node.Release()
		node = next.(*files.Node)
	}
	return do(ctx, node)
}

// Size returns the length of a file, or 0 if it is missing.
func (t Tree) Size(name string) (size int64, err error) {
	err = t.with(name, 0, func(ctx context.Context, node *files.Node) error {
		st, err := node.Stat(ctx, system)
		size = st.Size
		return err
	})
	return size, unlessMissing(err)
}

// Read reads from a file at an offset. One that is missing is empty.
func (t Tree) Read(name string, p []byte, off int64) (n int, err error) {
	err = t.with(name, 0, func(ctx context.Context, node *files.Node) error {
		f, err := node.Open(ctx, system, ns.ORead)
		if err != nil {
			return err
		}
		defer f.Close()
		n, err = f.Read(ctx, system, p, off)
		return err
	})
	return n, unlessMissing(err)
}

// Append adds to the end of a file, which it makes if need be, and returns the new length.
func (t Tree) Append(name, text string) (size int64, err error) {
	err = t.with(name, 0o600, func(ctx context.Context, node *files.Node) error {
		st, err := node.Stat(ctx, system)
		if err != nil {
			return err
		}
		f, err := node.Open(ctx, system, ns.OWrite)
		if err != nil {
			return err
		}
		defer f.Close()
		size = st.Size + int64(len(text))
		_, err = f.Write(ctx, system, []byte(text), st.Size)
		return err
	})
	return size, err
}

// Write makes or replaces a file, all at once. It is durable after the next Sync.
func (t Tree) Write(name, text string) error {
	part := path.Join(path.Dir(name), partName)
	if err := t.Remove(part); err != nil {
		return err
	}
	if _, err := t.Append(part, text); err != nil {
		return err
	}
	return t.Rename(part, path.Base(name))
}

// Rename gives a file another name in its directory, and replaces any file that has that.
func (t Tree) Rename(name, newBase string) error {
	return t.with(path.Dir(name), 0, func(ctx context.Context, dir *files.Node) (err error) {
		move := ns.Move{OldName: path.Base(name), NewDir: dir, NewName: newBase}
		if move.File, err = dir.Walk(ctx, system, move.OldName); err != nil {
			return err
		}
		defer ns.Release(move.File)
		if victim, err := dir.Walk(ctx, system, newBase); err == nil {
			defer ns.Release(victim)
			move.Victim = victim
		}
		return dir.Rename(ctx, system, move)
	})
}

// Names lists the whole files in a directory. One that is missing is empty.
func (t Tree) Names(name string) (names []string, err error) {
	err = t.with(name, 0, func(ctx context.Context, dir *files.Node) error {
		entries, err := allEntries(ctx, dir)
		for _, e := range entries {
			if e.Name != partName {
				names = append(names, e.Name)
			}
		}
		return err
	})
	return names, unlessMissing(err)
}

// Remove removes a file or a whole directory, if it is there.
func (t Tree) Remove(name string) error {
	return unlessMissing(t.with(path.Dir(name), 0, func(ctx context.Context, dir *files.Node) error {
		return removeEntry(ctx, dir, path.Base(name))
	}))
}

func removeEntry(ctx context.Context, dir *files.Node, name string) error {
	victim, err := dir.Walk(ctx, system, name)
	if err != nil {
		return err
	}
	defer ns.Release(victim)
	if victim.Qid().IsDir() {
		entries, err := allEntries(ctx, victim.(*files.Node))
		for _, e := range entries {
			err = errors.Join(err, removeEntry(ctx, victim.(*files.Node), e.Name))
		}
		if err != nil {
			return err
		}
	}
	return dir.Remove(ctx, system, name, victim)
}

func allEntries(ctx context.Context, dir *files.Node) (all []ns.Dirent, _ error) {
	for after := uint64(0); ; after = all[len(all)-1].Cookie {
		entries, err := dir.ReadDir(ctx, system, after, 128)
		if len(entries) == 0 {
			return all, err
		}
		all = append(all, entries...)
	}
}

func unlessMissing(err error) error {
	if errors.Is(err, ns.ErrNotExist) {
		return nil
	}
	return err
}
