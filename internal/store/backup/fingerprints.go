package backup

import (
	"context"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/internal/yield"
)

// transferBlocks is the most blocks that are read from a disk at once.
const transferBlocks = 64

// fingerprints are those of one region, by level. One is 0 if all the blocks under it are zeros.
type fingerprints [topLevel + 1][]uint64

// noFingerprints returns those of a region of zeros.
func noFingerprints() (f fingerprints) {
	for level := range f {
		f[level] = make([]uint64, regionBlocks/blocksUnder(level))
	}
	return f
}

// regionOf returns the blocks of a region in an image of so many blocks. There may be none.
func regionOf(region int64, blocks block.Addr) space.Run {
	from := block.Addr(region * regionBlocks)
	return space.Run{From: from, To: max(from, min(from+regionBlocks, blocks))}
}

// A blockReader fills dst with whole blocks.
type blockReader func(dst []byte, from block.Addr) error

// complete enters the fingerprints of the blocks in runs, and then works out the levels above them.
func (f *fingerprints) complete(ctx context.Context, hash *block.Fingerprinter, runs []space.Run, read blockReader) error {
	buf := make([]byte, transferBlocks*block.Size)
	for _, r := range runs {
		for from := r.From; from < r.To; from += transferBlocks {
			yield.IfDue()
			if err := ctx.Err(); err != nil {
				return err
			}
			count := min(r.To-from, transferBlocks)
			if err := read(buf[:count.Offset()], from); err != nil {
				return err
			}
			for i := range count {
				f[0][(from+i)%regionBlocks] = hash.Of(buf[i.Offset():])
			}
		}
	}
	for level := 1; level <= topLevel; level++ {
		for i := range f[level] {
			f[level][i] = combine(f[level-1][i*fanOut:][:fanOut])
		}
	}
	return nil
}

func combine(below []uint64) uint64 {
	if slices.Max(below) == 0 {
		return 0
	}
	var joined [fanOut * numberSize]byte
	for i, fingerprint := range below {
		le.PutUint64(joined[i*numberSize:], fingerprint)
	}
	return max(xxhash.Sum64(joined[:]), 1)
}
