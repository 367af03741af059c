package files

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var errSnapshot = ns.ErrReadOnly.With("a snapshot is read-only")

// Snapshot keeps the present state of every label under name. It costs one commit, whatever the store holds.
func (fs *FS) Snapshot(name string) error {
	if err := fs.BeginSnapshot(name); err != nil {
		return err
	}
	return fs.Sync()
}

// BeginSnapshot is Snapshot, but does not wait for the commit.
func (fs *FS) BeginSnapshot(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return fs.change(claim{guarded: true}, func() error {
		if err := fs.space.CheckSnapshot(name); err != nil {
			return err
		}
		if err := fs.writeTrees(); err != nil {
			fs.turnReadOnly(err)
			return err
		}
		s := space.Snapshot{Name: name, Table: fs.live.table.Root(), Time: fs.config.Now().UnixNano(),
			Serial: fs.record.NextSerial, NextNode: fs.record.NextNode}
		fs.record.NextSerial += fs.record.NextNode
		return fs.space.AddSnapshot(s)
	})
}

// DeleteSnapshot deletes a snapshot and frees the blocks that only it kept. Its open files go stale.
func (fs *FS) DeleteSnapshot(name string) error {
	if err := fs.dropSnapshot(name); err != nil {
		return err
	}
	fs.Reclaim() // there may be room now for a deletion that had none
	return fs.Sync()
}

func (fs *FS) dropSnapshot(name string) error {
	if err := fs.change(claim{purpose: sweeping}, func() error { return fs.forgetSnapshot(name) }); err != nil {
		return err
	}
	return cmp.Or(fs.sweep(), fs.forgetWithdrawals())
}

// forgetSnapshot is the first step of a deletion.
func (fs *FS) forgetSnapshot(name string) error {
	epoch, err := fs.space.DeleteSnapshot(name)
	if w := fs.snapshots[epoch]; w != nil {
		w.deleted = true
	}
	delete(fs.readings, epoch)
	if fs.erasure.keptIn[epoch] { // what it kept can now be cut out of the dumps
		delete(fs.erasure.keptIn, epoch)
		fs.erasure.cutAfter = ""
		fs.oweErasure()
	}
	return err
}

func (fs *FS) sweep() error {
	fs.mu.Lock()
	needed, err := fs.space.Sweeping()
	fs.mu.Unlock()
	if !needed {
		return err
	}
	return inSteps(fs.change, sweeping, func() (bool, error) {
		if err := fs.space.Sweep(); err != nil {
			return false, err
		}
		needed, err := fs.space.Sweeping()
		return !needed, err
	})
}

// Snapshots returns the snapshots, oldest first.
func (fs *FS) Snapshots() ([]space.Snapshot, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	list, err := fs.space.Snapshots()
	return slices.Clone(list), err
}

// RootIn returns the root directory of l as a snapshot has it or, for nil, as it is now.
func (fs *FS) RootIn(s *space.Snapshot, l label.Label) (*Node, error) {
	if s == nil {
		return fs.Root(l), nil
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	list, err := fs.space.Snapshots()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(list, func(other space.Snapshot) bool { return other.Epoch == s.Epoch })
	if i < 0 {
		return nil, ns.ErrNotExist.With("the snapshot %q has been deleted", s.Name)
	}
	if fs.snapshots[s.Epoch] == nil {
		fs.snapshots[s.Epoch] = fs.newView(list[i].Table, new(list[i]))
	}
	return fs.snapshots[s.Epoch].volume(fs.toStored.label(l)).hold(rootID, directory), nil
}

// ChangedSince reports whether a snapshot taken now could differ from s.
func (fs *FS) ChangedSince(s space.Snapshot) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return len(fs.edited) > 0 || fs.live.table.Root() != s.Table
}

// SetExpendable says which snapshots the store deletes, oldest first, rather than refuse a change for lack of room. Nil means none.
func (fs *FS) SetExpendable(isExpendable func(name string) bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.isExpendable = isExpendable
}

// Room returns the room for a login's public files, which includes what the expendable snapshots hold.
func (fs *FS) Room() ns.Space {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.room(claim{})
}

// expendableBlocks returns how many blocks would be freed if all the expendable snapshots gave way, but for those spared.
func (fs *FS) expendableBlocks(spared ...block.Epoch) (blocks int64) {
	if fs.isExpendable == nil {
		return 0
	}
	list, _ := fs.space.Snapshots() // what cannot be read cannot be freed either
	held, _ := fs.space.Held()
	var staying []block.Epoch
	for _, s := range list {
		if !fs.isExpendable(s.Name) || slices.Contains(spared, s.Epoch) {
			staying = append(staying, s.Epoch)
		}
	}
	for span, n := range held {
		if i, _ := slices.BinarySearch(staying, span.First); i == len(staying) || staying[i] > span.Last {
			blocks += n
		}
	}
	return blocks
}

// A Holding is a snapshot, and what it keeps.
type Holding struct {
	space.Snapshot
	Bytes      int64 // that deleting it alone would free
	KeepsClear bool  // it has the clear text of a file that has since been made secret
}

// Holdings returns the snapshots, oldest first.
func (fs *FS) Holdings() (holdings []Holding, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	held, err := fs.space.Held()
	list, _ := fs.space.Snapshots()
	for _, s := range list {
		holdings = append(holdings, Holding{s, held[space.Span{First: s.Epoch, Last: s.Epoch}] * block.Size, fs.erasure.keptIn[s.Epoch]})
	}
	return holdings, err
}

// readGrace is for how long a snapshot counts as being read, so that this lasts from one file of a tree to the next.
const readGrace = 10 * time.Second

// A reading is the use of a snapshot.
type reading struct {
	last time.Time   // when a login last read a file in it
	undo block.Epoch // the snapshot that would undo the last restore from it, or 0
}

func (n *Node) noteRead(user string) {
	if fs, s := n.vol.fs, n.vol.snapshot; s != nil && isLogin(user) {
		fs.readings[s.Epoch] = reading{time.Now(), fs.readings[s.Epoch].undo}
	}
}

// Spare makes a snapshot count as being read. Whenever it does, the one that is now the newest stays too.
func (fs *FS) Spare(s space.Snapshot) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.readings[s.Epoch] = reading{time.Now(), fs.nextEpoch() - 1}
}

// readSince returns how lately a snapshot must have been read to count as being read now.
func (fs *FS) readSince() time.Time {
	if len(fs.readings) == 0 {
		return time.Time{} // which spares most changes a look at the clock
	}
	return time.Now().Add(-readGrace)
}

// spared returns the snapshots that have been read since the given time, lest a copy that does not fit destroy its own source,
// and with them the newest and those that would undo a restore.
func (fs *FS) spared(readSince time.Time) (epochs []block.Epoch) {
	list, _ := fs.space.Snapshots()
	for _, s := range list {
		if r := fs.readings[s.Epoch]; r.last.After(readSince) {
			epochs = append(epochs, s.Epoch, r.undo, list[len(list)-1].Epoch)
		}
	}
	return epochs
}

// giveWay deletes the oldest expendable snapshot that is not spared, and reports whether there may now be more room.
// It is called with the lock held, and lets go of it meanwhile.
func (fs *FS) giveWay(readSince time.Time) bool {
	list, _ := fs.space.Snapshots()
	spared := fs.spared(readSince)
	i := slices.IndexFunc(list, func(s space.Snapshot) bool {
		return fs.isExpendable != nil && fs.isExpendable(s.Name) && !slices.Contains(spared, s.Epoch)
	})
	sweeping, _ := fs.space.Sweeping()
	if i < 0 && !sweeping {
		return false
	}
	if sweeping { // what is already on its way out may be enough
		fs.mu.Unlock()
		defer fs.mu.Lock()
		return fs.sweep() == nil
	}
	name := list[i].Name
	fs.mu.Unlock()
	defer fs.mu.Lock()
	err := fs.dropSnapshot(name)
	if err == nil {
		fs.config.Logf("deleted the snapshot %s to make room", name)
	}
	return err == nil || errors.Is(err, ns.ErrNotExist) // another change was first
}
