package files

import (
	"time"

	"github.com/kyu-os/kyu/ns"
)

// ticksInDelay is into how many ticks Config.Delay is divided. A commit comes when all have passed,
// or after one in which nothing changed, unless the last change was to a file that may be about to get more.
const ticksInDelay = 20

// A commitClock decides when changes that no one syncs are committed.
type commitClock struct {
	timer     *time.Timer // nil unless it is running, as it is while there are unsaved changes
	ticks     int
	isBusy    bool // something has changed in this tick
	isMidFile bool // the last change was a write, and no written file has been closed since
}

// markUnsaved notes that there is something to commit, and sees to it that a commit comes.
func (fs *FS) markUnsaved() {
	fs.unsaved, fs.clock.isBusy = true, true
	if fs.clock.timer == nil {
		fs.clock.timer, fs.clock.ticks = time.AfterFunc(fs.config.Delay/ticksInDelay, fs.tick), 0
	}
}

// tick may find nothing to do. To leave the timer running through a Sync costs less than to set one for each.
func (fs *FS) tick() {
	fs.mu.Lock()
	c := &fs.clock
	c.ticks++
	isDue := !fs.unsaved || c.ticks >= ticksInDelay || !c.isBusy && !c.isMidFile
	c.isBusy = false
	if isDue {
		c.timer = nil
	} else {
		c.timer.Reset(fs.config.Delay / ticksInDelay)
	}
	fs.mu.Unlock()
	if isDue {
		fs.Sync() // a failure is logged, and fails the next Sync
	}
}

// Sync returns when all changes made before the call are durable, and the clear text of what they made secret is gone.
func (fs *FS) Sync() error {
	fs.settle()
	return fs.save()
}

// RecordTime makes a commit even if nothing has changed, so that the last commit has the present time.
func (fs *FS) RecordTime() error {
	return fs.changeDurably(claim{purpose: deleting, settings: true}, func() error { // so that it works on a full store
		fs.markUnsaved()
		return nil
	})
}

// save returns when all changes made before the call are durable. Calls that overlap share a commit.
func (fs *FS) save() error {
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
		fs.stopWriting(errClosed)
	}
	if last && fs.clock.timer != nil {
		fs.clock.ticks = ticksInDelay
		fs.clock.timer.Reset(0) // a stopped one could keep the store in memory until its time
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
		fs.turnReadOnly(err)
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
	fs.blocks.EndRewrites()
	if err := fs.writePartNotes(); err != nil {
		return err
	}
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
