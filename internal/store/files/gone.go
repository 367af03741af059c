package files

// The notes that say what snapshots may still show of a file that has been withdrawn.

import (
	"cmp"
	"math"
	"strconv"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns/label"
)

// A withdrawal is the value of a node's goneNote.
type withdrawal struct {
	before block.Epoch // it applies to the snapshots before this
	isCut  bool        // they no longer have the node, though some may still have its name
	dir    nodeRef     // that had its name; without a label if that is sealed
	cookie uint64
	label  label.Label
}

const withdrawalFixed = 21 + len(btree.Hash{})

func nodeNote(kind string, id nodeID) string { return kind + strconv.FormatUint(uint64(id), 16) }

func (fs *FS) withdrawalOf(id nodeID) (*withdrawal, error) {
	if !fs.hasWithdrawals {
		return nil, nil
	}
	b, err := fs.note(nodeNote(goneNote, id))
	if len(b) == 0 {
		return nil, err
	}
	l, err := label.Parse(string(b[min(withdrawalFixed, len(b)):]))
	if err != nil || len(b) <= withdrawalFixed {
		return nil, malformed("a withdrawn file")
	}
	return &withdrawal{block.Epoch(le.Uint32(b)), b[4] != 0, nodeRef{btree.Hash(b[21:]), nodeID(le.Uint64(b[5:]))}, le.Uint64(b[13:]), l}, nil
}

// setWithdrawal saves w, or for nil forgets it, and shows that to whoever is using the node.
func (fs *FS) setWithdrawal(id nodeID, w *withdrawal) error {
	var b []byte
	if w != nil {
		b = append(le.AppendUint32(nil, uint32(w.before)), 0)
		if w.isCut {
			b[4] = 1
		}
		b = append(le.AppendUint64(le.AppendUint64(b, uint64(w.dir.id)), w.cookie), w.dir.label[:]...)
		b, fs.hasWithdrawals = append(b, w.label.String()...), true
	}
	err := fs.setNote(nodeNote(goneNote, id), b)
	for _, view := range fs.views() {
		for _, v := range view.volumes {
			if f := v.nodes[id]; f != nil {
				f.showLabel()
			}
		}
	}
	return err
}

// showLabel sets what the kernel sees of the label of f, and what a live directory passes on to the files removed from it.
func (f *fileState) showLabel() {
	v, shown := f.vol, f.vol.shown
	if f.id != rootID && (v.snapshot != nil || f.kind == directory) {
		w, err := v.fs.withdrawalOf(f.id)
		switch f.heir = nil; {
		case v.snapshot == nil && w != nil:
			f.heir = &w.label
		case v.snapshot != nil && err != nil:
			shown = new(label.Top())
		case w != nil && v.epoch() < w.before:
			shown = new(v.fs.shown(w.label))
		}
	}
	f.shown.Store(shown)
}

// hides reports whether e, which is an entry of n, is left over from a file that has been cut out of the dumps.
func (n *Node) hides(e entry) bool {
	if n.vol.snapshot == nil {
		return false
	}
	w, _ := n.vol.fs.withdrawalOf(e.id)
	return w != nil && w.isCut
}

// guard gives the node of e, which is or was an entry of n, the label l in the snapshots so far.
func (n *Node) guard(e entry, l label.Label) error {
	fs := n.vol.fs
	w, _ := fs.withdrawalOf(e.id)
	if w == nil {
		w = &withdrawal{dir: nodeRef{id: n.id}, cookie: e.cookie}
		if !n.vol.label.Secret() {
			w.dir.label = n.vol.hash
		}
	}
	w.before, w.label = fs.nextEpoch(), confine(l, w.label)
	return fs.setWithdrawal(e.id, w)
}

// nextEpoch returns an epoch that is later than every snapshot's, and no later than the next one's.
func (fs *FS) nextEpoch() block.Epoch {
	if list, _ := fs.space.Snapshots(); len(list) > 0 {
		return list[len(list)-1].Epoch + 1
	}
	return 1
}

// forgetWithdrawals removes the notes that apply to no snapshot any more.
func (fs *FS) forgetWithdrawals() error {
	kinds, after, least := []string{goneNote, heirNote}, "", block.Epoch(math.MaxUint32)
	return inSteps(fs.change, sweeping, func() (bool, error) {
		list, err := fs.space.Snapshots()
		if err != nil || !fs.hasWithdrawals || len(list) > 0 && list[0].Epoch < fs.leastBefore {
			return true, err
		}
		notes, err := fs.notesAfter(kinds[0], after, stepRecords)
		for _, n := range notes {
			after = n.name
			if before := block.Epoch(le.Uint32(append(n.value, 0, 0, 0, 0))); len(list) > 0 && before > list[0].Epoch {
				least = min(least, before)
			} else {
				err = cmp.Or(err, fs.setNote(n.name, nil))
			}
		}
		if len(notes) == 0 {
			kinds, after = kinds[1:], ""
		}
		if len(kinds) == 0 {
			fs.leastBefore = min(least, fs.nextEpoch())
		}
		return len(kinds) == 0, err
	})
}
