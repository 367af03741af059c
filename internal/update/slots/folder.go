package slots

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
)

// Names under the root of settings.KeyLabel, which only the system writes.
const (
	folder       = "update/"
	stateName    = "state"
	incomingName = "incoming"

	maxState = 64 << 10
)

func (s Slot) name() string { return fmt.Sprint("bundle", s.Number) }

// A Folder is the directory of updates. It is made when it is first written. Its methods must be called one at a time.
// It calls the store directly, since no task exists yet when the flashed kernel needs it.
type Folder struct{ tree files.Tree }

// In returns the folder in tree, which is that of settings.KeyLabel.
func In(tree files.Tree) Folder { return Folder{tree} }

// Load returns the record. The error is ns.ErrNotExist if there has never been an update.
func (f Folder) Load() (State, error) {
	file, err := f.tree.Open(folder+stateName, ns.ORead)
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
func (f Folder) Bundle(s Slot) (io.ReadCloser, error) { return f.tree.Open(folder+s.name(), ns.ORead) }

// Room returns how many bytes more the folder may hold.
func (f Folder) Room() (room int64, err error) {
	err = f.tree.With(".", func(ctx context.Context, root *files.Node) error {
		space, err := root.Space(ctx, ns.Caller{})
		room = space.Avail
		return err
	})
	return room, err
}

// CreateIncoming makes the file in which a bundle arrives. Only Keep saves it from the next Sweep.
func (f Folder) CreateIncoming() (*files.TreeFile, error) {
	if err := f.tree.Remove(folder + incomingName); err != nil {
		return nil, err
	}
	return f.tree.Open(folder+incomingName, ns.OWrite)
}

// Keep makes the incoming file the bundle of a slot, which the record must then name.
func (f Folder) Keep(s Slot) error { return f.tree.Rename(folder+incomingName, s.name()) }

// Save replaces the record, and returns when it is durable, together with all that was written before it.
func (f Folder) Save(s State) error {
	if err := f.tree.Write(folder+stateName, string(s.encode())); err != nil {
		return err
	}
	return f.tree.With(folder, func(ctx context.Context, dir *files.Node) error { return dir.Sync(ctx, ns.Caller{}) })
}

// Sweep removes every file but the record and the bundles that s names.
func (f Folder) Sweep(s State) error {
	names, err := f.tree.Names(folder)
	for _, name := range names {
		named := slices.ContainsFunc(s.Slots(), func(slot Slot) bool { return slot.name() == name })
		if !named && name != stateName {
			err = errors.Join(err, f.tree.Remove(folder+name))
		}
	}
	return err
}
