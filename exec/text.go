package exec

// Reading a program's file, and keeping it for the next run.

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	// pieceSize is the most of a file that lies in one piece of memory, which even a crowded heap can find.
	pieceSize = 16 * blockSize
	// cacheShare is the part of the programs' memory that those which are not running may keep.
	cacheShare = 4
)

// A header starts a program's file: a.out(6) in Plan 9's manual. It is mapped with the code that follows it.
type header struct {
	Magic, Code, Data, Zeros, Symbols, Entry, _, _ uint32
}

const headerSize = 32

var errDamaged = ns.ErrNotProgram.With("the program is cut short or damaged")

// readHeader returns the header of a file of the given size, if the program is whole and fits an address space.
func readHeader(f io.ReaderAt, size int64) (h header, err error) {
	err = binary.Read(io.NewSectionReader(f, 0, headerSize), binary.BigEndian, &h)
	codeEnd := int64(headerSize) + int64(h.Code)
	switch {
	case size < codeEnd+int64(h.Data):
		err = errDamaged
	case err != nil:
	case int64(h.Entry) < textStart+headerSize || int64(h.Entry) >= textStart+codeEnd || h.Entry%4 != 0:
		err = errDamaged
	case textStart+codeEnd+int64(h.Data)+int64(h.Zeros) > dataLimit-PageSize-blockSize:
		err = ns.ErrTooBig.With("the program needs more than %d MiB of addresses", dataLimit>>20)
	}
	return h, err
}

func (h header) dataStart() uint32 { return roundUp(textStart+headerSize+h.Code, PageSize) }

func roundUp(n, unit uint32) uint32 { return (n + unit - 1) / unit * unit }

// pieces holds a part of a file, filled out with zeros to a whole number of blocks.
type pieces [][]byte

// from returns what lies from an offset to the end of its piece, which past the last piece is nothing.
func (all pieces) from(offset uint32) []byte {
	if i := int(offset / pieceSize); i < len(all) {
		return all[i][min(int(offset%pieceSize), len(all[i])):]
	}
	return nil
}

// A text is what was read from a program's file. All its processes share it, and none can change it.
type text struct {
	header
	source
	code, data pieces
	cost       int64

	users int // guarded by the cache's lock
}

// A source tells one state of one file from all others.
type source struct {
	qid          ns.Qid
	size         int64
	mtime, ctime int64
	label        label.Label
}

func sourceOf(f *kernel.File) (source, error) {
	st, err := f.Stat()
	return source{st.Qid, st.Size, st.Mtime.UnixNano(), st.Ctime.UnixNano(), f.Label()}, err
}

// A textCache has the texts that a new process may share, with the most recently used last.
// One from a file that has no versions, as on a remote server, is there only while it runs.
type textCache struct {
	mu    sync.Mutex
	texts []*text
}

// findText returns the program in f, which the caller must release. That t could open f is its right to a cached one.
func (r *Runner) findText(t *kernel.Task, f *kernel.File) (*text, error) {
	from, err := sourceOf(f)
	if err != nil {
		return nil, withoutName(err)
	}
	if x := r.texts.find(from); x != nil {
		return x, nil
	}
	x, err := r.readText(limits.RankOf(t), f, from)
	if err != nil {
		return nil, withoutName(err)
	}
	r.texts.mu.Lock()
	r.texts.texts = append(r.texts.texts, x)
	r.texts.mu.Unlock()
	// This comes last, so that if the store was locked before x was in the cache, x does not stay there.
	if now, err := sourceOf(f); err != nil || now != from {
		r.dropTexts(func(other *text) bool { return other == x })
		r.releaseText(x)
		return nil, ns.ErrBusy.With("the program was changed while it was being read")
	}
	return x, nil
}

// readText takes memory a piece at a time, so that the heap is watched however large the file is.
func (r *Runner) readText(rank limits.Rank, f io.ReaderAt, from source) (*text, error) {
	h, err := readHeader(f, from.size)
	x := &text{header: h, source: from, users: 1}
	read := func(offset, size uint32) (all pieces) {
		for done := uint32(0); done < size && err == nil; done += pieceSize {
			n := min(size-done, pieceSize)
			room := roundUp(n, blockSize)
			if err = r.take(rank, int64(room)); err == nil {
				x.cost, all = x.cost+int64(room), append(all, make([]byte, room))
				_, err = f.ReadAt(all[len(all)-1][:n], int64(offset+done))
			}
		}
		return all
	}
	if x.code, x.data = read(0, headerSize+h.Code), read(headerSize+h.Code, h.Data); err != nil {
		r.freeText(x)
		return nil, err
	}
	for _, piece := range x.code {
		r.cpu.PrepareCode(piece)
	}
	return x, nil
}

// find adds a user to the text that came from a source, if there is one.
func (c *textCache) find(from source) *text {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.texts, func(x *text) bool { return x.source == from })
	if i < 0 {
		return nil
	}
	x := c.texts[i]
	c.texts = append(slices.Delete(c.texts, i, i+1), x)
	x.users++
	return x
}

// share adds a user to a text that has one.
func (c *textCache) share(x *text) {
	c.mu.Lock()
	defer c.mu.Unlock()
	x.users++
}

func (c *textCache) idleBytes() (n int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, x := range c.texts {
		if x.users == 0 {
			n += x.cost
		}
	}
	return n
}

func (r *Runner) releaseText(x *text) {
	r.texts.mu.Lock()
	x.users--
	if x.users == 0 && !slices.Contains(r.texts.texts, x) {
		r.freeText(x)
	}
	r.texts.mu.Unlock()
	r.dropTexts(func(x *text) bool { return x.users == 0 && x.qid.Version == 0 })
	for r.texts.idleBytes() > r.budget.Limit(limits.Owner)/cacheShare && r.dropOldestText() {
	}
}

// dropTexts takes texts out of the cache. One that is running is freed when it ends.
func (r *Runner) dropTexts(unwanted func(*text) bool) {
	r.texts.mu.Lock()
	defer r.texts.mu.Unlock()
	r.texts.texts = slices.DeleteFunc(r.texts.texts, func(x *text) bool {
		drop := unwanted(x)
		if drop && x.users == 0 {
			r.freeText(x)
		}
		return drop
	})
}

// dropOldestText frees a text that is not running, and reports whether there was one.
func (r *Runner) dropOldestText() (found bool) {
	r.dropTexts(func(x *text) bool {
		first := !found && x.users == 0
		found = found || first
		return first
	})
	return found
}

// ForgetSecrets erases what is cached of secret programs. It is for when the store is locked.
func (r *Runner) ForgetSecrets() { r.dropTexts(func(x *text) bool { return x.label.Secret() }) }

func (r *Runner) freeText(x *text) {
	if x.label.Secret() {
		for _, piece := range slices.Concat(x.code, x.data) {
			clear(piece)
		}
	}
	r.budget.Give(x.cost)
}
