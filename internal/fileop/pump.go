package fileop

import (
	"bytes"
	"context"
	"errors"
	"io"
	"path"
	"sync"

	"github.com/kyu-os/kyu/internal/yield"
)

const (
	// chunkSize is the most that is read or written at once: the whole blocks that fit in a 9P message of 64 KiB.
	chunkSize = 60 << 10
	// chunksAtOnce is how many chunks of one file a parallel job has on their way.
	chunksAtOnce = 6
)

type chunk [chunkSize]byte

var (
	errShrank = errors.New("the file shrank while it was copied")
	zeros     chunk
	buffers   = sync.Pool{New: func() any { return new(chunk) }}
)

// A pump moves the bytes of one file into an empty one.
type pump struct {
	job    *copier
	source Source
	in     Reader
	out    Writer
	holes  bool // leave out the chunks that are all zeros

	mu   sync.Mutex
	next int64 // the offset of the first chunk that no one has taken
}

// run copies to the end of the file, which may lie beyond the size that was forecast.
func (p *pump) run(size int64) error {
	p.progress(0)
	off := size - size%chunkSize
	if err := p.copyBefore(off); err != nil {
		return err
	}
	for ; ; off += chunkSize {
		n, err := p.copyChunk(p.job.Ctx, off)
		switch {
		case err == io.EOF && n == 0 && off > 0 && p.holes:
			return p.out.Truncate(off) // in case it ends in a hole
		case err == io.EOF:
			return nil
		case err != nil:
			return err
		}
	}
}

// copyBefore copies the chunks before end, all of which must be whole.
func (p *pump) copyBefore(end int64) error {
	ctx, fail := context.WithCancelCause(p.job.Ctx)
	defer fail(nil)
	work := func() {
		if err := p.copyNextChunks(ctx, end); err != nil {
			fail(err)
		}
	}
	var helpers sync.WaitGroup
	if p.job.Parallel {
		for range min(chunksAtOnce, end/chunkSize) - 1 {
			helpers.Go(work)
		}
	}
	work()
	helpers.Wait()
	return context.Cause(ctx)
}

// copyNextChunks takes chunks and copies them, until there is none left before end.
func (p *pump) copyNextChunks(ctx context.Context, end int64) error {
	for off := p.take(); off < end; off = p.take() {
		n, err := p.copyChunk(ctx, off)
		if err != nil && err != io.EOF {
			return err
		}
		if n < chunkSize {
			return failure(p.source, errShrank)
		}
	}
	return nil
}

// take returns the offset of the next chunk that may hold data.
func (p *pump) take() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	off := p.next
	if p.holes {
		off = nextData(p.in, off)
		off -= off % chunkSize
	}
	p.next = off + chunkSize
	return off
}

// nextData returns the first offset from off on at which f may hold data.
func nextData(f Reader, off int64) int64 {
	if sparse, ok := f.(SparseReader); ok {
		return max(off, sparse.NextData(off))
	}
	return off
}

// copyChunk copies the chunk at off, and returns its size. The error is io.EOF if the file ends there.
func (p *pump) copyChunk(ctx context.Context, off int64) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	buffer := buffers.Get().(*chunk)
	defer buffers.Put(buffer)
	n, readErr := p.in.ReadAt(buffer[:], off)
	defer clear(buffer[:n]) // it may be a secret, and the pool outlasts a lock of the store
	if readErr != nil && readErr != io.EOF {
		return 0, readErr
	}
	isHole := p.holes && readErr == nil && bytes.Equal(buffer[:], zeros[:])
	if n > 0 && !isHole {
		if _, err := p.out.WriteAt(buffer[:n], off); err != nil {
			return 0, err
		}
	}
	p.progress(n)
	return n, readErr
}

func (p *pump) progress(bytes int) {
	p.job.note(func(r *Result) { r.Bytes += int64(bytes) })
	if p.job.Progress != nil {
		p.job.Progress(path.Base(p.source.Name), int64(bytes))
	}
	yield.IfDue() // neither side need ever block
}

// An emptyFile stands in for a stream that is not to be read.
type emptyFile struct{}

func (emptyFile) ReadAt([]byte, int64) (int, error) { return 0, io.EOF }
func (emptyFile) Close() error                      { return nil }
