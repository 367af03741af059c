package backup

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// ledgerStep is how many fingerprints are taken from the ledger at once, while the store waits.
const ledgerStep = 1024

// A Server serves images of one store.
type Server struct {
	fs *files.FS

	// The server keeps the fingerprints of one region, whoever asked for them, so that its memory is bounded.
	turn         chan struct{} // holds a value while they are being used or replaced
	owner        *Image
	region       int64
	fingerprints fingerprints
}

// NewServer returns a server for fs.
func NewServer(fs *files.FS) *Server { return &Server{fs: fs, turn: make(chan struct{}, 1)} }

// An Image is the server's file, opened once. It is an ns.Handle. Its first read chooses the commit that it shows.
type Image struct {
	server   *Server
	pinning  sync.Once
	pin      *files.Pin
	manifest Manifest
	// wantsLedger is set before the commit is chosen, and byLedger when it is.
	wantsLedger atomic.Bool
	byLedger    bool
	unreadable  atomic.Uint32
}

// Open opens the file.
func (s *Server) Open() *Image { return &Image{server: s} }

func (im *Image) pinCommit() {
	im.pin = im.server.fs.Pin()
	r := &im.pin.Record
	im.manifest = Manifest{Magic: [len(magic)]byte([]byte(magic)), ID: r.ID, Generation: r.Generation, Blocks: r.Space.Blocks}
	rand.Read(im.manifest.Seed[:])
	if im.byLedger = im.wantsLedger.Load() && r.Space.Ledger.IsWhole(); im.byLedger {
		im.manifest.Seed = files.LedgerSeed(r)
	}
}

// fillLedger answers a read of ledgerArea.
func (im *Image) fillLedger(ctx context.Context, p []byte) (int, error) {
	done, total, err := im.server.fs.FillLedger(ctx, regionBlocks/8)
	if err != nil { // the store is full or read-only, or the flashed kernel lacks the feature
		return 0, ctx.Err()
	}
	im.wantsLedger.Store(true)
	return copy(p, le.AppendUint64(le.AppendUint64(nil, uint64(done)), uint64(total))), nil
}

// Read implements ns.Handle.
func (im *Image) Read(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, ns.ErrInvalid.With("the offset is negative")
	}
	area, off := int(off/areaSize), off%areaSize
	if area == ledgerArea && off == 0 {
		return im.fillLedger(ctx, p)
	}
	im.pinning.Do(im.pinCommit)
	if area == imageArea {
		return im.readImage(p, off)
	}
	select {
	case im.server.turn <- struct{}{}:
		defer func() { <-im.server.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	switch level := area - fingerprintArea; {
	case area == manifestArea:
		m := im.manifest
		m.Unreadable = im.unreadable.Load()
		encoded, err := binary.Append(nil, le, &m)
		return copy(p, encoded[min(off, int64(len(encoded))):]), err
	case area == usageArea:
		return readNumbers(ctx, p, off, im.manifest.regions(), im.blocksInUse)
	case level <= topLevel:
		perRegion := regionBlocks / blocksUnder(level)
		return readNumbers(ctx, p, off, im.manifest.regions()*perRegion, func(i int64) (uint64, error) {
			if err := im.loadRegion(ctx, i/perRegion); err != nil {
				return 0, err
			}
			return im.server.fingerprints[level][i%perRegion], nil
		})
	}
	return 0, nil
}

func (im *Image) readImage(p []byte, off int64) (int, error) {
	if off >= im.manifest.Size() || len(p) == 0 {
		return 0, nil
	}
	from, skip := block.Addr(off/block.Size), off%block.Size
	whole := int(min(int64(len(p)), im.manifest.Size()-off) &^ (block.Size - 1))
	if skip == 0 && whole > 0 {
		read := im.pin.Read
		if im.byLedger { // so this is the first that is known of whether the card can read them
			read = im.readWhatItCan
		}
		if err := read(p[:whole], from); err != nil {
			return 0, err
		}
		return whole, nil
	}
	one := make([]byte, block.Size)
	if err := im.pin.Read(one, from); err != nil {
		return 0, err
	}
	return copy(p, one[skip:]), nil
}

// readNumbers reads from an area that holds count numbers.
func readNumbers(ctx context.Context, p []byte, off, count int64, number func(int64) (uint64, error)) (n int, err error) {
	if off%numberSize != 0 || len(p)%numberSize != 0 {
		return 0, ns.ErrInvalid.With("this part of the file is read in numbers of %d bytes", numberSize)
	}
	for i := off / numberSize; i < count && n < len(p); i++ {
		value, err := number(i)
		if err != nil {
			return 0, err
		}
		le.PutUint64(p[n:], value)
		n += numberSize
	}
	return n, ctx.Err()
}

func (im *Image) blocksInUse(region int64) (count uint64, err error) {
	yield.IfDue()
	runs, err := im.pin.Runs(regionOf(region, im.manifest.Blocks))
	for _, r := range runs {
		count += uint64(r.To - r.From)
	}
	return count, err
}

// loadRegion gives the server the fingerprints of a region, unless it has them.
func (im *Image) loadRegion(ctx context.Context, region int64) error {
	s := im.server
	if s.owner == im && s.region == region {
		return nil
	}
	s.owner, s.fingerprints = nil, fingerprints{}
	runs, err := im.pin.Runs(regionOf(region, im.manifest.Blocks))
	if err != nil {
		return err
	}
	f := noFingerprints()
	if im.byLedger {
		if runs, err = im.takeFromLedger(f[0], runs); err != nil {
			return err
		}
	}
	err = f.complete(ctx, block.NewFingerprinter(im.manifest.Seed), runs, im.readWhatItCan)
	if err == nil {
		s.owner, s.region, s.fingerprints = im, region, f
	}
	return err
}

// takeFromLedger enters the fingerprints of a region's runs among all of the region's. It returns the runs of which the ledger says nothing.
func (im *Image) takeFromLedger(all []uint64, runs []space.Run) (unknown []space.Run, _ error) {
	for _, r := range runs {
		for from := r.From; from < r.To; from += ledgerStep {
			yield.IfDue()
			some := all[from%regionBlocks:][:min(r.To-from, ledgerStep)]
			if err := im.pin.Fingerprints(some, from); err != nil {
				return nil, err
			}
			for i, fingerprint := range some {
				if addr := from + block.Addr(i); fingerprint == 0 {
					unknown = space.AppendRun(unknown, space.Run{From: addr, To: addr + 1})
				}
			}
		}
	}
	return unknown, nil
}

// readWhatItCan gives zeros for the blocks that the card fails to read, and counts them. A failing card is the one most in need of a backup.
func (im *Image) readWhatItCan(dst []byte, from block.Addr) error {
	if err := im.pin.Read(dst, from); !errors.Is(err, ns.ErrIO) {
		return err
	}
	for ; len(dst) > 0; dst, from = dst[block.Size:], from+1 {
		if err := im.pin.Read(dst[:block.Size], from); errors.Is(err, ns.ErrIO) {
			clear(dst[:block.Size])
			im.unreadable.Add(1)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Write implements ns.Handle.
func (*Image) Write(context.Context, ns.Caller, []byte, int64) (int, error) {
	return 0, ns.ErrReadOnly
}

// Close implements ns.Handle.
func (im *Image) Close() error {
	if im.pin == nil {
		return nil
	}
	im.pin.Close()
	s := im.server
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	if s.owner == im {
		s.owner, s.fingerprints = nil, fingerprints{}
	}
	return nil
}
