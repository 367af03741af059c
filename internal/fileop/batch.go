package fileop

// A parallel job copies files in batches. The requests for a batch travel together,
// and one commit on the machine makes all of its files durable.

import (
	"slices"
	"sync"
)

const (
	// batchNames is the most files and directories in a batch.
	batchNames = 64
	// batchBytes ends a batch early, so that large files soon get their names, and an interrupt has little to undo.
	batchBytes = 4 << 20
)

// A batch is the work that a job has found and not yet done.
type batch struct {
	files []copyItem
	again []copyItem // further names of those files, which need their copies
	bytes int64      // in files
	dirs  []dirCopy  // each after those inside it; all their files are in this batch or an earlier one
}

// A dirCopy is a directory and its copy, both open.
type dirCopy struct {
	item   copyItem
	source Dir
	target WritableDir
}

func (c *copier) queueFile(item copyItem) {
	b := &c.batch
	isSameFile := func(other copyItem) bool { return other.Info.Inode == item.Info.Inode }
	if c.keepsLinks(item) && slices.ContainsFunc(b.files, isSameFile) {
		b.again = append(b.again, item)
	} else {
		b.files = append(b.files, item)
		b.bytes += min(item.Info.Size, batchBytes)
	}
	c.flushIfFull()
}

func (c *copier) queueDir(d dirCopy) {
	c.batch.dirs = append(c.batch.dirs, d)
	c.flushIfFull()
}

// atOnce returns how many files the job works on at a time.
func (j *Job) atOnce() int {
	if j.Parallel {
		return batchNames
	}
	return 1
}

func (c *copier) flushIfFull() {
	if b := c.batch; len(b.files)+len(b.again)+len(b.dirs) >= c.atOnce() || b.bytes >= batchBytes {
		c.flush()
	}
}

// flush copies the files of the batch, and then finishes its directories.
// A parallel copy to this computer returns once their bytes are copied, and leaves the rest running until c.settle.
// On a machine that would put changes between the syncs, each of which would then need a commit.
func (c *copier) flush() {
	b, copiers := c.batch, newTeam(len(c.batch.files))
	c.batch = batch{}
	_, toMachine := c.links.top.(Machine)
	if !c.Parallel || toMachine || len(b.files) == 0 || slices.ContainsFunc(b.files, c.keepsLinks) { // a link may need an earlier copy
		c.settle()
		c.copyFiles(copiers, b.files...)
		for _, item := range b.again {
			c.copyFiles(newTeam(1), item)
		}
		c.finishDirs(b.dirs)
		return
	}
	filled, before, done := copiers.arrived, c.running, make(chan struct{})
	go func() {
		defer close(done)
		c.copyFiles(copiers, b.files...)
		if before != nil {
			<-before
		}
		c.finishDirs(b.dirs)
	}()
	<-filled
	c.settle()
	c.running = done
}

// settle waits for the batch that flush has left running.
func (c *copier) settle() {
	if c.running != nil {
		<-c.running
	}
}

// copyFiles copies different files at the same time, as the members of a team.
func (c *copier) copyFiles(copiers *team, items ...copyItem) {
	together(len(items), func(i int) {
		defer copiers.leave()
		items[i].copiers = copiers
		err := c.Ctx.Err()
		if err == nil {
			err = c.count(c.copyFile(items[i]))
		}
		c.check(items[i], err)
	})
}

// finishDirs makes full directories durable, gives them their modes and times, and closes them.
func (c *copier) finishDirs(dirs []dirCopy) {
	failures := make([]error, len(dirs))
	together(len(dirs), func(i int) {
		failures[i] = c.Ctx.Err()
		if failures[i] == nil && c.Durable && !c.CheckOnly {
			failures[i] = dirs[i].target.Sync(".")
		}
	})
	// One by one, since a directory's mode may close the way to those inside it.
	for i, d := range dirs {
		if failures[i] == nil && !d.item.To.isMerge() {
			if !c.CheckOnly {
				failures[i] = c.setInfo(d.item, d.item.To, d.item.Old == nil)
			}
			c.count(failures[i])
		}
		c.check(d.item, failures[i])
		d.source.Close()
		d.target.Close()
	}
}

// together calls do for 0 to n-1 at the same time, and waits for all. A single call starts no goroutine.
func together(n int, do func(i int)) {
	var others sync.WaitGroup
	for i := 1; i < n; i++ {
		others.Go(func() { do(i) })
	}
	if n > 0 {
		do(0)
	}
	others.Wait()
}

// A team is goroutines that wait for one another at certain steps. A member that has finished or failed leaves it.
type team struct {
	mu      sync.Mutex
	members int
	waiting int
	arrived chan struct{} // closed when all members are waiting
}

func newTeam(members int) *team { return &team{members: members, arrived: make(chan struct{})} }

// meet returns when every member has called it or left.
func (t *team) meet() {
	t.mu.Lock()
	arrived := t.arrived
	t.waiting++
	t.releaseIfComplete()
	t.mu.Unlock()
	<-arrived
}

func (t *team) leave() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.members--
	t.releaseIfComplete()
}

func (t *team) releaseIfComplete() {
	if t.waiting == t.members {
		close(t.arrived)
		t.waiting, t.arrived = 0, make(chan struct{})
	}
}
