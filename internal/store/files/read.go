package files

import (
	"context"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

const (
	// MaxFileSize is the most bytes in a file.
	MaxFileSize = 1 << 50

	// pieceBlocks is how much of a read or write is done at once, with the lock held.
	pieceBlocks = 64
	// eagerRead is the size of a first read that shows the reader to want the whole file.
	eagerRead = 32 << 10
)

// scratch is working memory that the store's lock guards.
type scratch struct {
	chunks [pieceBlocks/chunkBlocks + 1]chunk
	edges  [2][block.Size]byte
	value  [2 + chunkBlocks*block.SealedPointer]byte
	addrs  [pieceBlocks]block.Addr
}

// A piece is part of a read or write, and the chunks that it touches.
type piece struct {
	first, last int64 // blocks
	chunks      []chunk
}

// pieceLen returns how many of n bytes at off make one piece.
func pieceLen(off int64, n int) int { return min(n, pieceBlocks*block.Size-int(off%block.Size)) }

func (p *piece) pointer(index int64) *block.Pointer {
	return &p.chunks[index/chunkBlocks-p.first/chunkBlocks][index%chunkBlocks]
}

// holes returns how many blocks a write of the piece adds to its file.
func (p *piece) holes() (count int64) {
	for i := p.first; i <= p.last; i++ {
		if p.pointer(i).Addr == 0 {
			count++
		}
	}
	return count
}

func (p *piece) appendAddrs(addrs []block.Addr) []block.Addr {
	for i := p.first; i <= p.last; i++ {
		if addr := p.pointer(i).Addr; addr != 0 {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// piece loads, into the scratch memory, the chunks for size bytes at off.
func (n *Node) piece(off int64, size int) (piece, error) {
	p := piece{first: off / block.Size, last: (off + int64(size) - 1) / block.Size}
	p.chunks = n.vol.fs.scratch.chunks[:p.last/chunkBlocks-p.first/chunkBlocks+1]
	for i := range p.chunks {
		value, _, err := n.vol.tree.Get(n.id.numberedKey(chunkTag, uint64(p.first/chunkBlocks)+uint64(i)))
		if err == nil {
			err = p.chunks[i].decode(value, n.vol.label.Secret())
		}
		if err != nil {
			return p, err
		}
	}
	return p, nil
}

// readBlock fills dst from offset off of the data block at p, which may be a hole.
func (n *Node) readBlock(p *block.Pointer, dst []byte, off int) error {
	if p.Addr == 0 {
		clear(dst)
		return nil
	}
	return n.vol.fs.blocks.Read(p, n.vol.tree.Key(), block.Data, dst, off)
}

// NextData returns the least offset, not below off, that may hold data; or the size, if the rest is a hole.
func (n *Node) NextData(off int64) (next int64, err error) {
	err = n.read(func() error {
		next = n.inode.size
		return n.vol.tree.Scan(n.id.key(chunkTag), n.id.numberedKey(chunkTag, uint64(off/chunkSize)), func(key, _ []byte) (bool, error) {
			if len(key) != keyHead+8 || be.Uint64(key[keyHead:]) > MaxFileSize/chunkSize {
				return false, malformed("a file's blocks")
			}
			next = min(max(off, int64(be.Uint64(key[keyHead:]))*chunkSize), next)
			return false, nil
		})
	})
	return next, err
}

// DataFrom implements ns.Sparse.
func (n *Node) DataFrom(_ context.Context, _ ns.Caller, off int64) (int64, error) {
	return n.NextData(off)
}

// A handle is an open file.
type handle struct {
	node *Node
	flag ns.OpenFlag
	user string // who opened it

	// The store's lock guards these.
	next  int64 // where the last read ended
	ahead int64 // where the last read-ahead ended
}

// Open implements ns.Node.
func (n *Node) Open(_ context.Context, who ns.Caller, flag ns.OpenFlag) (ns.Handle, error) {
	err := n.read(func() error {
		switch {
		case n.kind != regular:
			return n.notRegular()
		case flag&(ns.OWrite|ns.OTrunc) == 0:
			n.noteOpened(who)
			n.noteRead(who.User)
			return nil
		case n.vol.snapshot != nil:
			return errSnapshot
		}
		return n.vol.fs.checkWritable()
	})
	if err == nil && flag&ns.OTrunc != 0 {
		err = n.resize(who, ns.Change{Fields: ns.SetSize})
	}
	if err != nil {
		return nil, err
	}
	return &handle{node: n, flag: flag, user: who.User}, nil
}

func (n *Node) notRegular() error {
	if n.kind == directory {
		return ns.ErrIsDir
	}
	return ns.ErrInvalid.With("a symbolic link or a special file has no contents")
}

func (h *handle) Close() error {
	if fs := h.node.vol.fs; h.flag&ns.OWrite != 0 {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		fs.clock.isMidFile = false
		fs.copies.noteContents(h.node.fileState)
		delete(fs.copies.unclosed, h.node.fileState)
	}
	return nil
}

func (h *handle) Read(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, ns.ErrInvalid.With("the offset is negative")
	}
	done := 0
	for done < len(p) {
		at := off + int64(done)
		want := pieceLen(at, len(p)-done)
		n, err := h.readPiece(p[done:done+want], at)
		if err != nil {
			return 0, err // a short read could be taken for the end of the file
		}
		done += n
		if n < want {
			break
		} else if done < len(p) && ctx.Err() != nil {
			return 0, ctx.Err()
		}
	}
	return done, nil
}

func (h *handle) readPiece(dst []byte, off int64) (int, error) {
	n, fs := h.node, h.node.vol.fs
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n.noteRead(h.user)
	var p piece
	for fetched := false; ; fetched = true {
		err := n.load()
		if err != nil || off >= n.inode.size {
			return 0, err
		}
		dst = dst[:min(int64(len(dst)), n.inode.size-off)]
		if p, err = n.piece(off, len(dst)); err != nil {
			return 0, err
		}
		if fetched || fs.blocks.Holds(p.appendAddrs(fs.scratch.addrs[:0])) {
			break
		}
		// Wait for the disk without the lock, and then look again: the file may have changed.
		addrs := p.appendAddrs(nil)
		fs.mu.Unlock()
		fs.blocks.Fetch(addrs)
		fs.mu.Lock()
	}
	rest, skip := dst, int(off%block.Size)
	for i := p.first; i <= p.last; i++ {
		size := min(len(rest), block.Size-skip)
		if err := n.readBlock(p.pointer(i), rest[:size], skip); err != nil {
			return 0, err
		}
		rest, skip = rest[size:], 0
	}
	h.readAhead(off, len(dst))
	return len(dst), nil
}

// readAhead keeps a window or two of the file on its way to a reader who goes through it more or less in order.
func (h *handle) readAhead(off int64, size int) {
	n, blocks := h.node, h.node.vol.fs.blocks
	window, end := int64(blocks.Window())*block.Size, off+int64(size)
	inOrder := max(off-h.next, h.next-off) <= 4*int64(size) && (h.next > 0 || size >= eagerRead)
	h.next = end
	if !inOrder {
		h.ahead = 0
	}
	if !inOrder || h.ahead > end+window {
		return
	}
	var addrs []block.Addr
	at := max(h.ahead, end)
	for h.ahead = min(at+window, n.inode.size); at < h.ahead; {
		size := pieceLen(at, int(h.ahead-at))
		p, err := n.piece(at, size)
		if err != nil {
			return // the reader will meet it
		}
		addrs, at = p.appendAddrs(addrs), at+int64(size)
	}
	blocks.FetchAhead(addrs)
}
