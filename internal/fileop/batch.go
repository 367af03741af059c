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
	files []Item
	again []Item    // further names of those files, which need their copies
	bytes int64     // in files
	dirs  []dirCopy // each after those inside it; all their files are in this batch or an earlier one
}

// A dirCopy is a directory and its copy, both open.
type dirCopy struct {
	item   Item
	source Dir
	target WritableDir
}

func (j *job) queueFile(item Item) {
	b := &j.batch
	isSameFile := func(other Item) bool { return other.Info.Inode == item.Info.Inode }
	if j.keepsLinks(item) && slices.ContainsFunc(b.files, isSameFile) {
		b.again = append(b.again, item)
	} else {
		b.files = append(b.files, item)
		b.bytes += min(item.Info.Size, batchBytes)
	}
	j.flushIfFull()
}

func (j *job) queueDir(d dirCopy) {
	j.batch.dirs = append(j.batch.dirs, d)
	j.flushIfFull()
}

// atOnce returns how many files the job works on at a time.
func (j *job) atOnce() int {
	if j.Parallel {
		return batchNames
	}
	return 1
}

func (j *job) flushIfFull() {
	if b := j.batch; len(b.files)+len(b.again)+len(b.dirs) >= j.atOnce() || b.bytes >= batchBytes {
		j.flush()
	}
}

// flush copies the files of the batch, and then finishes its directories.
// With Overlap it returns once their bytes are copied, and leaves the rest running until j.settle.
func (j *job) flush() {
	b, copiers := j.batch, newTeam(len(j.batch.files))
	j.batch = batch{}
	if !j.Overlap || len(b.files) == 0 || slices.ContainsFunc(b.files, j.keepsLinks) { // a link may need an earlier copy
		j.settle()
		j.copyFiles(copiers, b.files...)
		for _, item := range b.again {
			j.copyFiles(newTeam(1), item)
		}
		j.finishDirs(b.dirs)
		return
	}
	filled, before, done := copiers.arrived, j.running, make(chan struct{})
	go func() {
		defer close(done)
		j.copyFiles(copiers, b.files...)
		if before != nil {
			<-before
		}
		j.finishDirs(b.dirs)
	}()
	<-filled
	j.settle()
	j.running = done
}

// settle waits for the batch that flush has left running.
func (j *job) settle() {
	if j.running != nil {
		<-j.running
	}
}

// copyFiles copies different files at the same time, as the members of a team.
func (j *job) copyFiles(copiers *team, items ...Item) {
	together(len(items), func(i int) {
		defer copiers.leave()
		items[i].copiers = copiers
		switch {
		case j.ctx.Err() != nil:
		case j.keepsLinks(items[i]):
			j.check(j.count(j.copyLinked(items[i])))
		default:
			j.check(j.count(j.copyFile(items[i])))
		}
	})
}

// finishDirs makes full directories durable, gives them their modes and times, and closes them.
func (j *job) finishDirs(dirs []dirCopy) {
	failures := make([]error, len(dirs))
	together(len(dirs), func(i int) {
		failures[i] = j.ctx.Err()
		if failures[i] == nil && j.Durable {
			failures[i] = dirs[i].target.Sync()
		}
	})
	// One by one, since a directory's mode may close the way to those inside it.
	for i, d := range dirs {
		if failures[i] == nil && d.item.To.Name != "." {
			failures[i] = j.count(j.setInfo(d.item, d.item.To, d.item.Old == nil))
		}
		j.check(failures[i])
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
