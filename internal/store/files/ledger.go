package files

// A store keeps a ledger of its blocks' fingerprints from its first backup on. Package space has the ledger itself.

import (
	"cmp"
	"context"
	"crypto/sha256"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/yield"
)

// LedgerSeed returns the seed of the ledger's fingerprints. Strangers cannot learn it, so they cannot make one block pass for another.
func LedgerSeed(r *commit.Record) [32]byte {
	return sha256.Sum256(append([]byte("kyu ledger"), r.QidKey[:]...))
}

// keepLedger has each block that is written entered in the ledger, whenever there is one.
func (fs *FS) keepLedger() {
	var hash *block.Fingerprinter
	fs.blocks.Written = func(addr, twin block.Addr, raw []byte) {
		if fs.space.Ledger().Began == 0 {
			return
		} else if hash == nil {
			hash = block.NewFingerprinter(LedgerSeed(&fs.record))
		}
		fingerprint := hash.Of(raw)
		fs.space.Note(addr, fingerprint)
		if twin != 0 {
			fs.space.Note(twin, fingerprint)
		}
	}
}

// FillLedger begins a ledger if there is none, and enters in it up to so many of the blocks that are older.
// It needs no key, and returns how far through the store it has come, which is the store's size at the end.
func (fs *FS) FillLedger(ctx context.Context, blocks int) (done, total int64, err error) {
	buf := make([]byte, space.LineBlocks*block.Size)
	for ; ; blocks -= space.LineBlocks {
		fs.mu.Lock()
		ledger, total := fs.space.Ledger(), fs.record.Size()
		room := claim{purpose: sweeping} // so that no dump gives way to it
		room.blocks = int(fs.spareNeeded(claim{guarded: true}) - fs.spareNeeded(room))
		if ledger.Began == 0 {
			room.blocks += int(fs.space.LedgerOverhead())
		}
		fs.mu.Unlock()
		if ledger.IsWhole() || blocks <= 0 || ctx.Err() != nil {
			return min(ledger.Filled.Offset(), total), total, ctx.Err()
		}
		if err := fs.change(room, func() error { return fs.fillLine(buf) }); err != nil {
			return 0, total, err
		}
		yield.IfDue()
	}
}

func (fs *FS) fillLine(buf []byte) error {
	if fs.space.Ledger().Began == 0 {
		if err := fs.use(feature.Ledger); err != nil {
			return err
		}
		fs.space.BeginLedger(fs.record.Generation + 1)
		fs.markUnsaved()
		return nil
	}
	if err := fs.blocks.Drain(); err != nil || fs.space.Ledger().IsWhole() {
		return err
	}
	runs, err := fs.space.NextUnnoted()
	for _, r := range runs {
		data := buf[:(r.To - r.From).Offset()]
		if _, err := fs.card.ReadAt(data, r.From.Offset()); err != nil {
			clear(data) // so the ledger says nothing of them, and each backup tries again
		}
		for addr := r.From; addr < r.To; addr++ {
			fs.blocks.Written(addr, 0, data[(addr-r.From).Offset():])
		}
	}
	fs.markUnsaved()
	return err
}

// Fingerprints fills into with those that the ledger has for the blocks from a place on, and with 0 where it has none.
func (p *Pin) Fingerprints(into []uint64, from block.Addr) error {
	p.fs.mu.Lock()
	defer p.fs.mu.Unlock()
	err := p.ended()
	if clear(into); err == nil && p.Record.Space.Ledger.IsWhole() {
		p.fs.space.PinnedFingerprints(into, from)
	}
	return err
}

// checkLedger compares the blocks of a store that nothing changes with its ledger, if it has one, and counts those that differ.
func (fs *FS) checkLedger(ctx context.Context) (spoiled int, err error) {
	if !fs.durable.Space.Ledger.IsWhole() {
		return 0, nil
	}
	pin := fs.Pin()
	defer pin.Close()
	hash, size := block.NewFingerprinter(LedgerSeed(&pin.Record)), pin.Record.Space.Blocks
	buf, want := make([]byte, space.LineBlocks*block.Size), make([]uint64, space.LineBlocks)
	for from := commit.FirstBlock; from < size && err == nil; from += space.LineBlocks {
		runs, _ := pin.Runs(space.Run{From: from, To: from + space.LineBlocks})
		if runs == nil {
			continue
		}
		err = cmp.Or(ctx.Err(), pin.Fingerprints(want, from), pin.Read(buf, from))
		for _, r := range runs {
			for addr := r.From; addr < r.To && err == nil; addr++ {
				if i := addr - from; want[i] != 0 && hash.Of(buf[i.Offset():]) != want[i] {
					spoiled++
				}
			}
		}
	}
	return spoiled, err
}
