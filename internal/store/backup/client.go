package backup

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/space"
)

const (
	// requestSize is the most that the client asks for at once: what one 9P message of kyu's carries.
	requestSize = 15 * block.Size
	// inFlight is how many requests it keeps under way, so that the machine's card and link both have work.
	inFlight = 4
	// maxRemembered is how many of the blocks that it fetches are fetched only once if they occur again, as every page does
	// in its twin. Among so few, two different blocks share a fingerprint in less than one backup of 2^32.
	maxRemembered = 1 << 16
)

// A Client copies the image that a Server shows.
type Client struct {
	Manifest
	Record commit.Record // of the image
	// Replaced has the blocks for which the previous backup had other contents. Each has been freed, reused, or spoiled on one side.
	Replaced block.Set
	file     io.ReaderAt
	hash     *block.Fingerprinter
	inUse    []uint64         // blocks, by region
	tops     map[int64]uint64 // the machine's fingerprints of the regions that have been copied
	fetched  map[uint64]int64 // where blocks that have been fetched lie in the target, by fingerprint
	received atomic.Int64
}

// A Progress is told how many of the image's bytes in use have been dealt with. It is called by one goroutine at a time.
type Progress func(done, total int64)

// FillLedger has the machine make its ledger whole, if it can. That is long work the first time, and none later.
// If nothing else has been read from file, its fingerprints are then the ledger's.
func FillLedger(ctx context.Context, file io.ReaderAt, report Progress) error {
	var buf [2 * numberSize]byte
	for steps := 0; ctx.Err() == nil; steps++ {
		if _, err := file.ReadAt(buf[:], ledgerArea*areaSize); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		done, total := int64(le.Uint64(buf[:])), int64(le.Uint64(buf[numberSize:]))
		if done < total || steps > 0 {
			report(done, total)
		}
		if done >= total {
			return nil
		}
	}
	return ctx.Err()
}

// ReadRecord returns the commit that the server's file shows.
func ReadRecord(file io.ReaderAt) (commit.Record, error) {
	buf := make([]byte, disk.SectorSize)
	if _, err := file.ReadAt(buf, commit.FirstRecord.Offset()); err != nil {
		return commit.Record{}, err
	}
	return commit.ParseRecord(buf)
}

// NewClient begins to read the server's file, whose ReadAt it calls concurrently.
func NewClient(file io.ReaderAt) (*Client, error) {
	c := &Client{file: file, tops: map[int64]uint64{}, fetched: map[uint64]int64{}}
	if err := c.readManifest(&c.Manifest); err != nil {
		return nil, err
	}
	if string(c.Magic[:]) != magic || c.Size() < commit.MinSize || c.Size() > commit.MaxSize {
		return nil, errors.New("the machine makes backups in a way that this release does not know")
	}
	var err error
	if c.Record, err = ReadRecord(file); err != nil {
		return nil, err
	}
	c.hash = block.NewFingerprinter(c.Seed)
	c.inUse = make([]uint64, c.regions())
	buf := make([]byte, len(c.inUse)*numberSize)
	if err := c.read(buf, usageArea, 0); err != nil {
		return nil, err
	}
	for region := range c.inUse {
		c.inUse[region] = min(le.Uint64(buf[region*numberSize:]), regionBlocks)
	}
	return c, nil
}

func (c *Client) read(p []byte, area int, off int64) error {
	n, err := c.file.ReadAt(p, int64(area)*areaSize+off)
	c.received.Add(int64(n))
	if err == io.EOF {
		return errors.New("the machine's image is shorter than it said")
	}
	return err
}

func (c *Client) readManifest(m *Manifest) error {
	buf := make([]byte, binary.Size(m))
	if err := c.read(buf, manifestArea, 0); err != nil {
		return err
	}
	_, err := binary.Decode(buf, le, m)
	return err
}

// ByLedger reports whether the fingerprints are those of the blocks as they were written, and not as the card has them now.
func (c *Client) ByLedger() bool { return c.Seed == files.LedgerSeed(&c.Record) }

// Received returns the bytes that have come from the machine.
func (c *Client) Received() int64 { return c.received.Load() }

// InUse returns how many of the image's bytes are in use.
func (c *Client) InUse() (bytes int64) {
	for _, blocks := range c.inUse {
		bytes += int64(blocks) * block.Size
	}
	return bytes
}

// eachRegion calls do for the regions in use. Do tells advance of each block that it has dealt with, or of none.
func (c *Client) eachRegion(report Progress, do func(region int64, advance func(blocks int64)) error) error {
	var mu sync.Mutex
	var done int64
	total := c.InUse()
	for region, blocks := range c.inUse {
		if blocks == 0 {
			continue
		}
		end := done + int64(blocks)*block.Size
		advance := func(blocks int64) {
			mu.Lock()
			defer mu.Unlock()
			done = min(done+blocks*block.Size, end)
			report(done, total)
		}
		advance(0)
		if err := do(int64(region), advance); err != nil {
			return err
		}
		advance(regionBlocks)
	}
	return nil
}

// CopyTo makes target, which is as long as the image, hold it. It takes from the machine only the blocks that
// neither target nor previous has in the same place. Previous may be nil or of any length, and is only read.
func (c *Client) CopyTo(ctx context.Context, target, previous disk.Disk, report Progress) error {
	err := c.eachRegion(report, func(region int64, advance func(int64)) (err error) {
		r := regionCopy{Client: c, region: region, target: target, previous: previous, advance: advance}
		if r.inTarget, err = c.fingerprintDisk(ctx, target, region); err != nil {
			return err
		}
		if r.inPrevious, err = c.fingerprintDisk(ctx, previous, region); err != nil {
			return err
		}
		return r.run(ctx)
	})
	if err != nil {
		return err
	}
	var last Manifest
	err = c.readManifest(&last)
	c.Unreadable = last.Unreadable
	return err
}

// ClearUnused erases what a target that was not blank has in the regions that CopyTo passes over, since that has been deleted.
func (c *Client) ClearUnused(ctx context.Context, target disk.Disk) error {
	for region, blocks := range c.inUse {
		if blocks > 0 {
			continue
		}
		r := regionCopy{Client: c, region: int64(region), target: target, inPrevious: noFingerprints(), advance: func(int64) {}}
		var err error
		if r.inTarget, err = c.fingerprintDisk(ctx, target, r.region); err == nil {
			_, err = r.fillFromHost(topLevel, 0, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Verify reads the target of CopyTo again, and compares it with the fingerprints that the machine gave.
// If those are the ledger's, a block that the card has spoiled fails too.
func (c *Client) Verify(ctx context.Context, target disk.Disk, report Progress) error {
	return c.eachRegion(report, func(region int64, _ func(int64)) error {
		f, err := c.fingerprintDisk(ctx, target, region)
		if err == nil && f[topLevel][0] != c.tops[region] {
			r := regionOf(region, c.Blocks)
			return fmt.Errorf("the copy differs from the machine's store between bytes %d and %d: one of the two disks is faulty", r.From.Offset(), r.To.Offset())
		}
		return err
	})
}

// fingerprintDisk returns the fingerprints of a region of d, taking what lies beyond d or the image for zeros.
func (c *Client) fingerprintDisk(ctx context.Context, d disk.Disk, region int64) (fingerprints, error) {
	if d == nil {
		return noFingerprints(), nil
	}
	run := regionOf(region, block.Addr(min(d.Size(), c.Size())/block.Size))
	f := noFingerprints()
	err := f.complete(ctx, c.hash, []space.Run{run}, func(dst []byte, from block.Addr) error {
		_, err := d.ReadAt(dst, from.Offset())
		return err
	})
	return f, err
}
