package slots

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
)

// Names under the root of settings.KeyLabel, which only the system writes.
const (
	folderName   = "update"
	stateName    = "state"
	newStateName = "state.new"
	incomingName = "incoming"

	maxState = 64 << 10
)

func (s Slot) name() string { return fmt.Sprint("bundle", s.Number) }

// The store is called directly, since no task exists yet when the flashed kernel needs it.
var (
	ctx    = context.Background()
	system ns.Caller
)

// A node is a file or directory of the store.
type node interface {
	ns.Dir
	ns.Creator
	ns.Remover
	ns.Renamer
	ns.Syncer
	ns.Volume
	ns.Releaser
}

// A Folder is the directory of updates. It is made when it is first written. Its methods must be called one at a time.
type Folder struct{ root node }

// In returns the folder under root, which is the store's root of settings.KeyLabel.
func In(root ns.Node) Folder { return Folder{root.(node)} }

func walk(dir node, name string) (node, error) {
	child, err := dir.Walk(ctx, system, name)
	if err != nil {
		return nil, err
	}
	return child.(node), nil
}

func create(dir node, name string, mode fs.FileMode) (node, error) {
	child, err := dir.Create(ctx, system, name, ns.NewFile{Mode: mode, Label: settings.KeyLabel})
	if err != nil {
		return nil, err
	}
	return child.(node), nil
}

// remove succeeds if there is no such file.
func remove(dir node, name string) error {
	victim, err := walk(dir, name)
	if errors.Is(err, ns.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer victim.Release()
	return dir.Remove(ctx, system, name, victim)
}

// rename replaces any file that has the new name.
func rename(dir node, oldName, newName string) error {
	file, err := walk(dir, oldName)
	if err != nil {
		return err
	}
	defer file.Release()
	move := ns.Move{OldName: oldName, File: file, NewDir: dir, NewName: newName}
	victim, err := walk(dir, newName)
	if err == nil {
		defer victim.Release()
		move.Victim = victim
	} else if !errors.Is(err, ns.ErrNotExist) {
		return err
	}
	return dir.Rename(ctx, system, move)
}

// A File is an open file of the store, which is read or written in order.
type File struct {
	node   node
	handle ns.Handle
	offset int64
}

// Open opens the plain file at a path under root, for reading.
func Open(root ns.Node, path ...string) (*File, error) {
	at := root.(node)
	for i, name := range path {
		child, err := walk(at, name)
		if i > 0 {
			at.Release()
		}
		if err != nil {
			return nil, err
		}
		at = child
	}
	return open(at, ns.ORead)
}

// open takes over the hold on n.
func open(n node, flag ns.OpenFlag) (*File, error) {
	if n.Qid().Kind() != 0 {
		n.Release()
		return nil, ns.ErrInvalid.With("it is not a plain file")
	}
	handle, err := n.Open(ctx, system, flag)
	if err != nil {
		n.Release()
		return nil, err
	}
	return &File{node: n, handle: handle}, nil
}

func (f *File) Read(p []byte) (int, error) {
	n, err := f.handle.Read(ctx, system, p, f.offset)
	f.offset += int64(n)
	if n == 0 && err == nil && len(p) > 0 {
		err = io.EOF
	}
	return n, err
}

func (f *File) Write(p []byte) (int, error) {
	n, err := f.handle.Write(ctx, system, p, f.offset)
	f.offset += int64(n)
	return n, err
}

// Close closes the file.
func (f *File) Close() error {
	defer f.node.Release()
	return f.handle.Close()
}

// Load returns the record. The error is ns.ErrNotExist if there has never been an update.
func (f Folder) Load() (State, error) {
	file, err := Open(f.root, folderName, stateName)
	if err != nil {
		return State{}, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxState))
	if err != nil {
		return State{}, err
	}
	return parseState(data)
}

// Bundle opens the bundle in a slot.
func (f Folder) Bundle(s Slot) (*File, error) { return Open(f.root, folderName, s.name()) }

// Room returns how many bytes more the folder may hold.
func (f Folder) Room() (int64, error) {
	space, err := f.root.Space(ctx, system)
	return space.Avail, err
}

// change calls do with the folder's directory, which it makes if need be.
func (f Folder) change(do func(dir node) error) error {
	dir, err := walk(f.root, folderName)
	if errors.Is(err, ns.ErrNotExist) {
		dir, err = create(f.root, folderName, fs.ModeDir|0o755)
	}
	if err != nil {
		return err
	}
	defer dir.Release()
	return do(dir)
}

func createAnew(dir node, name string) (*File, error) {
	if err := remove(dir, name); err != nil {
		return nil, err
	}
	file, err := create(dir, name, 0o644)
	if err != nil {
		return nil, err
	}
	return open(file, ns.OWrite)
}

// CreateIncoming makes the file in which a bundle arrives. Only Keep saves it from the next Sweep.
func (f Folder) CreateIncoming() (file *File, err error) {
	err = f.change(func(dir node) error {
		file, err = createAnew(dir, incomingName)
		return err
	})
	return file, err
}

// Keep makes the incoming file the bundle of a slot, which the record must then name.
func (f Folder) Keep(s Slot) error {
	return f.change(func(dir node) error { return rename(dir, incomingName, s.name()) })
}

// Save replaces the record, and returns when it is durable, together with all that was written before it.
func (f Folder) Save(s State) error {
	return f.change(func(dir node) error {
		file, err := createAnew(dir, newStateName)
		if err != nil {
			return err
		}
		_, err = file.Write(s.encode())
		if err := errors.Join(err, file.Close()); err != nil {
			return err
		}
		if err := rename(dir, newStateName, stateName); err != nil {
			return err
		}
		return dir.Sync(ctx, system)
	})
}

// Sweep removes every file but the record and the bundles that s names.
func (f Folder) Sweep(s State) error {
	dir, err := walk(f.root, folderName)
	if errors.Is(err, ns.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Release()
	const mostFiles = 64 // far more than there can be
	entries, err := dir.ReadDir(ctx, system, 0, mostFiles)
	for _, e := range entries {
		named := slices.ContainsFunc(s.Slots(), func(slot Slot) bool { return slot.name() == e.Name })
		if !named && e.Name != stateName {
			err = errors.Join(err, remove(dir, e.Name))
		}
	}
	return err
}
