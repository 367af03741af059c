package files

import (
	"time"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

const (
	maxDirty     = 1024 // pages in one commit
	tableDepth   = 5    // pages that one label's new root may dirty in the table
	reserveShare = 20   // one block in so many is kept for labels with a write= part,
	maxReserve   = 256 << 20 / block.Size
)

// A purpose says how near to full a change may take the store.
type purpose int

const (
	growing   purpose = iota
	adjusting         // takes no lasting room, unless a snapshot keeps the old pages
	deleting
	sweeping // frees the blocks of a snapshot
)

// A claim is the room that a change asks for.
type claim struct {
	purpose purpose
	guarded bool // may use the reserve
	blocks  int  // beyond those of a few paths through the trees
}

func (fs *FS) reserve() int64 { return min(fs.space.Total()/reserveShare, maxReserve) }

// floor returns the blocks that must be spare for c to be granted. Copy-on-write needs room even to delete,
// so each purpose stops while there is enough left for those after it.
func (fs *FS) floor(c claim) int64 {
	paths := min(max(fs.space.Total()/256, 64), 192) // what one change can dirty
	n := fs.space.Overhead() + int64(c.blocks)
	switch {
	case c.purpose == sweeping:
		return n + paths/2
	case c.purpose == deleting, c.purpose == adjusting && !fs.space.HasSnapshots():
		return n + 2*paths
	case c.guarded:
		return n + 4*paths
	}
	return n + 4*paths + fs.reserve()
}

// dirtyPages returns a bound on the pages of the labels' trees and their table that the next commit writes.
func (fs *FS) dirtyPages() int { return fs.forest.Dirty() + tableDepth*len(fs.edited) }

func (fs *FS) room(guarded bool) ns.Space {
	free := fs.space.Unused() + fs.space.Returning() - 2*int64(fs.forest.Dirty())
	return ns.Space{
		Total: fs.space.Total() * block.Size,
		Free:  max(free, 0) * block.Size,
		Avail: max(free-fs.floor(claim{guarded: guarded}), 0) * block.Size,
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
	if err := fs.admit(c); err != nil {
		return err
	}
	changes, unused := fs.forest.Changes(), fs.space.Unused()
	err := do()
	altered := changes != fs.forest.Changes() || unused != fs.space.Unused()
	if altered || fs.forest.Dirty() > 0 {
		fs.touch()
	}
	if altered && err != nil {
		fs.fail(err)
	}
	return err
}

// admit waits until c can be granted, committing if that would free memory or blocks.
func (fs *FS) admit(c claim) error {
	for {
		if err := fs.checkWritable(); err != nil {
			return err
		}
		if !fs.settled { // nothing has changed yet, so no commit is using the log
			if err := fs.log.Settle(); err != nil {
				fs.fail(err)
				return err
			}
			fs.settled = true
		}
		spare := fs.space.Unused() - fs.floor(c)
		crowded := fs.dirtyPages()+fs.space.Pending() > min(fs.forest.Limit()/2, maxDirty)
		if !crowded && spare >= 2*int64(fs.dirtyPages()) {
			return nil
		}
		committed := !fs.unsaved && fs.durable.Generation == fs.record.Generation
		if committed || spare+fs.space.Returning() < 0 && !crowded {
			return ns.ErrNoSpace.With("no space left in the store")
		}
		fs.mu.Unlock()
		err := fs.Sync()
		fs.mu.Lock()
		if err != nil {
			return err
		}
	}
}

// touch notes that there is something to commit, and sees to it that a commit comes.
func (fs *FS) touch() {
	if !fs.unsaved {
		fs.unsaved = true
		fs.timer = time.AfterFunc(fs.config.Delay, func() { fs.Sync() }) // a failure is logged, and fails the next Sync
	}
}

// Sync returns when all changes made before the call are durable. Calls that overlap share a commit.
func (fs *FS) Sync() error {
	fs.mu.Lock()
	want := fs.record.Generation
	if fs.unsaved {
		want++
	}
	done := fs.durable.Generation >= want
	fs.mu.Unlock()
	if done {
		return nil
	}
	fs.committing.Lock()
	defer fs.committing.Unlock()
	if fs.durable.Generation >= want { // only a commit changes it
		return nil
	}
	return fs.commit(false)
}

// commit writes out whatever has changed. If last is set, nothing may change afterwards.
func (fs *FS) commit(last bool) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	why := fs.readOnly
	if last && why == nil {
		fs.readOnly = errClosed
	}
	if fs.timer != nil {
		fs.timer.Stop()
	}
	switch {
	case !fs.unsaved && fs.durable.Generation == fs.record.Generation:
		return nil
	case why != nil:
		return ns.ErrIO.With("the last changes could not be saved: %v", why)
	}
	err := fs.prepare()
	if err == nil {
		record := fs.record
		fs.mu.Unlock()
		if err = fs.blocks.Drain(); err == nil {
			err = fs.log.Append(&record)
		}
		fs.mu.Lock()
	}
	if err != nil {
		fs.fail(err)
		return err
	}
	fs.durable = fs.log.Newest
	fs.space.Committed()
	return nil
}

// prepare queues every dirty page and fills in the record that points to them.
func (fs *FS) prepare() (err error) {
	if err := fs.writeTrees(); err != nil {
		return err
	}
	if fs.record.Space, err = fs.space.Write(); err != nil {
		return err
	}
	fs.record.Table = fs.live.table.Root()
	fs.record.Time = fs.config.Now().UnixNano()
	fs.record.Generation++
	fs.unsaved = false
	return nil
}

// writeTrees queues the dirty pages of the labels' trees and of their table.
func (fs *FS) writeTrees() error {
	fs.blocks.Freeze()
	for _, v := range fs.edited {
		if err := v.write(); err != nil {
			return err
		}
	}
	for _, v := range fs.edited {
		v.edited = false
		v.dropIfIdle()
	}
	fs.edited = nil
	return fs.live.table.Write()
}
