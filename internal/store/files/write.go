package files

import (
	"context"
	"errors"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

var (
	errTooBig = ns.ErrTooBig.With("a file may have %d bytes", int64(MaxFileSize))
	// errUntrimmed says that a file cannot grow until the blocks beyond its end are gone.
	errUntrimmed = errors.New("the file has yet to be trimmed")
)

// edit is Node.change for a change to a file's contents. The caller holds n.writing.
func (n *Node) edit(c claim, do func() error) error {
	err := n.change(c, do)
	if err == errUntrimmed {
		if err = n.trim(); err == nil {
			err = n.change(c, do)
		}
	}
	return err
}

func (h *handle) Write(ctx context.Context, who ns.Caller, p []byte, off int64) (done int, err error) {
	n := h.node
	n.writing.Lock()
	defer n.writing.Unlock()
	if h.flag&ns.OAppend != 0 {
		if err := n.read(func() error { off = n.inode.size; return nil }); err != nil {
			return 0, err
		}
	}
	if off < 0 {
		return 0, ns.ErrInvalid.With("the offset is negative")
	} else if off > MaxFileSize-int64(len(p)) {
		return 0, errTooBig
	}
	for done < len(p) {
		if done > 0 && ctx.Err() != nil {
			return done, ctx.Err()
		}
		at := off + int64(done)
		src := p[done:][:pieceLen(at, len(p)-done)]
		blocks := (int(at%block.Size) + len(src) + block.Size - 1) / block.Size
		if err := n.edit(claim{payer: who.User, blocks: blocks}, func() error { return n.writePiece(who, src, at) }); err != nil {
			return done, err
		}
		done += len(src)
	}
	return done, nil
}

func (n *Node) writePiece(who ns.Caller, src []byte, off int64) error {
	in := n.inode
	if in.flags&trimming != 0 {
		return errUntrimmed
	}
	in.size = max(in.size, off+int64(len(src)))
	if err := n.writeBlocks(who, &in, src, off); err != nil {
		return err
	}
	in.WrittenBy(who)
	in.modified(n.now())
	n.vol.fs.clock.isMidFile = true
	return n.save(&in)
}

// writeBlocks puts one piece of data in the file whose inode will be in.
func (n *Node) writeBlocks(who ns.Caller, in *inode, src []byte, off int64) error {
	p, err := n.piece(off, len(src))
	if err != nil {
		return err
	}
	if err := n.checkQuota(p.holes()); err != nil {
		return err
	}
	// Read the blocks that src covers only in part first, while a failure still changes nothing.
	edges, end := &n.vol.fs.scratch.edges, off+int64(len(src))
	var head, tail []byte
	if skip := int(off % block.Size); skip > 0 {
		head = edges[0][:]
		if err := n.readBlock(p.pointer(p.first), head, 0); err != nil {
			return err
		}
		src = src[copy(head[skip:], src):]
	}
	if whole := len(src) &^ (block.Size - 1); whole < len(src) {
		tail = edges[1][:]
		if end >= in.size { // nothing of the old block is left, so it may be a bad one
			clear(tail)
		} else if err := n.readBlock(p.pointer(p.last), tail, 0); err != nil {
			return err
		}
		copy(tail, src[whole:])
	}

	n.vol.edit()
	for i := p.first; i <= p.last; i++ {
		var data []byte
		switch {
		case i == p.first && head != nil:
			data = head
		case i == p.last && tail != nil:
			data = tail
		default:
			data, src = src[:block.Size], src[block.Size:]
		}
		sum, err := n.putBlock(in, p.pointer(i), data)
		if err != nil {
			return err
		}
		if !who.Confined { // or whether a public file counts as moved would tell what it had written
			n.noteWritten(i, in.size, sum)
		}
	}
	for i := range p.chunks {
		if err := n.putChunk(n.id.numberedKey(chunkTag, uint64(p.first/chunkBlocks)+uint64(i)), &p.chunks[i]); err != nil {
			return err
		}
	}
	return nil
}

// putBlock makes *p point to a block that holds data, and returns its sum.
func (n *Node) putBlock(in *inode, p *block.Pointer, data []byte) (sum uint64, _ error) {
	fs, key := n.vol.fs, n.vol.tree.Key()
	if p.Addr != 0 {
		if sum, ok := fs.blocks.Rewrite(p, key, data); ok {
			fs.rewrites++
			return sum, nil
		}
	}
	fresh, err := fs.space.NewData()
	if err != nil {
		return 0, err
	}
	if p.Addr != 0 {
		fs.space.Free(*p)
	} else {
		in.blocks++
	}
	*p = fresh
	return fs.blocks.PutSummed(p, key, block.Data, data)
}

func (n *Node) putChunk(key []byte, c *chunk) error {
	if value := c.encode(n.vol.fs.scratch.value[:], n.vol.label.Secret()); len(value) > 2 {
		return n.vol.edit().Put(key, value)
	}
	return n.vol.edit().Delete(key)
}

// resize makes a change that includes the size. The new size takes effect at once, however much it cuts off;
// the blocks beyond it are freed afterwards, in steps.
func (n *Node) resize(who ns.Caller, c ns.Change) error {
	switch {
	case n.kind != regular:
		return n.notRegular()
	case c.Size < 0:
		return ns.ErrInvalid.With("the size is negative")
	case c.Size > MaxFileSize:
		return errTooBig
	}
	n.writing.Lock()
	defer n.writing.Unlock()
	room := claim{payer: who.User}
	if err := n.read(func() error {
		room.purpose = adjusting
		if c.Size < n.inode.size {
			room.purpose = deleting
		}
		return nil
	}); err != nil {
		return err
	}
	cut := false
	err := n.edit(room, func() error {
		in, now := n.inode, n.now()
		if c.Size > in.size && in.flags&trimming != 0 {
			return errUntrimmed
		}
		cut = c.Size < in.size && in.blocks > 0
		if cut {
			if err := n.zeroFrom(who, &in, c.Size); err != nil {
				return err
			}
			if err := n.markPending(&in, trimming); err != nil {
				return err
			}
		}
		in.size = c.Size
		in.WrittenBy(who)
		in.modified(now)
		in.Apply(c, now)
		return n.save(&in)
	})
	if err == nil && cut {
		n.vol.fs.reportReclaim(n.trim())
	}
	return err
}

var zeros [block.Size]byte

// zeroFrom clears the rest of the block that off is in, so that a file which grows again does not show old bytes.
func (n *Node) zeroFrom(who ns.Caller, in *inode, off int64) error {
	if off%block.Size == 0 {
		return nil
	}
	p, err := n.piece(off, 1)
	if err != nil || p.pointer(p.first).Addr == 0 {
		return err
	}
	return n.writeBlocks(who, in, zeros[off%block.Size:], off)
}
