package files

// Overwriting the free blocks, once a file that was not sealed has been withdrawn.
//
// Any of them may have an old version of it, or a page with its name, and the store does not know which.
// So it reads all that have ever been used, and makes zeros of them. A note says how far it has come.

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/yield"
)

const (
	// awaitedBlocks is how many blocks Sync waits for, beyond those that the withdrawn files have just given up.
	awaitedBlocks = 128 << 20 / block.Size
	// backgroundBlocks is how many of the rest are done between two commits.
	backgroundBlocks = 8 << 20 / block.Size
)

type erasure struct {
	owed, settled atomic.Uint32 // counts of the events that call for work, and of those for which it has been done

	sync.Mutex        // held while there is work in hand; taken before the store's other locks
	inBackground bool // a goroutine is going through the free blocks

	// The store's lock guards the rest.
	cutAfter string               // the last cutNote that has been looked at
	keptIn   map[block.Epoch]bool // the named snapshots that have the clear text of a withdrawn file
}

func (e *erasure) isOwed() bool { return e.owed.Load() != e.settled.Load() }

func (fs *FS) oweErasure() {
	fs.erasure.owed.Add(1)
	fs.space.WatchFreed(true)
}

func (fs *FS) setErasureFrom(from block.Addr) error {
	return fs.setNote(eraseNote, le.AppendUint32(nil, uint32(from)))
}

// erasureFrom returns the block that the note has, and whether there is one.
func (fs *FS) erasureFrom() (from block.Addr, isDue bool, err error) {
	value, err := fs.note(eraseNote)
	return block.Addr(le.Uint32(append(value, 0, 0, 0, 0))), len(value) > 0, err
}

// settle does the work that withdrawals have left. What it cannot do yet, the next call tries again.
func (fs *FS) settle() {
	e := &fs.erasure
	if !e.isOwed() {
		return
	}
	e.Lock()
	defer e.Unlock()
	owed := e.owed.Load()
	if owed == e.settled.Load() {
		return
	}
	waits, err := fs.cutDumps()
	left := false
	if err == nil {
		left, err = fs.erase(true)
	}
	fs.reportReclaim(err)
	if left && !e.inBackground {
		e.inBackground = true
		go fs.eraseInBackground()
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if err == nil && !waits && !fs.space.Pinned() {
		e.settled.Store(owed)
		fs.space.WatchFreed(owed != e.owed.Load())
	}
}

func (fs *FS) eraseInBackground() {
	for left := true; left; yield.Now() {
		var err error
		fs.erasure.Lock()
		left, err = fs.erase(false)
		fs.erasure.inBackground = left
		fs.erasure.Unlock()
		fs.reportReclaim(err)
	}
}

// erase overwrites the urgent blocks and a share of the rest, durably, and reports whether more are left to do now.
// Those that a backup is keeping have to wait for its end.
func (fs *FS) erase(isAwaited bool) (left bool, err error) {
	var from block.Addr
	var isDue, wasPinned bool
	err = fs.change(claim{purpose: sweeping}, func() (err error) {
		from, isDue, err = fs.erasureFrom()
		wasPinned = fs.space.Pinned()
		return err
	})
	if err != nil || !isDue {
		return false, err
	} else if err := fs.save(); err != nil { // which frees the blocks
		return false, err
	}
	share := block.Addr(backgroundBlocks)
	if isAwaited {
		if share = 0; from == 0 && !fs.erasure.inBackground {
			share = awaitedBlocks
		}
	}
	buf := make([]byte, space.MaxSoiled*block.Size)
	for left = true; ; yield.IfDue() {
		fs.mu.Lock()
		r, err := fs.space.NextUrgent()
		if r.To == 0 && err == nil && share > 0 {
			r, err = fs.space.NextSoiled(from)
			from, share, left = r.From, share-min(share, r.To-r.From), r.To != 0
		}
		fs.mu.Unlock()
		if err == nil && r.To == 0 {
			break
		} else if err := cmp.Or(err, fs.overwrite(r, buf[:(r.To-r.From).Offset()])); err != nil {
			return false, err
		}
	}
	err = fs.change(claim{purpose: sweeping}, func() error {
		switch {
		case wasPinned || fs.space.Pinned():
			left = false
			fs.oweErasure()
			return fs.setErasureFrom(0)
		case left:
			return fs.setErasureFrom(from)
		}
		return fs.setNote(eraseNote, nil)
	})
	err = cmp.Or(err, fs.flush(), fs.save())
	return left && err == nil, err
}

// overwrite makes zeros of the blocks of r that are still free, unless they all are zeros.
func (fs *FS) overwrite(r space.Run, buf []byte) error {
	_, err := fs.card.ReadAt(buf, r.From.Offset())
	isBlank := err == nil
	for at := 0; at < len(buf) && isBlank; at += block.Size {
		isBlank = block.IsZero(buf[at : at+block.Size])
	}
	if isBlank {
		return nil
	}
	clear(buf)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	runs, err := fs.space.StillFree(r)
	for _, r := range runs {
		if err = fs.checkWritable(); err != nil {
			break
		} else if _, err = fs.blockDisk.WriteAt(buf[:(r.To-r.From).Offset()], r.From.Offset()); err != nil {
			fs.turnReadOnly(err)
		}
	}
	return err
}
