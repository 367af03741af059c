package files

import (
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// The first byte of a key in the table of labels.
const (
	retiredTag = 'K' // and a key's number: that key, sealed by the next
	labelTag   = 'L' // and a label's hash: its tree and its text
	pendingTag = 'P' // and a label's hash and a node: one with blocks yet to be freed
	accountTag = 'Q' // and a user: their use and their limit
)

// A view is a table of labels: the live one, or a snapshot's.
type view struct {
	fs       *FS
	table    *btree.Tree
	snapshot *space.Snapshot // nil for the live view
	deleted  bool
	volumes  map[btree.Hash]*volume // those with a node in use or a dirty page
}

// A volume is the nodes of one label in one view.
type volume struct {
	*view
	label   label.Label
	shown   *label.Label // what the kernel sees of it
	account string       // of its payer, once that has been wanted
	hash    btree.Hash
	tree    *btree.Tree // nil until it is needed, and while it is locked
	edited  bool
	nodes   map[nodeID]*fileState // those in use
}

func (fs *FS) newView(table block.Pointer, snapshot *space.Snapshot) *view {
	return &view{fs: fs, table: fs.forest.Open(table, fs.space), snapshot: snapshot, volumes: map[btree.Hash]*volume{}}
}

// views returns those that are in use.
func (fs *FS) views() []*view { return slices.AppendSeq([]*view{fs.live}, maps.Values(fs.snapshots)) }

// epoch returns that of the view's snapshot, or 0.
func (w *view) epoch() block.Epoch {
	if w.snapshot == nil {
		return 0
	}
	return w.snapshot.Epoch
}

func hashOf(l label.Label) btree.Hash { return sha256.Sum224([]byte(l.String())) }

// notesHash is wanted often.
var notesHash = hashOf(settings.KeyLabel)

func labelKey(hash btree.Hash) []byte { return append([]byte{labelTag}, hash[:]...) }

func decodeLabel(hash btree.Hash, value []byte) (label.Label, block.Pointer, error) {
	if len(value) > block.SealedPointer {
		if l, err := label.Parse(string(value[block.SealedPointer:])); err == nil && hashOf(l) == hash {
			return l, block.DecodePointer(value[:block.SealedPointer]), nil
		}
	}
	return label.Label{}, block.Pointer{}, malformed("a label")
}

// volume returns the volume of l. The caller must give it a node, or call dropIfIdle.
func (w *view) volume(l label.Label) *volume {
	hash := notesHash
	if l != settings.KeyLabel {
		hash = hashOf(l)
	}
	if w.volumes[hash] == nil {
		w.volumes[hash] = &volume{view: w, label: l, shown: new(w.fs.shown(l)), hash: hash, nodes: map[nodeID]*fileState{}}
	}
	return w.volumes[hash]
}

// volumeByHash is volume for a label that has nodes.
func (w *view) volumeByHash(hash btree.Hash) (*volume, error) {
	if v := w.volumes[hash]; v != nil {
		return v, nil
	}
	value, _, err := w.table.Get(labelKey(hash))
	if err != nil {
		return nil, err
	}
	l, _, err := decodeLabel(hash, value)
	if err != nil {
		return nil, err
	}
	return w.volume(l), nil
}

// dropIfIdle forgets a volume that nothing needs, so that labels cost memory only while they are in use.
func (v *volume) dropIfIdle() {
	if len(v.nodes) > 0 || v.edited {
		return
	}
	delete(v.volumes, v.hash)
	if v.snapshot != nil && len(v.volumes) == 0 {
		delete(v.fs.snapshots, v.snapshot.Epoch)
	}
}

// checkKept fails once the view's snapshot has been deleted, since its blocks may then be reused.
func (w *view) checkKept() error {
	if w.deleted {
		return ns.ErrStale.With("the snapshot %q has been deleted", w.snapshot.Name)
	}
	return nil
}

// open makes v.tree ready to be read.
func (v *volume) open() error {
	fs := v.fs
	if v.label.Secret() {
		fs.sealedUses++
	}
	if err := v.checkKept(); err != nil || v.tree != nil {
		return err
	} else if v.label.Secret() && fs.locked() {
		return ns.ErrLocked
	}
	value, found, err := v.table.Get(labelKey(v.hash))
	var root block.Pointer
	if found {
		_, root, err = decodeLabel(v.hash, value)
	}
	switch {
	case err != nil:
		return err
	case !v.label.Secret():
		v.tree = fs.forest.Open(root, fs.space)
	case fs.vault != nil:
		if err := fs.recallKeys(); err != nil {
			return err
		}
		v.tree = fs.forest.OpenSealed(root, fs.space, fs.vault.Key(v.hash[:]), v.hash)
	case found:
		return malformed("its key")
	default: // there is no key yet, and so no secret; edit will replace this empty tree
		v.tree = fs.forest.Open(root, fs.space)
	}
	return nil
}

// edit returns the tree of v, which is live and open, to be changed.
func (v *volume) edit() *btree.Tree {
	fs := v.fs
	if v.label.Secret() && v.tree.Key() == nil {
		if fs.vault == nil {
			fs.makeKey()
		}
		v.tree = fs.forest.OpenSealed(block.Pointer{}, fs.space, fs.vault.Key(v.hash[:]), v.hash)
	}
	if !v.edited {
		v.edited = true
		fs.edited = append(fs.edited, v)
		fs.markUnsaved()
	}
	return v.tree
}

// write queues the dirty pages of v and enters its new root in the table. A label with no node leaves the table.
func (v *volume) write() error {
	if err := v.tree.Write(); err != nil {
		return err
	}
	root := v.tree.Root()
	if root.IsZero() {
		return v.table.Delete(labelKey(v.hash))
	}
	value := append(make([]byte, block.SealedPointer), v.label.String()...)
	root.Encode(value[:block.SealedPointer])
	return v.table.Put(labelKey(v.hash), value)
}

// Root returns the root directory of l. It is empty, and takes no room, until something is made in it.
func (fs *FS) Root(l label.Label) *Node {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.live.volume(fs.toStored.label(l)).hold(rootID, directory)
}

// LabelRoot implements ns.Rooted.
func (n *Node) LabelRoot() ns.Node { return n.vol.rootOf(n.vol.label) }

// rootOf is Root for a label as the disk has it, which is not always to be had back from how it is shown.
func (w *view) rootOf(l label.Label) *Node {
	w.fs.mu.Lock()
	defer w.fs.mu.Unlock()
	return w.volume(l).hold(rootID, directory)
}

// Labels returns the labels that have nodes in a snapshot that exists or, for nil, as of the last commit.
func (fs *FS) Labels(s *space.Snapshot) (labels []label.Label, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	w := fs.live
	if s != nil {
		w = fs.newView(s.Table, s)
	}
	err = w.eachLabel(nil, func(l label.Label) bool {
		labels = append(labels, fs.shown(l))
		return true
	})
	return labels, err
}

// eachLabel visits the labels in the table of w, from a key or from the first, until visit returns false.
func (w *view) eachLabel(from []byte, visit func(label.Label) bool) error {
	return w.table.Scan([]byte{labelTag}, from, func(key, value []byte) (bool, error) {
		if len(key) != 1+len(btree.Hash{}) {
			return false, malformed("a label")
		}
		l, _, err := decodeLabel(btree.Hash(key[1:]), value)
		return err == nil && visit(l), err
	})
}
