package partition

import (
	"fmt"

	"github.com/kyu-os/kyu/internal/disk"
)

// Slice returns the size bytes of d that begin at start, as a disk that cannot reach the rest.
func Slice(d disk.Disk, start, size int64) disk.Disk { return &slice{d, start, size} }

type slice struct {
	disk        disk.Disk
	start, size int64
}

func (s *slice) Size() int64  { return s.size }
func (s *slice) Flush() error { return s.disk.Flush() }

func (s *slice) ReadAt(p []byte, off int64) (int, error) {
	if err := CheckRange(len(p), off, s.size); err != nil {
		return 0, err
	}
	return s.disk.ReadAt(p, s.start+off)
}

func (s *slice) WriteAt(p []byte, off int64) (int, error) {
	if err := CheckRange(len(p), off, s.size); err != nil {
		return 0, err
	}
	return s.disk.WriteAt(p, s.start+off)
}

func (s *slice) WriteAll(writes []disk.Write) error {
	moved := make([]disk.Write, len(writes))
	for i, w := range writes {
		if err := CheckRange(len(w.Data), w.Offset, s.size); err != nil {
			return err
		}
		moved[i] = disk.Write{Data: w.Data, Offset: s.start + w.Offset}
	}
	return disk.WriteAll(s.disk, moved)
}

// CheckRange returns an error unless n bytes at off are whole sectors within a disk of the given size.
func CheckRange(n int, off, size int64) error {
	if off < 0 || off > size || int64(n) > size-off {
		return fmt.Errorf("%d bytes at offset %d lie outside a disk of %d", n, off, size)
	}
	if (off|int64(n))%disk.SectorSize != 0 {
		return fmt.Errorf("%d bytes at offset %d are not whole sectors", n, off)
	}
	return nil
}
