package hw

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
