package fileop

// Refusing a copy that cannot fit. The store would delete its dumps to make room for it, and then fail all the same.

import (
	"bytes"
	"io"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// leastJudged is the size below which a copy is simply tried, which spares each small file a call.
const leastJudged = 1 << 20

// checkRoom fails if a file or a tree has more data than there is room for at the existing file where, once so many bytes have been freed.
// Its files' sizes add up to size, but zeros take no room, so it reads them before it refuses.
func (j *Job) checkRoom(from Source, size int64, where Target, freed int64) error {
	m, onMachine := where.Dir.(Machine)
	if !onMachine || size < leastJudged {
		return nil
	}
	room := m.Space(where.Name)
	room.Free += freed
	if room.Total == 0 || size <= room.Free {
		return nil
	}
	var data atomic.Int64
	return j.Walk(from, func(at Source, path string, info Info) error {
		if !info.Mode.IsRegular() || info.Hidden || info.MayBeStream {
			return nil
		}
		names := int64(1)
		if path != "." {
			names = int64(max(info.Links, 1)) // which may all be in the tree, and share one copy
		}
		if data.Add(j.dataIn(at, (room.Free-data.Load()+1)*names)/names) <= room.Free {
			return nil
		} else if room.IsQuota {
			return ns.ErrQuota.With("no space left in your quota, which has room for %d KiB", room.Free>>10)
		}
		return ns.ErrNoSpace.With("no space left for the copy; the store or your quota has room for %d KiB", room.Free>>10)
	})
}

// dataIn returns how many bytes a copy of a file would write, but counts no further than it must to reach enough.
// An error ends the count, and is left for the copy to meet.
func (j *Job) dataIn(file Source, enough int64) (data int64) {
	in, err := file.Dir.Open(file.Name)
	if err != nil {
		return 0
	}
	defer in.Close()
	buffer := buffers.Get().(*chunk)
	defer buffers.Put(buffer)
	defer clear(buffer[:]) // it may be a secret
	for off := int64(0); data < enough && err == nil && j.Ctx.Err() == nil; off += chunkSize {
		off = nextData(in, off) / chunkSize * chunkSize
		var n int
		n, err = in.ReadAt(buffer[:], off)
		if (err == nil || err == io.EOF) && !bytes.Equal(buffer[:n], zeros[:n]) {
			data += int64(n)
		}
		yield.IfDue()
	}
	return data
}
