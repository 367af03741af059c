package backupfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/commit"
)

const (
	// storeStart is where the store lies in a backup, as on a disk that "image disk" makes.
	storeStart = partition.Alignment
	// A backup begins with its partition table, and a sector of text that gives its commit and its token.
	headSize    = 2 * disk.SectorSize
	tokenFormat = "kyu backup %d %d %s\n"
	checkedMark = "checked\n" // follows that line if every file was found sound, sealed ones too
	// partialMark stands in place of both until a backup is whole, so that no machine or tool takes it for one.
	partialMark = "kyu: an unfinished backup\n"
)

// An image is a backup's file, open and locked.
type image struct {
	*filedisk.Disk
	store  disk.Disk
	record commit.Record // of a whole backup
	token  string        // that the store was given for it; "" if it had none, or a machine has run on the file since

	isChecked bool
}

// has reports whether the image is of the same commit as r.
func (im *image) has(r *commit.Record) bool {
	own := &im.record
	return own.ID == r.ID && own.Generation == r.Generation && own.Time == r.Time && own.Table == r.Table
}

func notABackup(path string, why error) error {
	return fmt.Errorf("%s is not a backup of this machine's store, and is left as it is: %w", path, why)
}

// openBackup returns the backup at path, or nil if there is none. It refuses anything else, since that would be replaced.
func openBackup(path string) (*image, error) {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	} else if err := checkReplaceable(path, info); err != nil || info.Size() == 0 {
		return nil, err
	}
	d, err := filedisk.OpenReadOnly(path)
	if err != nil {
		return nil, err
	}
	im := &image{Disk: d}
	if err := im.findStore(); err != nil {
		d.Close()
		return nil, notABackup(path, err)
	}
	return im, nil
}

func (im *image) findStore() error {
	table, err := partition.Read(im)
	if err != nil {
		return err
	}
	entry, err := table.Store(im.Size())
	if err != nil {
		return err
	} else if entry.Start != storeStart || table != (partition.Table{entry}) {
		return errors.New("it has more on it than a store")
	}
	im.store = partition.Slice(im, entry.Start, entry.Size)
	log, err := commit.Open(im.store)
	if err != nil {
		return err
	}
	im.record = log.Newest
	head, err := im.head()
	var marked commit.Record
	fmt.Sscanf(string(head[disk.SectorSize:]), tokenFormat, &marked.Generation, &marked.Time, &im.token)
	if marked.Generation != im.record.Generation || marked.Time != im.record.Time {
		im.token = ""
	}
	im.isChecked = bytes.Contains(head[disk.SectorSize:], []byte("\n"+checkedMark))
	return err
}

// openPartial opens and locks the unfinished backup, which it makes if there is none.
func (j *Job) openPartial() error {
	path := j.path + partialSuffix
	inTheWay := fmt.Errorf("%s is in the way, and is not an unfinished backup", path)
	d, err := filedisk.Create(path, headSize)
	if j.resumed = errors.Is(err, fs.ErrExist); j.resumed {
		if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
			return inTheWay
		}
		d, err = filedisk.Open(path)
	}
	busy := fmt.Errorf("another backup to %s is under way", j.path)
	if errors.Is(err, filedisk.ErrBusy) {
		return busy
	} else if err != nil {
		return err
	}
	j.partial = &image{Disk: d}
	switch {
	case !j.partial.isAt(path): // the job that had it has finished, and it is now the backup itself
		err = busy
	case j.resumed && !(j.partial.isUnfinished() && j.partial.isPrivate(j.path)):
		err = inTheWay
	}
	if err != nil {
		d.Close()
	}
	return err
}

// isUnfinished reports whether the head is one that an unfinished backup has at some time.
func (im *image) isUnfinished() bool {
	head, err := im.head()
	table, _ := tableFor(im.Size() - storeStart)
	text := string(bytes.TrimRight(head[:disk.SectorSize], "\x00"))
	return im.Size() == 0 || err == nil && (text == partialMark || text == "" && im.Size() == headSize || table != nil && bytes.HasPrefix(head, table))
}

func tableFor(storeSize int64) ([]byte, error) {
	return partition.Table{{Type: partition.StoreType, Start: storeStart, Size: storeSize}}.Sector()
}

// resize makes an unfinished backup fit a store of size bytes.
func (im *image) resize(size int64) error {
	if err := im.Lengthen(max(im.Size(), headSize)); err != nil {
		return err
	}
	if err := im.writeHead([]byte(partialMark)); err != nil {
		return err
	}
	if err := im.Lengthen(max(im.Size(), storeStart+size)); err != nil {
		return err
	}
	im.store = partition.Slice(im, storeStart, size)
	return im.File().Truncate(storeStart + size)
}

// finish makes an unfinished backup of the commit r a whole one.
func (im *image) finish(r *commit.Record, token string, isChecked bool) error {
	table, err := tableFor(r.Size())
	if err != nil {
		return err
	}
	head := fmt.Appendf(table, tokenFormat, r.Generation, r.Time, token)
	if isChecked {
		head = append(head, checkedMark...)
	}
	return im.writeHead(head)
}

func (im *image) head() ([]byte, error) {
	head := make([]byte, headSize)
	_, err := im.ReadAt(head, 0)
	return head, err
}

func (im *image) writeHead(contents []byte) error {
	head := make([]byte, headSize)
	copy(head, contents)
	if _, err := im.WriteAt(head, 0); err != nil {
		return err
	}
	return im.Flush()
}
