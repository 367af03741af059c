package files

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Report is what Check found.
type Report struct {
	Faults    []string
	Labels    int
	Nodes     int
	Snapshots int
	Blocks    int64 // that were verified
	Locked    int   // trees that could not be checked without the passphrase
}

// A nodeRef identifies a node in a view.
type nodeRef struct {
	label btree.Hash
	id    nodeID
}

// nodeFacts are all that the live trees say about one node.
type nodeFacts struct {
	inode   *inode
	blocks  int64
	last    int64 // its last block
	names   int
	dir     nodeRef // and name: from one of the entries that name it
	name    string
	named   kind // what its entries say that it is, or 0 if they disagree
	pending bool
	damage  []error
}

type checker struct {
	fs                      *FS
	audit                   *space.Audit
	report                  Report
	labels                  map[btree.Hash]label.Label
	nodes                   map[nodeRef]*nodeFacts
	countedUse, recordedUse census // in the live trees, and in their table
	buf                     [block.Size]byte
	allTreesRead            bool // every live tree was read in full
}

// Check reads every block that the store uses from the disk and verifies it, and then that
// the names, the nodes and the free space agree. Nothing may change the store meanwhile.
func (fs *FS) Check() (Report, error) {
	if err := fs.Sync(); err != nil {
		return Report{}, err
	}
	report := fs.checkTrees()
	if report.Locked == 0 { // or else the ledger must stand in for the key
		return report, nil
	}
	spoiled, err := fs.checkLedger(context.Background())
	if err != nil {
		report.Faults = append(report.Faults, err.Error())
	} else if spoiled > 0 {
		report.Faults = append(report.Faults, fmt.Sprintf("%d blocks are not as they were written; with a passphrase, the sealed files among them can be named", spoiled))
	}
	return report, nil
}

func (fs *FS) checkTrees() Report {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	c := &checker{fs: fs, labels: map[btree.Hash]label.Label{}, nodes: map[nodeRef]*nodeFacts{}}
	c.countedUse, c.recordedUse = census{}, census{}
	c.report.Faults = slices.Clone(fs.log.Warnings)
	c.audit = fs.space.Audit(func(err error) { c.fault("%v", err) })

	c.checkView(fs.newView(fs.live.table.Root(), nil))
	c.allTreesRead = !c.audit.Partial
	c.checkNodes()
	c.checkAccounts()
	c.checkTree(fs.live, fs.space.Tree(), "the map of free space", func(_, _ []byte) error { return nil }) // Finish reads its items
	snapshots, err := fs.space.Snapshots()
	if err != nil {
		c.fault("the list of snapshots: %v", err)
		c.audit.Partial = true
	}
	for _, s := range snapshots {
		c.checkView(fs.newView(s.Table, &s))
	}
	c.report.Blocks = c.audit.Finish()
	c.report.Labels, c.report.Snapshots = len(c.labels), len(snapshots)
	return c.report
}

func (c *checker) fault(format string, args ...any) {
	c.report.Faults = append(c.report.Faults, fmt.Sprintf(format, args...))
}

func (c *checker) node(ref nodeRef) *nodeFacts {
	if c.nodes[ref] == nil {
		c.nodes[ref] = new(nodeFacts)
	}
	return c.nodes[ref]
}

// checkTree audits one tree of w. Of a snapshot's it skips what has been seen before.
func (c *checker) checkTree(w *view, t *btree.Tree, what string, item func(key, value []byte) error) {
	if w.snapshot != nil {
		what = fmt.Sprintf("snapshot %q: %s", w.snapshot.Name, what)
	}
	fault := func(err error, lost bool) {
		c.audit.Partial = c.audit.Partial || lost
		c.fault("%s: %v", what, err)
	}
	t.Audit(btree.Auditor{
		Page:  func(p block.Pointer) bool { return c.audit.Claim(p, w.epoch()) },
		Fault: fault,
		Item: func(key, value []byte) {
			if err := item(key, value); err != nil {
				fault(err, false)
			}
		},
	})
}

func (c *checker) checkView(w *view) {
	const labelKeySize = 1 + len(btree.Hash{})
	c.checkTree(w, w.table, "the table of labels", func(key, value []byte) error {
		switch {
		case len(key) == pendingKeySize && key[0] == pendingTag:
			if w.snapshot == nil {
				c.node(nodeRef{btree.Hash(key[1:]), nodeID(be.Uint64(key[labelKeySize:]))}).pending = true
			}
			return nil
		case len(key) == len(retiredKey(0)) && key[0] == retiredTag: // opening a sealed tree verifies it
			return nil
		case len(key) > 1 && key[0] == grantTag:
			if mask := c.fs.record.GrantMask; w.snapshot == nil && mask != (seal.Secret{}) && mask.Unmask(string(key[1:]), value) == nil {
				return malformed("a passphrase")
			}
			return nil
		case len(key) > 1 && key[0] == accountTag:
			b, err := decodeBalance(value)
			if w.snapshot == nil {
				c.recordedUse[string(key[1:])] = b.used
			}
			return err
		case len(key) != labelKeySize || key[0] != labelTag:
			return malformed("a label")
		}
		l, _, err := decodeLabel(btree.Hash(key[1:]), value)
		if err == nil {
			err = c.checkVolume(w.volume(l))
		}
		return err
	})
}

func (c *checker) checkVolume(v *volume) error {
	defer delete(v.volumes, v.hash)
	if v.snapshot == nil {
		c.labels[v.hash] = v.label
	}
	if err := v.open(); err != nil {
		c.audit.Partial = true
		if !errors.Is(err, ns.ErrLocked) {
			return err
		}
		c.report.Locked++
		return nil
	}
	payer := payerOf(v.label)
	listed := map[string]bool{} // entries by cookie that have yet to be met by name
	c.checkTree(v.view, v.tree, "label "+v.label.String(), func(key, value []byte) error {
		if len(key) < keyHead {
			return malformed("a file")
		}
		ref := nodeRef{v.hash, nodeID(be.Uint64(key))}
		if key[keyHead-1] == chunkTag {
			return c.checkChunk(v, ref, key, value)
		} else if v.snapshot != nil {
			return nil
		}
		return cmp.Or(c.checkRecord(ref, key, value, listed), c.countedUse.count(payer, key[keyHead-1], key[keyHead:], value))
	})
	if len(listed) > 0 && !c.audit.Partial {
		return fmt.Errorf("label %v lists %d names that cannot be walked to", v.label, len(listed))
	}
	return nil
}

func (c *checker) checkChunk(v *volume, ref nodeRef, key, value []byte) error {
	var pointers chunk
	if err := pointers.decode(value, v.label.Secret()); err != nil || len(key) != keyHead+8 {
		return malformed("a file's blocks")
	}
	var damage []error
	for i, p := range pointers {
		if p.Addr == 0 {
			continue
		}
		if c.audit.Claim(p, v.epoch()) {
			if err := c.fs.blocks.ReadCopy(p.Addr, &p, v.tree.Key(), block.Data, c.buf[:]); err != nil {
				damage = append(damage, err)
			}
		}
		if v.snapshot == nil {
			n := c.node(ref)
			n.blocks, n.last = n.blocks+1, int64(be.Uint64(key[keyHead:]))*chunkBlocks+int64(i)
		}
	}
	if v.snapshot == nil {
		c.node(ref).damage = append(c.node(ref).damage, damage...)
	} else if damage != nil {
		return damage[0]
	}
	return nil
}

func (c *checker) checkRecord(ref nodeRef, key, value []byte, listed map[string]bool) error {
	n := c.node(ref)
	identify := func(e entry, name string) string { return fmt.Sprint(ref.id, e.cookie, e.id, e.kind, "/", name) }
	switch key[keyHead-1] {
	case inodeTag:
		in, err := decodeInode(value)
		if err != nil {
			return err
		}
		n.inode = &in
		c.report.Nodes++
		if off := in.features() &^ c.fs.record.Features; off != 0 {
			return fmt.Errorf("node %d uses the feature %q, which is not on", ref.id, off)
		}
	case shareTag:
		if !c.fs.hasQuotas() {
			return malformed("a file")
		}
	case attrTag, targetTag:
	case orderTag:
		e, name, err := decodeByCookie(key, value)
		if err != nil {
			return err
		}
		listed[identify(e, name)] = true
	case nameTag:
		e, err := decodeByName(value, ref.label)
		if err != nil {
			return err
		}
		name := string(key[keyHead:])
		child := c.node(nodeRef{e.label, e.id})
		if child.names == 0 {
			child.dir, child.name, child.named = ref, name, e.kind
		} else if child.named != e.kind {
			child.named = 0
		}
		child.names++
		if id := identify(e, name); listed[id] {
			delete(listed, id)
		} else if !c.audit.Partial {
			return fmt.Errorf("the name %q is in no listing", name)
		}
	default:
		return malformed("a file")
	}
	return nil
}

// checkNodes compares what the trees, the directories and the pending records say about each live node.
func (c *checker) checkNodes() {
	first := len(c.report.Faults)
	rooted := map[nodeRef]bool{}
	for ref, n := range c.nodes {
		if len(n.damage) > 0 {
			c.fault("%s: %v (%d bad in all)", c.path(ref), n.damage[0], len(n.damage))
		}
		if !c.allTreesRead {
			continue
		}
		if why := n.inconsistency(ref.id); why != "" {
			c.fault("%s: %s", c.path(ref), why)
		} else if n.names > 0 && !c.isRooted(ref, rooted) {
			c.fault("%s: no path leads to it", c.path(ref))
		}
	}
	slices.Sort(c.report.Faults[first:])
}

func (n *nodeFacts) inconsistency(id nodeID) string {
	in := n.inode
	if in == nil {
		return "it has no inode"
	}
	names := in.links()
	if id == rootID {
		names = 0
	}
	switch {
	case n.names != names:
		return fmt.Sprintf("it has %d names, not %d", n.names, names)
	case n.names > 0 && n.named != in.kind:
		return "its name is for another kind of file"
	case n.pending != (in.flags != 0):
		return "its flags and the pending records disagree"
	case n.blocks != in.blocks:
		return fmt.Sprintf("it counts %d blocks and has %d", in.blocks, n.blocks)
	case n.blocks > 0 && in.flags&trimming == 0 && n.last*block.Size >= in.size:
		return "it has blocks beyond its end"
	}
	return ""
}

// isRooted reports whether a root is above ref. Known has the answers so far.
func (c *checker) isRooted(ref nodeRef, known map[nodeRef]bool) bool {
	var below []nodeRef
	for _, seen := known[ref]; !seen && ref.id != rootID && c.nodes[ref].names > 0; _, seen = known[ref] {
		known[ref] = false
		below, ref = append(below, ref), c.nodes[ref].dir
	}
	rooted := ref.id == rootID || known[ref]
	for _, ref := range below {
		known[ref] = rooted
	}
	return rooted
}

// path names a node for a report, as far as the names that could be read allow.
func (c *checker) path(ref nodeRef) string {
	const maxShown = 64
	var names []string
	for ; c.nodes[ref].names > 0 && len(names) < maxShown; ref = c.nodes[ref].dir {
		names = append(names, c.nodes[ref].name)
	}
	if ref.id != rootID {
		names = append(names, fmt.Sprintf("(node %d)", ref.id))
	}
	names = append(names, c.labels[ref.label].String())
	slices.Reverse(names)
	return fmt.Sprintf("%q", strings.Join(names, "/"))
}
