package files

import (
	"bytes"
	"errors"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
)

// stepRecords is how many records one step of a deletion removes. Steps keep the memory and the
// room that a deletion needs the same for a file of any size, and let others use the store meanwhile.
const stepRecords = 32

const pendingKeySize = 1 + len(btree.Hash{}) + 8

func (n *Node) pendingKey() []byte {
	return be.AppendUint64(append([]byte{pendingTag}, n.vol.hash[:]...), uint64(n.id))
}

// markPending sets a flag in the inode in, and notes in the table that n has work left, for Reclaim to find.
func (n *Node) markPending(in *inode, flag byte) error {
	in.flags |= flag
	return n.vol.table.Put(n.pendingKey(), nil)
}

// loseName notes that n, which is loaded, has one name less. With the last it is marked to be freed.
func (n *Node) loseName() error {
	in := n.inode
	in.Ctime = n.now()
	if in.extraNames > 0 {
		in.extraNames--
	} else if err := n.markPending(&in, unlinked); err != nil {
		return err
	}
	return n.save(&in)
}

// inSteps makes one change after another until step says that it is done.
func inSteps(change func(claim, func() error) error, why purpose, step func() (done bool, err error)) error {
	for done := false; ; yield.IfDue() {
		err := change(claim{purpose: why}, func() (err error) {
			done, err = step()
			return err
		})
		if done || err != nil {
			return err
		}
	}
}

// trim frees the blocks of n that lie beyond its size.
func (n *Node) trim() error {
	return inSteps(n.change, deleting, func() (bool, error) {
		in := n.inode
		if in.flags&trimming == 0 {
			return true, nil
		}
		keep := (in.size + block.Size - 1) / block.Size
		done, err := n.removeRecords(&in, n.id.numberedKey(chunkTag, uint64(keep/chunkBlocks)), keep)
		if done && err == nil {
			in.flags &^= trimming
			if in.flags == 0 {
				err = n.vol.table.Delete(n.pendingKey())
			}
		}
		if err != nil {
			return false, err
		}
		return done, n.save(&in)
	})
}

// destroy frees all of n, which has no name and no other user.
func (n *Node) destroy() error { return inSteps(n.change, deleting, n.destroyStep) }

func (n *Node) destroyStep() (done bool, err error) {
	in := n.inode
	done, err = n.removeRecords(&in, n.id.key(inodeTag+1), 0)
	if err != nil {
		return false, err
	} else if !done {
		return false, n.save(&in)
	}
	if err := n.charge(-n.inode.cost()); err != nil {
		return false, err
	}
	if err := n.vol.edit().Delete(n.id.key(inodeTag)); err != nil {
		return false, err
	}
	return true, n.vol.table.Delete(n.pendingKey())
}

// removeRecords removes a step's worth of the records of n from the key from on,
// but keeps the file's first keep blocks. It reports whether it came to the end.
func (n *Node) removeRecords(in *inode, from []byte, keep int64) (done bool, err error) {
	type record struct{ key, value []byte }
	var records []record
	c := &n.vol.fs.scratch.chunks[0]
	err = n.vol.tree.Scan(from[:keyHead-1], from, func(key, value []byte) (bool, error) {
		r := record{key: bytes.Clone(key)}
		if len(key) == keyHead+8 && key[keyHead-1] == chunkTag {
			r.value = bytes.Clone(value)
		}
		records = append(records, r)
		return len(records) < stepRecords, c.decode(r.value, n.vol.label.Secret())
	})
	for _, r := range records {
		if err == nil {
			err = c.decode(r.value, n.vol.label.Secret())
		}
		if err != nil {
			return false, err
		}
		for i := range c {
			if c[i].Addr != 0 && be.Uint64(r.key[keyHead:])*chunkBlocks+uint64(i) >= uint64(keep) {
				n.vol.fs.space.Free(c[i])
				c[i] = block.Pointer{}
				in.blocks--
			}
		}
		if err = n.putChunk(r.key, c); err != nil {
			n.vol.fs.turnReadOnly(err) // the blocks are freed, and the record still has them
		} else if tag := r.key[keyHead-1]; tag == attrTag || tag == targetTag {
			err = n.charge(-1)
		}
	}
	return len(records) < stepRecords, err
}

// reportReclaim logs a failure to free blocks, unless it is of a kind that passes. The pending record stays.
func (fs *FS) reportReclaim(err error) {
	if err != nil && !errors.Is(err, ns.ErrLocked) && !errors.Is(err, ns.ErrReadOnly) && !errors.Is(err, ns.ErrNoSpace) {
		fs.config.Logf("cannot free the blocks of a deleted file or snapshot: %v", err)
	}
}

// Reclaim finishes the deletions that a crash, a lock or a lack of room interrupted.
// The store can be used meanwhile.
func (fs *FS) Reclaim() {
	fs.reportReclaim(fs.sweep())
	defer fs.settle()
	defer fs.sweepParts()
	for from := []byte{pendingTag}; ; yield.IfDue() {
		n, key, err := fs.holdPending(from)
		if n != nil {
			err = n.trim()
			n.Release()
		}
		fs.reportReclaim(err)
		if key == nil {
			return
		}
		from = append(key, 0)
	}
}

// holdPending returns the first pending key that is not below from, or nil, and its node.
func (fs *FS) holdPending(from []byte) (n *Node, key []byte, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.readOnly != nil {
		return nil, nil, nil
	}
	key, _, err = fs.live.table.First([]byte{pendingTag}, from)
	if key == nil {
		return nil, nil, err
	} else if len(key) != pendingKeySize || bytes.Compare(key, from) < 0 {
		return nil, nil, malformed("a deleted file")
	}
	v, err := fs.live.volumeByHash(btree.Hash(key[1:]))
	if err != nil {
		return nil, key, err
	}
	id := nodeID(be.Uint64(key[pendingKeySize-8:]))
	if n := v.nodes[id]; n != nil {
		if n.beingFreed {
			return nil, key, nil
		}
		return v.hold(id, n.kind), key, nil
	}
	defer v.dropIfIdle()
	if err := v.open(); err != nil {
		return nil, key, err
	}
	value, _, err := v.tree.Get(id.key(inodeTag))
	if err != nil {
		return nil, key, err
	}
	in, err := decodeInode(value)
	if err != nil {
		return nil, key, err
	}
	return v.hold(id, in.kind), key, nil
}
