package files

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Tree is the root of a label, for the system's own small files. They are named by clean relative paths,
// and no label is checked. Changes to one directory must be made one at a time.
type Tree struct {
	fs    *FS
	label label.Label
}

// Tree returns the tree of l.
func (fs *FS) Tree(l label.Label) Tree { return Tree{fs, l} }

// system is the caller of what is done for no task.
var system = ns.Caller{Priv: ns.Admin}

// newName is that of a file until it is whole.
const newName = ".new"

// find returns the file at name, which the caller releases.
// If a mode is given, it makes that and the directories above it where they are missing.
func (t Tree) find(name string, create fs.FileMode) (*Node, error) {
	ctx, node := context.Background(), t.fs.Root(t.label)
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
		if node.Release(); err != nil {
			return nil, err
		}
		node = next.(*Node)
	}
	return node, nil
}

// With calls do with the file at name.
func (t Tree) With(name string, do func(context.Context, *Node) error) error {
	node, err := t.find(name, 0)
	if err != nil {
		return err
	}
	defer node.Release()
	return do(context.Background(), node)
}

// A TreeFile is an open file of a Tree, which is read or written in order.
type TreeFile struct {
	node   *Node
	handle ns.Handle
	offset int64
}

// Open opens a plain file to be read from its start, or with ns.OWrite to be added to. In that case it makes one that is missing.
func (t Tree) Open(name string, flag ns.OpenFlag) (*TreeFile, error) {
	var create fs.FileMode
	if flag == ns.OWrite {
		create = 0o600
	}
	node, err := t.find(name, create)
	if err != nil {
		return nil, err
	}
	f := &TreeFile{node: node}
	st, err := node.Stat(context.Background(), system)
	if err == nil && node.Qid().Kind() != 0 {
		err = ns.ErrInvalid.With("it is not a plain file")
	} else if err == nil {
		f.handle, err = node.Open(context.Background(), system, flag)
	}
	if err != nil {
		node.Release()
		return nil, err
	}
	if flag == ns.OWrite {
		f.offset = st.Size
	}
	return f, nil
}

func (f *TreeFile) Read(p []byte) (int, error) {
	n, err := f.handle.Read(context.Background(), system, p, f.offset)
	f.offset += int64(n)
	if n == 0 && err == nil && len(p) > 0 {
		err = io.EOF
	}
	return n, err
}

func (f *TreeFile) Write(p []byte) (int, error) {
	n, err := f.handle.Write(context.Background(), system, p, f.offset)
	f.offset += int64(n)
	return n, err
}

// Close closes the file.
func (f *TreeFile) Close() error {
	defer f.node.Release()
	return f.handle.Close()
}

// Size returns the length of a file, or 0 if it is missing.
func (t Tree) Size(name string) (size int64, err error) {
	err = t.With(name, func(ctx context.Context, node *Node) error {
		st, err := node.Stat(ctx, system)
		size = st.Size
		return err
	})
	return size, UnlessMissing(err)
}

// Read reads from a file at an offset. One that is missing is empty.
func (t Tree) Read(name string, p []byte, off int64) (int, error) {
	f, err := t.Open(name, ns.ORead)
	if err != nil {
		return 0, UnlessMissing(err)
	}
	defer f.Close()
	return f.handle.Read(context.Background(), system, p, off)
}

// Append adds to the end of a file, which it makes if need be, and returns the new length.
func (t Tree) Append(name, text string) (size int64, err error) {
	f, err := t.Open(name, ns.OWrite)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	_, err = io.WriteString(f, text)
	return f.offset, err
}

// Write makes or replaces a file, all at once. It is durable after the next Sync.
func (t Tree) Write(name, text string) error {
	part := path.Join(path.Dir(name), newName)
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
	return t.With(path.Dir(name), func(ctx context.Context, dir *Node) (err error) {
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

// Names lists the whole plain files in a directory. One that is missing is empty.
func (t Tree) Names(name string) (names []string, err error) {
	err = t.With(name, func(ctx context.Context, dir *Node) error {
		entries, err := allEntries(ctx, dir)
		for _, e := range entries {
			if e.Name != newName && e.Type.IsRegular() {
				names = append(names, e.Name)
			}
		}
		return err
	})
	return names, UnlessMissing(err)
}

// Remove removes a file or a whole directory, if it is there.
func (t Tree) Remove(name string) error {
	return UnlessMissing(t.With(path.Dir(name), func(ctx context.Context, dir *Node) error {
		return removeWhole(ctx, dir, path.Base(name))
	}))
}

func removeWhole(ctx context.Context, dir *Node, name string) error {
	victim, err := dir.Walk(ctx, system, name)
	if err != nil {
		return err
	}
	defer ns.Release(victim)
	if victim.Qid().IsDir() {
		entries, err := allEntries(ctx, victim.(*Node))
		for _, e := range entries {
			err = errors.Join(err, removeWhole(ctx, victim.(*Node), e.Name))
		}
		if err != nil {
			return err
		}
	}
	return dir.Remove(ctx, system, name, victim)
}

func allEntries(ctx context.Context, dir *Node) (all []ns.Dirent, _ error) {
	for after := uint64(0); ; after = all[len(all)-1].Cookie {
		entries, err := dir.ReadDir(ctx, system, after, 128)
		if len(entries) == 0 {
			return all, err
		}
		all = append(all, entries...)
	}
}

// UnlessMissing returns err, or nil if that only says that something does not exist.
func UnlessMissing(err error) error {
	if errors.Is(err, ns.ErrNotExist) {
		return nil
	}
	return err
}
