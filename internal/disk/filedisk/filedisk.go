// Package filedisk makes a host's file or block device a disk.Disk, locked against other users of it.
//
// Read filedisk.go first.
package filedisk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/partition"
)

// ErrBusy says that another program has the disk open.
var ErrBusy = errors.New("the disk is in use by another program")

// A Disk is an open file or device. Bytes past its last whole sector are not part of it.
type Disk struct {
	file *os.File
	size int64
}

// Open opens an existing disk for reading and writing, and keeps everyone else out.
func Open(path string) (*Disk, error) { return open(path, os.O_RDWR) }

// OpenReadOnly opens an existing disk for reading, and keeps writers out.
func OpenReadOnly(path string) (*Disk, error) { return open(path, os.O_RDONLY) }

// Create makes a sparse disk of zeros that only its owner can read. It fails with fs.ErrExist if path exists.
func Create(path string, size int64) (*Disk, error) {
	if size <= 0 || size%disk.SectorSize != 0 {
		return nil, fmt.Errorf("%s: a disk's size must be a positive multiple of %d, not %d", path, disk.SectorSize, size)
	}
	d, err := open(path, os.O_RDWR|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return nil, err
	}
	if err := d.file.Truncate(size); err != nil {
		d.Close()
		os.Remove(path)
		return nil, err
	}
	d.size = size
	return d, nil
}

func open(path string, flag int) (*Disk, error) {
	// Look first: opening a pipe would wait for its other end.
	if info, err := os.Stat(path); err == nil && flag&os.O_CREATE == 0 {
		if info.Mode()&fs.ModeDevice != 0 {
			flag |= deviceFlag(flag)
		} else if !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is neither a file nor a device", path)
		}
	}
	file, err := os.OpenFile(path, flag, 0o600)
	if err != nil {
		return nil, err
	}
	var size int64
	if err = lock(file, flag&os.O_RDWR != 0); err == nil {
		size, err = sizeOf(file)
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Disk{file, size - size%disk.SectorSize}, nil
}

// File returns the open file, for its attributes.
func (d *Disk) File() *os.File { return d.file }

// Size is the disk's length in bytes.
func (d *Disk) Size() int64 { return d.size }

// Lengthen makes a disk that is a file size bytes long, by adding a hole. It never shortens one.
func (d *Disk) Lengthen(size int64) error {
	info, err := d.file.Stat()
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return errors.New("it is a device, whose size cannot be changed")
	case size < d.size:
		return fmt.Errorf("it has %d bytes already, and cannot be cut to %d", d.size, size)
	}
	if err := d.file.Truncate(size); err != nil {
		return err
	}
	d.size = size
	return d.Flush()
}

// ReadAt implements disk.Disk.
func (d *Disk) ReadAt(p []byte, off int64) (int, error) {
	if err := partition.CheckRange(len(p), off, d.size); err != nil {
		return 0, err
	}
	return d.file.ReadAt(p, off)
}

// WriteAt implements disk.Disk.
func (d *Disk) WriteAt(p []byte, off int64) (int, error) {
	if err := partition.CheckRange(len(p), off, d.size); err != nil {
		return 0, err
	}
	return d.file.WriteAt(p, off)
}

// Flush implements disk.Disk.
func (d *Disk) Flush() error { return flush(d.file) }

// Uncache flushes the disk and has the host forget its copy, so that the next reads come from the medium.
func (d *Disk) Uncache() error {
	if err := d.Flush(); err != nil {
		return err
	}
	return uncache(d.file)
}

// Close releases the disk and its lock. It does not flush.
func (d *Disk) Close() error {
	unlock(d.file) // or a child that is just being started would hold the lock until its exec
	return d.file.Close()
}
