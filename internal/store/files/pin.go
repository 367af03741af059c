package files

import (
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
)

var (
	// ErrPinGaveWay ends a Pin whose blocks a writer needed.
	ErrPinGaveWay = ns.ErrStale.With("the store needed the room that it was keeping for this backup")
	// ErrPinReplaced ends a Pin when a newer one is made.
	ErrPinReplaced = ns.ErrBusy.With("another backup has begun")
)

// A Pin is one commit of a store, as an image that stays the same while the store goes on changing.
// It needs no key and writes nothing, so it works on a store that is locked, full or read-only.
// Its methods may be called concurrently.
type Pin struct {
	fs     *FS
	Record commit.Record
}

// Pin commits, and pins that commit until Close. A store has one Pin at a time, so this ends any other.
func (fs *FS) Pin() *Pin {
	fs.committing.Lock()
	defer fs.committing.Unlock()
	fs.commit(false) // a store that cannot commit has logged why, and needs a backup of its last commit all the more
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.pin = &Pin{fs, fs.durable}
	fs.space.Pin(fs.durable.Space)
	return fs.pin
}

// Close lets the store use the pinned blocks again.
func (p *Pin) Close() {
	p.fs.mu.Lock()
	defer p.fs.mu.Unlock()
	if p.fs.pin == p {
		p.fs.space.Unpin()
		if p.fs.erasure.isOwed() && p.fs.readOnly == nil { // it has been waiting for these blocks
			p.fs.markUnsaved()
		}
	}
}

// Err says why p has ended, or is nil.
func (p *Pin) Err() error {
	_, err := p.Runs(space.Run{})
	return err
}

func (p *Pin) ended() error {
	if p.fs.pin != p {
		return ErrPinReplaced
	} else if !p.fs.space.Pinned() {
		return ErrPinGaveWay
	}
	return nil
}

// Runs returns the blocks within r that the image uses, in order. The fixed part is a run of its own.
func (p *Pin) Runs(r space.Run) (runs []space.Run, err error) {
	fs := p.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if err := p.ended(); err != nil {
		return nil, err
	}
	if fixedEnd := min(r.To, commit.FirstBlock); r.From < fixedEnd {
		runs = append(runs, space.Run{From: r.From, To: fixedEnd})
	}
	r.From, r.To = max(r.From, commit.FirstBlock), min(r.To, p.Record.Space.Blocks)
	return append(runs, fs.space.PinnedRuns(r)...), nil
}

// Read fills dst with whole blocks of the image, as the disk has them. Those that are not in use are zeros.
func (p *Pin) Read(dst []byte, from block.Addr) error {
	runs, err := p.Runs(space.Run{From: from, To: from + block.Addr(len(dst)/block.Size)})
	if err != nil {
		return err
	}
	filled := int64(0)
	for _, r := range runs {
		start, end := (r.From - from).Offset(), (r.To - from).Offset()
		clear(dst[filled:start])
		if err := p.readRun(dst[start:end], r); err != nil {
			return err
		}
		filled = end
	}
	clear(dst[filled:])
	return p.Err() // if the pin ended meanwhile, the blocks may have been overwritten
}

func (p *Pin) readRun(dst []byte, r space.Run) error {
	if r.From < commit.FirstBlock {
		for addr := r.From; addr < r.To; addr++ {
			p.Record.FillFixed(dst[(addr-r.From).Offset():], addr)
		}
		return nil
	}
	if _, err := p.fs.card.ReadAt(dst, r.From.Offset()); err != nil {
		return ns.ErrIO.With("cannot read the disk near block %d: %v", r.From, err)
	}
	return nil
}
