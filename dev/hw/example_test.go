package hw_test

import (
	"bytes"
	"fmt"
	"io"

	"github.com/kyu-os/kyu/dev/hw"
)

// A ramDisk is the least that a Disk can be.
type ramDisk []byte

func (d ramDisk) Size() int64  { return int64(len(d)) }
func (d ramDisk) Flush() error { return nil }

func (d ramDisk) ReadAt(p []byte, off int64) (int, error) { return bytes.NewReader(d).ReadAt(p, off) }

func (d ramDisk) WriteAt(p []byte, off int64) (int, error) {
	if off < 0 || off > d.Size()-int64(len(p)) {
		return 0, io.ErrShortWrite
	}
	return copy(d[off:], p), nil
}

func ExampleWriteAll() {
	disk := make(ramDisk, 4*hw.SectorSize)
	sector := func(c byte) []byte { return bytes.Repeat([]byte{c}, hw.SectorSize) }
	err := hw.WriteAll(disk, []hw.Write{{Data: sector('a')}, {Data: sector('b'), Offset: hw.SectorSize}})
	fmt.Printf("%s %v\n", disk[hw.SectorSize-2:][:4], err)
	// Output: aabb <nil>
}
