package files

import (
	"hash/maphash"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/yield"
)

// A digest stands for the contents of a file, during one mount. It is emptyDigest plus a term for each block,
// so it can be worked out in any order. One of 0 is not known.
type digest uint64

const emptyDigest digest = 1

// term returns what a block with the given sum adds to a digest. For zeros, as for a hole, that is nothing.
func (c *copies) term(index int64, sum uint64) digest {
	if sum == holeSum {
		return 0
	}
	return digest(maphash.Comparable(c.seed, [2]uint64{uint64(index), sum}))
}

// digestOf is readDigest for a live file that may have gone.
func (fs *FS) digestOf(h heir) digest {
	fs.mu.Lock()
	n := fs.live.volume(h.label).hold(h.id, regular)
	if !n.loaded || n.removed { // Release would free it, which another may be doing
		n.drop()
		fs.mu.Unlock()
		return 0
	}
	fs.mu.Unlock()
	defer n.Release()
	return n.readDigest()
}

// readDigest returns the digest of n, or 0 if it cannot be read or changes meanwhile. It takes the lock for a chunk at a time.
// The sums of a plain file are in its pointers, so only a sealed one has its data read.
func (n *Node) readDigest() digest {
	var size int64
	var version uint32
	if n.read(func() error { size, version = n.inode.size, n.inode.version; return nil }) != nil {
		return 0
	}
	terms := n.plainTerms
	if n.vol.label.Secret() {
		h, buf := &handle{node: n}, make([]byte, min(chunkSize, (size+block.Size-1)&^(block.Size-1)))
		defer clear(buf)
		terms = func(off int64, size int) (digest, error) { return h.sealedTerms(buf, off, size) }
	}
	d := emptyDigest
	for off := int64(0); ; off += chunkSize {
		yield.IfDue()
		var err error
		if off, err = n.NextData(off); err != nil || n.version.Load() != version {
			return 0
		} else if off >= size {
			return d
		}
		more, err := terms(off, int(min(chunkSize, size-off)))
		if err != nil {
			return 0
		}
		d += more
	}
}

// plainTerms adds up the terms of size bytes at off, which is the start of a chunk.
func (n *Node) plainTerms(off int64, size int) (d digest, err error) {
	err = n.read(func() error {
		p, err := n.piece(off, size)
		for i := p.first; i <= p.last && err == nil; i++ {
			if pointer := p.pointer(i); pointer.Addr != 0 {
				d += n.vol.fs.copies.term(i, pointer.Sum())
			}
		}
		return err
	})
	return d, err
}

// sealedTerms is plainTerms for a sealed file. It reads the blocks into buf.
func (h *handle) sealedTerms(buf []byte, off int64, size int) (d digest, err error) {
	got, err := h.readPiece(buf[:size], off)
	clear(buf[got:])
	for at := 0; at < got; at += block.Size {
		d += h.node.vol.fs.copies.term((off+int64(at))/block.Size, block.Sum(buf[at:]))
	}
	return d, err
}
