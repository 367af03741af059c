package files

import (
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/space"
)

// movesPerTable is how many neighbouring blocks share one table of new places.
const movesPerTable = 1024

// A repacker gives every block of a store a new place on a smaller disk. Data is copied as it is, even if sealed.
// Pages hold the places of other blocks, so they are rewritten, and that needs the key.
// Each block keeps its birth and its sharers, so snapshots cost the same room as before.
type repacker struct {
	*Copy
	blocks *block.Cache // of the new disk
	space  *space.Map   // likewise
	pages  map[block.Addr]block.Pointer
	moves  map[block.Addr]*[movesPerTable]block.Addr
	buf    [block.Size]byte
}

// repack copies the store, and makes record point to the copy.
func (c *Copy) repack(record *commit.Record) (err error) {
	fs := c.from
	fs.mu.Lock()
	defer fs.mu.Unlock()
	r := &repacker{Copy: c, pages: map[block.Addr]block.Pointer{}, moves: map[block.Addr]*[movesPerTable]block.Addr{}}
	r.blocks = block.NewCache(c.card, c.blocks(), fs.config.CacheBytes/2, fs.config.Logf)
	defer r.blocks.Wait()
	r.space = c.newSpace(btree.NewForest(r.blocks, fs.config.CacheBytes/2))

	if record.Table, err = r.copyView(fs.newView(record.Table, nil)); err != nil {
		return err
	}
	copySnapshot := func(s *space.Snapshot) (block.Pointer, error) { return r.copyView(fs.newView(s.Table, s)) }
	if err := r.space.Adopt(fs.space, copySnapshot, func(old block.Addr) block.Addr { return *r.newPlace(old) }); err != nil {
		return err
	}
	if record.Space, err = r.space.Write(); err != nil {
		return err
	}
	return r.blocks.Drain()
}

// newPlace returns where it is noted to which place the block at old has moved. That is 0 until it has.
func (r *repacker) newPlace(old block.Addr) *block.Addr {
	if r.moves[old/movesPerTable] == nil {
		r.moves[old/movesPerTable] = new([movesPerTable]block.Addr)
	}
	return &r.moves[old/movesPerTable][old%movesPerTable]
}

// copyView copies a table of labels and all below it.
func (r *repacker) copyView(w *view) (block.Pointer, error) {
	return r.copyTree(w.table, func(key, value []byte) error {
		if len(key) != len(labelKey(btree.Hash{})) || key[0] != labelTag {
			return nil
		}
		l, _, err := decodeLabel(btree.Hash(key[1:]), value)
		if err != nil {
			return err
		}
		root, err := r.copyVolume(w.volume(l))
		root.Encode(value[:block.SealedPointer])
		return err
	})
}

func (r *repacker) copyVolume(v *volume) (block.Pointer, error) {
	defer delete(v.volumes, v.hash)
	if err := v.open(); err != nil {
		return block.Pointer{}, err
	}
	return r.copyTree(v.tree, func(key, value []byte) error {
		if len(key) < keyHead || key[keyHead-1] != chunkTag {
			return nil
		}
		var pointers chunk
		if err := pointers.decode(value, v.label.Secret()); err != nil {
			return err
		}
		for i := range pointers {
			if err := r.copyData(&pointers[i]); err != nil {
				return err
			}
		}
		pointers.encode(value, v.label.Secret()) // in place, since it is as long as before
		return nil
	})
}

// copyTree copies the pages of t. Item makes a value point to the copies of what it pointed to.
func (r *repacker) copyTree(t *btree.Tree, item func(key, value []byte) error) (block.Pointer, error) {
	put := func(old block.Pointer, contents []byte) (block.Pointer, error) {
		p, err := r.space.NewPageLike(old)
		if err != nil {
			return p, err
		}
		*r.newPlace(old.Addr), *r.newPlace(old.Twin) = p.Addr, p.Twin
		r.count(2)
		r.blocks.Throttle()
		err = r.blocks.Put(&p, t.Key(), block.Page, contents)
		return p, err
	}
	keep := func(key, value []byte) (bool, error) { return true, item(key, value) }
	return t.Copy(btree.Rewriter{Done: r.pages, Item: keep, Replace: put})
}

// copyData copies the block at p, unless it is a hole or has been copied, and makes p point to the copy.
// P keeps its proof, so a damaged block is still known to be one.
func (r *repacker) copyData(p *block.Pointer) error {
	if p.Addr == 0 {
		return nil
	}
	place := r.newPlace(p.Addr)
	if *place == 0 {
		if _, err := r.from.card.ReadAt(r.buf[:], p.Addr.Offset()); err != nil {
			return err
		}
		fresh, err := r.space.NewData()
		if err != nil {
			return err
		}
		r.count(1)
		r.blocks.Throttle()
		if err := r.blocks.Put(&fresh, nil, block.Data, r.buf[:]); err != nil {
			return err
		}
		*place = fresh.Addr
	}
	p.Addr = *place
	return nil
}
