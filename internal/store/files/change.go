package files

import (
	"errors"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
)

const (
	maxDirty        = 1024 // pages in one commit
	tableDepth      = 5    // pages that one label's new root may dirty in the table
	reserveShare    = 20   // one block in so many is kept for labels with a write= part,
	maxReserve      = 256 << 20 / block.Size
	settingsShare   = 256 // and one in so many, beyond a few paths, for the settings alone
	maxSettingsRoom = 4 << 20 / block.Size
)

// A purpose says how near to full a change may take the store.
type purpose int

const (
	adding    purpose = iota // takes room for good
	adjusting                // takes no lasting room, unless a snapshot keeps the old pages
	deleting                 // frees the blocks of a file
	sweeping                 // frees the blocks of a snapshot
)

// A claim is the room on the disk that a change asks for before it alters anything.
type claim struct {
	purpose  purpose
	guarded  bool   // may use the reserve
	settings bool   // may use the room that is kept for the settings
	lasting  bool   // takes room for good, whatever its purpose
	in       *Node  // that is changed, or nil
	payer    string // the user whose quota it counts against, or ""
	blocks   int    // beyond those of a few paths through the trees
	node     nodeID // that a deletion is from
}

// mayDisplace reports whether dumps give way to c. They never do to a stranger, nor to freeing what one may have deleted.
func (c claim) mayDisplace() bool {
	return c.purpose != sweeping && c.payer != Strangers && (c.payer != "" || c.guarded || c.purpose != deleting)
}

func (fs *FS) reserve() int64 { return min(fs.space.Total()/reserveShare, maxReserve) }

// pathBlocks returns a bound on the blocks that one change takes for pages.
func pathBlocks(m *space.Map) int64 { return min(max(m.Total()/256, 64), 192) }

// spareNeeded returns the blocks that must be spare for c to be granted. Copy-on-write needs room even to delete,
// so each purpose stops while there is enough left for those after it.
func (fs *FS) spareNeeded(c claim) int64 {
	paths := pathBlocks(fs.space)
	n := fs.space.Overhead() + int64(c.blocks)
	lasting := c.lasting || c.purpose == adding || c.purpose == adjusting && fs.space.HasSnapshots() || c.purpose == deleting && fs.snapshotsMayKeep(c.node)
	switch {
	case c.purpose == sweeping:
		return n + paths/2
	case !lasting:
		return n + 2*paths
	case c.settings:
		return n + 5*paths/2
	}
	n += min(fs.space.Total()/settingsShare, maxSettingsRoom)
	switch {
	case c.guarded && c.purpose == deleting:
		return n + 7*paths/2
	case c.guarded:
		return n + 4*paths
	case c.purpose != deleting && fs.space.HasSnapshots():
		return n + 5*paths + fs.reserve()
	}
	return n + 4*paths + fs.reserve()
}

// snapshotsMayKeep reports whether to delete from a node could take lasting room, by copying pages that a snapshot keeps.
// All the pages of a node that is younger than every snapshot, and those of its name, are younger too.
func (fs *FS) snapshotsMayKeep(id nodeID) bool {
	list, err := fs.space.Snapshots()
	return err != nil || len(list) > 0 && uint64(id) < list[len(list)-1].NextNode
}

// dirtyPages returns a bound on the pages of the labels' trees and their table that the next commit writes.
func (fs *FS) dirtyPages() int { return fs.forest.Dirty() + tableDepth*len(fs.edited) }

// room returns the room for a change. That of the dumps counts, if they would give way to it.
func (fs *FS) room(c claim) ns.Space {
	free := fs.space.Unused() + fs.space.FreedByCommit() + fs.space.KeptByPin() - 2*int64(fs.forest.Dirty())
	if c.mayDisplace() {
		free += fs.expendableBlocks(fs.spared(fs.readSince())...)
	}
	return ns.Space{
		Total: fs.space.Total() * block.Size,
		Free:  max(free, 0) * block.Size,
		Avail: max(free-fs.spareNeeded(c), 0) * block.Size,
	}
}

// change calls do, with the lock held, once there is room for it.
//
// Do should find out all that can go wrong before it alters anything. If it fails later than that
// the store turns read-only, so that half a change is never committed.
func (fs *FS) change(c claim, do func() error) error {
	fs.blocks.Throttle()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	c.settings = c.settings || c.in != nil && c.in.isSetting()
	if err := fs.makeRoom(c); err != nil {
		return err
	}
	fs.payer = fs.toStored.name(c.payer)
	if c.settings { // no quota may lock the owner out
		fs.payer = ""
	}
	before, features := fs.alterations(), fs.record.Features
	fs.clock.isMidFile = false
	err := do()
	if err != nil {
		fs.record.Features = features
	}
	altered := before != fs.alterations()
	if altered || fs.forest.Dirty() > 0 {
		fs.markUnsaved()
	}
	if altered && err != nil {
		fs.turnReadOnly(err)
	}
	if altered && c.settings {
		fs.dropFormerUsers()
		fs.config.SettingsChanged()
	}
	return err
}

// changeDurably is change and then Sync.
func (fs *FS) changeDurably(c claim, do func() error) error {
	if err := fs.change(c, do); err != nil {
		return err
	}
	return fs.Sync()
}

// makeRoom is admit, but deletes expendable snapshots before it gives up.
func (fs *FS) makeRoom(c claim) error {
	readSince := fs.readSince() // before admit, since a reader who is waiting for the disk has not stopped
	for {
		err := fs.admit(c)
		if err == nil || !errors.Is(err, ns.ErrNoSpace) || !c.mayDisplace() {
			return err
		}
		if fs.giveWay(readSince) {
			continue
		} else if fs.expendableBlocks() > 0 && fs.readOnly == nil {
			return ns.ErrNoSpace.With("no space left in the store: a dump that is being read has the rest")
		}
		return err
	}
}

// alterations has a count for each way in which a change can alter the store.
type alterations struct {
	records, rewrites uint64
	unused            int64
}

func (fs *FS) alterations() alterations {
	return alterations{fs.forest.Changes(), fs.rewrites, fs.space.Unused()}
}

// admit waits until c can be granted, committing if that would free memory or blocks.
func (fs *FS) admit(c claim) error {
	for {
		if err := fs.checkWritable(); err != nil {
			return err
		}
		if !fs.mountedIsDurable { // nothing has changed yet, so no commit is using the log
			if err := fs.log.Flush(); err != nil {
				fs.turnReadOnly(err)
				return err
			}
			fs.mountedIsDurable = true
		}
		spare := fs.space.Unused() - fs.spareNeeded(c)
		crowded := fs.dirtyPages()+fs.space.PendingPages() > min(fs.forest.Limit()/2, maxDirty)
		if !crowded && spare >= 2*int64(fs.dirtyPages()) {
			return nil
		}
		committed := !fs.unsaved && fs.durable.Generation == fs.record.Generation
		if committed || spare+fs.space.FreedByCommit() < 0 && !crowded {
			if kept := fs.space.KeptByPin(); kept > 0 && spare+fs.space.FreedByCommit()+kept >= 0 {
				fs.space.Unpin() // a backup can start again, and a writer cannot
				continue
			}
			if c.purpose == deleting && fs.snapshotsMayKeep(c.node) {
				return ns.ErrNoSpace.With("no space left in the store: while a snapshot keeps a file, even deleting it takes some")
			}
			if c.payer == Strangers && fs.expendableBlocks() > 0 {
				return ns.ErrNoSpace.With("no space left in the store: dumps have the rest, and give way only to a login")
			}
			return ns.ErrNoSpace.With("no space left in the store")
		}
		fs.mu.Unlock()
		err := fs.save()
		fs.mu.Lock()
		if err != nil {
			return err
		}
	}
}
