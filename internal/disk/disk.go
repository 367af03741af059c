// Package disk is what the kernel and the host's tools both know of block storage. It has this one file.
// Beneath it, partition reads and writes the table, bootarea is the part of a card that a board uses with no store,
// and filedisk makes a disk of a host's file.
package disk

// SectorSize is the unit of disk I/O, and the largest write that a power cut cannot tear.
const SectorSize = 512

// MaxCardSize is the size that every SD card must stay below, because the driver counts blocks in an int32.
const MaxCardSize = 1 << 40

// A Disk is block storage. Offsets and lengths are multiples of SectorSize, of any size within the disk.
// Calls may be concurrent, and do all that was asked or return an error.
type Disk interface {
	ReadAt(p []byte, off int64) (int, error)
	// WriteAt may be lost, torn or reordered by a power cut until Flush has returned.
	WriteAt(p []byte, off int64) (int, error)
	// Flush returns when every write that has returned is durable.
	Flush() error
	Size() int64
}

// A Write is bytes and their place on a disk.
type Write struct {
	Data   []byte
	Offset int64
}

// A BatchDisk is a Disk that gains from being given several writes at once.
type BatchDisk interface {
	Disk
	// WriteAll does the writes, which do not overlap, in any order. After an error any of them may have been done.
	WriteAll(writes []Write) error
}

// WriteAll is BatchDisk.WriteAll for any Disk.
func WriteAll(d Disk, writes []Write) error {
	if batch, ok := d.(BatchDisk); ok {
		return batch.WriteAll(writes)
	}
	for _, w := range writes {
		if _, err := d.WriteAt(w.Data, w.Offset); err != nil {
			return err
		}
	}
	return nil
}
