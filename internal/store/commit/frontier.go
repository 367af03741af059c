package commit

import (
	"fmt"
	"sync"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

const (
	frontierBlock block.Addr = 64      // its first sector says where the frontier is
	frontierStep             = 8 << 20 // bytes that it moves at the least
)

// newFrontier returns the write which says that the blocks from one up to another have yet to be found blank.
func newFrontier(id ID, from, to block.Addr) disk.Write {
	body := le.AppendUint32(le.AppendUint32(nil, uint32(from)), uint32(to))
	return disk.Write{Data: newSector(frontierMagic, id, body)[:], Offset: frontierBlock.Offset()}
}

// A frontierDisk was formatted on the word of samples. It writes only below a frontier, which it moves up over zeros alone.
type frontierDisk struct {
	disk.Disk
	id   ID
	last int64 // the store's last block when it was formatted, which was among the samples and now has the probe

	mu      sync.Mutex
	checked int64 // the frontier: all below it has been found blank
}

// Disk returns the disk to write the store's blocks to. Call it once, before Mend.
func (l *Log) Disk() disk.Disk {
	r, s := &l.Newest, new(sector)
	if l.disk.Size() <= MaxFullScan {
		return l.disk
	}
	_, err := l.disk.ReadAt(s[:], frontierBlock.Offset())
	if err == nil && s.intact(frontierMagic) && s.id() == r.ID {
		from, to := block.Addr(le.Uint32(s[bodyAt:])), block.Addr(le.Uint32(s[bodyAt+4:]))
		if to == 0 || to >= r.Space.Blocks { // the first release wrote only from
			to = r.Space.Blocks - 1
		}
		l.frontier = &frontierDisk{Disk: l.disk, id: r.ID, last: to.Offset(), checked: from.Offset()}
		return l.frontier
	}
	// Without its frontier, the store cannot tell its own old blocks from another's.
	l.badFrontier = err != nil || s.has(frontierMagic) && !s.intact(frontierMagic) || s.id() == r.ID
	if l.badFrontier {
		l.warn("the record of how much of the disk is known to be blank is damaged; the rest is written unchecked")
	}
	return l.disk
}

// dropFrontier erases one that could not be read. If a later mount could, it would take the blocks written meanwhile for another's.
func (l *Log) dropFrontier() error {
	if _, err := l.disk.WriteAt(new(sector)[:], frontierBlock.Offset()); err != nil {
		return ns.ErrIO.With("cannot erase a damaged record: %v", err)
	}
	l.badFrontier = false
	return nil
}

func (d *frontierDisk) WriteAt(p []byte, off int64) (int, error) {
	if err := d.advanceFrontier(off + int64(len(p))); err != nil {
		return 0, err
	}
	return d.Disk.WriteAt(p, off)
}

func (d *frontierDisk) WriteAll(writes []disk.Write) error {
	var end int64
	for _, w := range writes {
		end = max(end, w.Offset+int64(len(w.Data)))
	}
	if err := d.advanceFrontier(end); err != nil {
		return err
	}
	return disk.WriteAll(d.Disk, writes)
}

// advanceFrontier moves the frontier past end. That is durable first, or after a cut the store's own blocks would seem foreign.
func (d *frontierDisk) advanceFrontier(end int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if min(end, d.last) <= d.checked {
		return nil
	}
	to := min((end+frontierStep-1)&^(frontierStep-1), d.last)
	if at, err := findData(d.Disk, []span{{d.checked, to}}); err != nil {
		return err
	} else if at >= 0 {
		return fmt.Errorf("the disk seemed blank, but has another's data near byte %d; copy the store's files elsewhere", at)
	}
	return d.save(to)
}

// save makes it durable that the disk is blank up to the offset checked.
func (d *frontierDisk) save(checked int64) error {
	if err := writeAndVerify(d.Disk, newFrontier(d.id, block.Addr(checked/block.Size), block.Addr(d.last/block.Size))); err != nil {
		return err
	}
	d.checked = checked
	return nil
}
