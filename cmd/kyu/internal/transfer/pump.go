package transfer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
)

// window is how many chunks of one file are on their way at once.
const window = 6

var (
	errShrank = errors.New("the file shrank while it was copied")
	zeros     [remote.Chunk]byte
)

// A pump moves a file's bytes into an empty file. It leaves holes where whole chunks are zero.
type pump struct {
	from     source
	to       sink
	progress *Progress
}

// run copies to the end of the file. Size is only a forecast: synthetic files claim to be empty.
func (p pump) run(ctx context.Context, size int64) error {
	off := size - size%remote.Chunk
	if err := p.wholeChunks(ctx, off); err != nil {
		return err
	}
	for buffer := make([]byte, remote.Chunk); ; off += remote.Chunk {
		n, err := p.chunk(ctx, buffer, off)
		switch {
		case err == io.EOF && n == 0 && off > 0:
			return p.to.Truncate(off) // in case it ends in a hole
		case err == io.EOF:
			return nil
		case err != nil:
			return err
		}
	}
}

// wholeChunks copies the bytes before end, a window at a time.
func (p pump) wholeChunks(ctx context.Context, end int64) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(window, end/remote.Chunk) {
		workers.Go(func() {
			buffer := make([]byte, remote.Chunk)
			for ctx.Err() == nil {
				off := next.Add(remote.Chunk) - remote.Chunk
				if off >= end {
					return
				}
				if n, err := p.chunk(ctx, buffer, off); err == io.EOF && n < len(buffer) {
					fail(errShrank)
				} else if err != nil && err != io.EOF {
					fail(err)
				}
			}
		})
	}
	workers.Wait()
	return context.Cause(ctx)
}

// chunk copies one buffer's worth, and returns io.EOF if the file ends there.
func (p pump) chunk(ctx context.Context, buffer []byte, off int64) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	n, end := p.from.ReadAt(buffer, off)
	if end != nil && end != io.EOF {
		return 0, end
	}
	if end != nil || !bytes.Equal(buffer, zeros[:]) {
		if _, err := p.to.WriteAt(buffer[:n], off); err != nil {
			return 0, err
		}
	}
	p.progress.add(int64(n))
	return n, end
}
