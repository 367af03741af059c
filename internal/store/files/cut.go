package files

// Cutting withdrawn files out of the dumps, which keep all else.
//
// A page that has a record of such a file, or of a name of it, is in no tree but those of the snapshots that have the file.
// So unless one of those is a named snapshot, which is never altered, each such page can be replaced in all of them at once.

import (
	"cmp"
	"fmt"

	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/store/space"
)

// cutNodes is how many nodes one step cuts out.
const cutNodes = 256

// cutNoteSize is that of a node and its label's hash.
const cutNoteSize = 8 + len(btree.Hash{})

// scheduleCut notes that a node of v is to be cut out, if it is not sealed. The notes are in order, so a directory follows its files.
func (v *volume) scheduleCut(id nodeID) error {
	fs := v.fs
	if v.label.Secret() {
		return nil
	}
	fs.record.NextNode++
	fs.oweErasure()
	return fs.setNote(fmt.Sprintf("%s%016x", cutNote, fs.record.NextNode), append(le.AppendUint64(nil, uint64(id)), v.hash[:]...))
}

// A pastTree is the tree that a label has in a snapshot.
type pastTree struct {
	space.Snapshot
	tree *btree.Tree
}

// treeIn returns, to be read, the tree of a label in a table. Key is that of the label, or nil.
func (fs *FS) treeIn(table *btree.Tree, hash btree.Hash, key *seal.Key) (*btree.Tree, error) {
	value, _, err := table.Get(labelKey(hash))
	var root block.Pointer
	if len(value) > block.SealedPointer {
		root = block.DecodePointer(value[:block.SealedPointer])
	}
	if key != nil {
		return fs.forest.OpenSealed(root, nil, key, hash), err
	}
	return fs.forest.Open(root, nil), err
}

// pastTrees returns those of a label in the snapshots that were taken after a node was made.
// It leaves out a dump's if it is the one before, and any that cannot be found.
func (fs *FS) pastTrees(hash btree.Hash, key *seal.Key, since nodeID) (trees []pastTree) {
	list, _ := fs.space.Snapshots()
	var last block.Pointer
	for _, s := range list {
		if uint64(since) >= s.NextNode {
			continue
		}
		if t, err := fs.treeIn(fs.forest.Open(s.Table, nil), hash, key); err == nil && (t.Root() != last || !schedule.IsDump(s.Name)) {
			trees, last = append(trees, pastTree{s, t}), t.Root()
		}
	}
	return trees
}

// hasNode errs on the side of yes.
func hasNode(t *btree.Tree, id nodeID) bool {
	_, found, err := t.Get(id.key(inodeTag))
	return found || err != nil
}

// A cutter is one step.
type cutter struct {
	*FS
	trees    map[btree.Hash][]pastTree
	nodes    map[nodeID]bool
	prefixes map[btree.Hash][][]byte // of their records, and of those of their names
	holder   string                  // a dump that has one of them
}

// cutDumps does what the notes ask for, and reports whether any has to wait for its node to be freed.
// The notes of nodes that a named snapshot has stay, and are looked at again once such a snapshot is deleted.
func (fs *FS) cutDumps() (waits bool, err error) {
	after := ""
	err = inSteps(fs.change, sweeping, func() (bool, error) {
		if sweeping, err := fs.space.Sweeping(); sweeping || err != nil { // a deleted snapshot may still have the blocks
			return false, cmp.Or(err, fs.space.Sweep())
		}
		if !waits {
			after = fs.erasure.cutAfter
		}
		notes, err := fs.notesAfter(cutNote, after, cutNodes)
		if len(notes) == 0 {
			return true, err
		}
		c := cutter{fs, map[btree.Hash][]pastTree{}, map[nodeID]bool{}, map[btree.Hash][][]byte{}, ""}
		var changed []note // with their new values
		isWaiting := waits
		for _, n := range notes {
			if len(n.value) != cutNoteSize && len(n.value) != cutNoteSize+1 {
				return false, malformed("a withdrawn file")
			}
			switch ref := (nodeRef{btree.Hash(n.value[8:]), nodeID(le.Uint64(n.value))}); {
			case c.isLive(ref):
				isWaiting = true
			case c.choose(ref):
				changed = append(changed, note{n.name, nil})
			case len(n.value) == cutNoteSize: // its versions that no snapshot has are erased now, and a further byte says so
				changed = append(changed, note{n.name, append(n.value, 1)})
			}
		}
		if isCut, err := c.cut(); !isCut || err != nil {
			return false, err
		}
		if waits, after = isWaiting, notes[len(notes)-1].name; !waits {
			fs.erasure.cutAfter = after
		}
		for _, n := range changed {
			err = cmp.Or(err, fs.setNote(n.name, n.value), fs.setErasureFrom(0))
		}
		return false, err
	})
	return waits, err
}

func (c *cutter) isLive(ref nodeRef) bool {
	if v := c.live.volumes[ref.label]; v != nil {
		return !v.lacks(ref.id)
	}
	t, _ := c.treeIn(c.live.table, ref.label, nil)
	return hasNode(t, ref.id)
}

func (c *cutter) treesOf(hash btree.Hash) []pastTree {
	if _, known := c.trees[hash]; !known {
		c.trees[hash] = c.pastTrees(hash, nil, 0)
	}
	return c.trees[hash]
}

// choose adds a node to the step, and reports whether its note can then go.
// A directory stays in the dumps if one of them has other files in it.
func (c *cutter) choose(ref nodeRef) bool {
	w, _ := c.withdrawalOf(ref.id)
	isNamed, hasOthers, holder := false, false, ""
	for _, past := range c.treesOf(ref.label) {
		if uint64(ref.id) >= past.NextNode || !hasNode(past.tree, ref.id) {
			continue
		} else if !schedule.IsDump(past.Name) {
			isNamed, c.erasure.keptIn[past.Epoch] = true, true
		}
		holder, hasOthers = cmp.Or(holder, past.Name), hasOthers || c.hasOthers(past.tree, ref.id)
	}
	if isNamed || hasOthers || holder == "" {
		return !isNamed
	}
	c.nodes[ref.id], c.holder = true, cmp.Or(c.holder, holder)
	c.prefixes[ref.label] = append(c.prefixes[ref.label], ref.id.key(0)[:keyHead-1])
	if w == nil {
		return true
	}
	last := ""
	for _, past := range c.treesOf(w.dir.label) {
		if e, name, _ := entryAt(past.tree, w.dir.id, w.cookie); e.id == ref.id && name != last {
			last = name
			c.prefixes[w.dir.label] = append(c.prefixes[w.dir.label], w.dir.id.numberedKey(orderTag, w.cookie), w.dir.id.nameKey(name))
		}
	}
	return true
}

func (c *cutter) hasOthers(t *btree.Tree, dir nodeID) bool {
	others := false
	t.Scan(dir.key(orderTag), nil, func(key, value []byte) (bool, error) {
		e, _, err := decodeByCookie(key, value)
		if !c.nodes[e.id] {
			w, _ := c.withdrawalOf(e.id)
			others = w == nil || !w.isCut
		}
		return !others, err
	})
	return others // damage is met again when it is cut
}

// cut takes the chosen nodes out of the dumps. If damage or a lack of room prevents that,
// it deletes one of those dumps instead, and reports that the step has to be taken again.
func (c *cutter) cut() (done bool, err error) {
	if len(c.nodes) == 0 {
		return true, nil
	}
	edit := c.space.Edit(c.spareNeeded(claim{purpose: sweeping}) + 2*int64(c.dirtyPages()))
	tables, err := c.prune(edit)
	if err == nil {
		err = edit.Check()
	}
	if err != nil {
		edit.Abandon()
		c.config.Logf("deleted the snapshot %s, since what has been made secret cannot be cut out of it: %v", c.holder, err)
		return false, c.forgetSnapshot(c.holder)
	}
	err = edit.Apply(tables)
	list, _ := c.space.Snapshots()
	for _, s := range list {
		if w := c.snapshots[s.Epoch]; w != nil {
			c.reopen(w, s.Table)
		}
	}
	for id := range c.nodes {
		if w, _ := c.withdrawalOf(id); w != nil {
			w.isCut = true
			err = cmp.Or(err, c.setWithdrawal(id, w))
		}
	}
	return true, err
}

// prune returns a new table for each snapshot.
func (c *cutter) prune(edit *space.Edit) (tables []block.Pointer, err error) {
	records := btree.Rewriter{Done: map[block.Addr]block.Pointer{}}
	records.Replace = func(old block.Pointer, contents []byte) (fresh block.Pointer, err error) {
		if contents == nil {
			edit.Drop(old)
		} else if fresh, err = edit.Replace(old); err == nil {
			err = c.blocks.Put(&fresh, nil, block.Page, contents)
		}
		return fresh, err
	}
	records.Item = func(key, value []byte) (keep bool, err error) {
		if !c.nodes[nodeID(be.Uint64(key))] { // so it is an entry
			return len(value) < 9 || !c.nodes[nodeID(le.Uint64(value[1:]))], nil
		}
		var pointers chunk
		if len(key) > keyHead && key[keyHead-1] == chunkTag {
			err = pointers.decode(value, false)
			for _, p := range pointers {
				edit.Drop(p)
			}
		}
		return false, err
	}
	labels := records
	labels.Item = func(key, value []byte) (keep bool, err error) {
		_, root, err := decodeLabel(btree.Hash(key[1:]), value)
		if err != nil {
			return false, err
		}
		root, err = c.forest.Open(root, nil).Prune(records, c.prefixes[btree.Hash(key[1:])])
		root.Encode(value[:block.SealedPointer])
		return !root.IsZero(), err
	}
	var keys [][]byte
	for hash := range c.prefixes {
		keys = append(keys, labelKey(hash))
	}
	list, err := c.space.Snapshots()
	for _, s := range list {
		if err == nil && schedule.IsDump(s.Name) {
			s.Table, err = c.forest.Open(s.Table, nil).Prune(labels, keys)
		}
		tables = append(tables, s.Table)
	}
	return tables, err
}

// reopen turns a snapshot that is in use to its new table.
func (c *cutter) reopen(w *view, table block.Pointer) {
	w.table, w.snapshot.Table = c.forest.Open(table, c.space), table
	for _, v := range w.volumes {
		v.tree = nil
		for id, f := range v.nodes {
			if c.nodes[id] {
				f.end()
			}
		}
	}
}
