package backup

// A stream is a backup in one pass, for a browser or a pipe: only the blocks in use, with where each belongs.

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sort"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
)

// A stream is streamMagic, the commit record, and runs of blocks in rising order. Each run begins with its first block
// and its length. One of length 0 is the last: it has the count of unreadable blocks for its first, and a checksum follows it.
const (
	streamMagic = "kyu stream 1\n\x00\x00\x00"
	runHead     = 8
)

// ErrCutShort is the error for a stream that lacks its end.
var ErrCutShort = errors.New("the backup is cut short: its download or copy did not finish, so make it again")

// A Stream is one reading of a store as a stream. It is an ns.Handle.
type Stream struct {
	*Image

	mu     sync.Mutex
	offset int64
	runs   []space.Run // of the region that is being sent
	region int64       // the next
	hash   *xxhash.Digest
	buf    []byte
	unsent []byte
	ended  bool
}

// OpenStream begins a stream. Its first read chooses the commit.
func (s *Server) OpenStream() *Stream { return &Stream{Image: s.Open(), hash: xxhash.New()} }

// Read implements ns.Handle.
func (s *Stream) Read(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended && len(s.unsent) == 0 && off >= s.offset {
		return 0, nil
	} else if off != s.offset {
		return 0, ns.ErrInvalid.With("a backup is read from its start to its end, in order")
	}
	if len(s.unsent) == 0 {
		next, err := s.next(ctx)
		if err != nil {
			return 0, err
		}
		s.hash.Write(next)
		if s.unsent = next; s.ended {
			s.unsent = le.AppendUint64(next, s.hash.Sum64())
		}
	}
	n := copy(p, s.unsent)
	s.unsent, s.offset = s.unsent[n:], s.offset+int64(n)
	return n, nil
}

// next returns the next piece of the stream, but for the checksum.
func (s *Stream) next(ctx context.Context) (_ []byte, err error) {
	if s.offset == 0 {
		s.pinning.Do(s.pinCommit)
		s.buf = make([]byte, runHead+transferBlocks*block.Size)
		return append([]byte(streamMagic), s.pin.Record.Bytes()...), nil
	}
	for ; len(s.runs) == 0; s.region++ {
		if s.region == s.manifest.regions() {
			s.ended = true
			return le.AppendUint32(le.AppendUint32(nil, s.unreadable.Load()), 0), nil
		}
		r := regionOf(s.region, s.manifest.Blocks)
		r.From = max(r.From, commit.FirstBlock)
		if s.runs, err = s.pin.Runs(r); err != nil || ctx.Err() != nil {
			s.runs = nil
			return nil, cmp.Or(err, ctx.Err())
		}
	}
	from := s.runs[0].From
	count := min(s.runs[0].To-from, transferBlocks)
	piece := le.AppendUint32(le.AppendUint32(s.buf[:0], uint32(from)), uint32(count))[:runHead+count.Offset()]
	if err := s.readWhatItCan(piece[runHead:], from); err != nil {
		return nil, err
	}
	if s.runs[0].From += count; s.runs[0].From == s.runs[0].To {
		s.runs = s.runs[1:]
	}
	return piece, nil
}

// A StreamDisk is a file that holds a stream, as a store that can only be read.
type StreamDisk struct {
	// Faults says what is wrong with a stream that can be read all the same.
	Faults []string
	file   io.ReaderAt
	record commit.Record
	runs   []storedRun
	held   int64 // blocks in runs
}

type storedRun struct {
	space.Run
	at int64 // in the file
}

// IsStream reports whether file begins as a stream does.
func IsStream(file io.ReaderAt) bool {
	start := make([]byte, len(streamMagic))
	n, _ := file.ReadAt(start, 0)
	return n > 0 && string(start[:n]) == streamMagic[:n]
}

// ReadStream reads through a stream, and returns its store.
func ReadStream(file io.ReaderAt) (*StreamDisk, error) {
	d := &StreamDisk{file: file}
	err := d.index(bufio.NewReaderSize(io.NewSectionReader(file, 0, math.MaxInt64), 1<<20))
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = ErrCutShort
	}
	return d, err
}

func (d *StreamDisk) index(file io.Reader) (err error) {
	hash := xxhash.New()
	hashed, buf := io.TeeReader(file, hash), make([]byte, transferBlocks*block.Size)
	at := int64(len(streamMagic) + disk.SectorSize)
	if _, err := io.ReadFull(hashed, buf[:at]); err != nil {
		return err
	}
	if d.record, err = commit.ParseRecord(buf[len(streamMagic):at]); err != nil {
		return fmt.Errorf("the backup's start is damaged: %w", err)
	}
	for next := commit.FirstBlock; ; {
		if _, err := io.ReadFull(hashed, buf[:runHead]); err != nil {
			return err
		}
		from, count := block.Addr(le.Uint32(buf)), block.Addr(le.Uint32(buf[4:]))
		if count == 0 {
			return d.readEnd(file, hash.Sum64(), uint32(from))
		} else if from < next || count > transferBlocks || from > d.record.Space.Blocks-count {
			return fmt.Errorf("the backup is damaged at byte %d", at)
		}
		if _, err := io.ReadFull(hashed, buf[:count.Offset()]); err != nil {
			return err
		}
		d.runs = append(d.runs, storedRun{space.Run{From: from, To: from + count}, at + runHead})
		d.held += int64(count)
		next, at = from+count, at+runHead+count.Offset()
	}
}

func (d *StreamDisk) readEnd(file io.Reader, sum uint64, unreadable uint32) error {
	var end [8]byte
	if _, err := io.ReadFull(file, end[:]); err != nil {
		return err
	}
	switch {
	case le.Uint64(end[:]) != sum && d.held < int64(d.record.Space.Used): // as when room was set aside for the download, and stayed zeros
		return ErrCutShort
	case le.Uint64(end[:]) != sum:
		d.Faults = append(d.Faults, "the backup does not match its checksum, so it has been damaged since it was made")
	case unreadable > 0:
		d.Faults = append(d.Faults, fmt.Sprintf("the machine could not read %d blocks of its card for this backup", unreadable))
	}
	return nil
}

// Size implements disk.Disk.
func (d *StreamDisk) Size() int64 { return d.record.Size() }

// ReadAt implements disk.Disk.
func (d *StreamDisk) ReadAt(p []byte, off int64) (int, error) {
	if err := partition.CheckRange(len(p), off, d.Size()); err != nil {
		return 0, err
	}
	for rest := p; len(rest) > 0; {
		addr := block.Addr(off / block.Size)
		part := rest[:min(int64(len(rest)), block.Size-off%block.Size)]
		i := sort.Search(len(d.runs), func(i int) bool { return d.runs[i].To > addr })
		switch {
		case addr < commit.FirstBlock:
			var fixed [block.Size]byte
			d.record.FillFixed(fixed[:], addr)
			copy(part, fixed[off%block.Size:])
		case i == len(d.runs) || addr < d.runs[i].From:
			clear(part)
		default:
			r := d.runs[i]
			part = rest[:min(int64(len(rest)), r.To.Offset()-off)]
			if _, err := d.file.ReadAt(part, r.at+off-r.From.Offset()); err != nil {
				return 0, err
			}
		}
		rest, off = rest[len(part):], off+int64(len(part))
	}
	return len(p), nil
}

// WriteAt implements disk.Disk.
func (*StreamDisk) WriteAt([]byte, int64) (int, error) { return 0, ns.ErrReadOnly }

// Flush implements disk.Disk.
func (*StreamDisk) Flush() error { return nil }
