// Package ram is the device "#R": files in memory, as for /tmp. Each user has a tree of their own,
// and strangers and the system share the one that "#Rnone" gives to anyone.
// Each file has a label of its own. Modes and owners are kept for clients and not enforced.
//
// Read node.go first. Directories are in dir.go, contents in data.go, and the counting of space in ram.go.
package ram

import (
	"context"
	"io/fs"
	"sync"
	"time"

	"github.com/google/btree"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	maxFileSize = 1 << 60 // bytes, holes included
	maxAttrs    = 128     // extended attributes of one file
	// reserveShare says that the last eighth of the space is for labels with a write= part,
	// so that strangers cannot starve those who have logged in.
	reserveShare = 8
)

// What things count against the limit besides their text or data: a little over what they take on 64 bits.
const (
	nodeCost = 512
	nameCost = 192 // for each but a file's first
	pageCost = 128
	attrCost = 96
)

const indexDegree = 16

const rootMode = fs.ModeDir | fs.ModeSticky | 0o777

// A Device holds the trees. Its indexes are B-trees over the whole device because a map never gives memory back,
// which would let emptied directories hold more than they are charged for.
type Device struct {
	limit int64
	now   func() time.Time

	mu       sync.RWMutex     // guards what follows, and all that can change in a node
	roots    map[string]*node // by user
	used     int64
	files    int64
	byName   *btree.BTreeG[nameKey]
	byCookie *btree.BTreeG[placeKey]
	pages    *btree.BTreeG[page]
}

// New returns an empty device whose files, names and attributes take at most maxBytes.
// The last eighth is kept for files whose label has a write= part. A nil now means time.Now.
func New(maxBytes int64, now func() time.Time) *Device {
	if now == nil {
		now = time.Now
	}
	return &Device{
		limit:    max(maxBytes, 0),
		now:      now,
		roots:    map[string]*node{},
		byName:   btree.NewG(indexDegree, nameKey.before),
		byCookie: btree.NewG(indexDegree, placeKey.before),
		pages:    btree.NewG(indexDegree, page.before),
	}
}

// Letter returns 'R'.
func (*Device) Letter() byte { return 'R' }

// Name returns "ram".
func (*Device) Name() string { return "ram" }

// Attach returns the root of the caller's tree, or of the strangers'. A user's root has no write= part,
// so that what they confine can write there too. No one else can reach it.
func (d *Device) Attach(_ context.Context, who ns.Caller, spec string) (ns.Node, error) {
	if spec != "" && spec != kernel.Anonymous {
		return nil, ns.ErrNotExist.With("#R has no tree called %.40q", spec)
	}
	user := who.User
	l, err := label.Parse("read=" + user)
	if err != nil || spec != "" || user == kernel.SystemUser {
		user, l = kernel.Anonymous, label.Public()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	root := d.roots[user]
	if root == nil {
		root = d.newNode(ns.NewFile{Mode: rootMode, Label: l})
		root.isRoot, d.roots[user] = true, root
		d.files++
	}
	return root.hold(), nil
}

// Forget removes all that is in a user's tree or was set on its root, so that a newcomer of the same name does not find it.
func (d *Device) Forget(user string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	root := d.roots[user]
	if root == nil {
		return
	}
	for n := root; root.entries > 0; {
		if dir := n.parent; n.entries == 0 {
			n.discard()
			n = dir
		} else {
			n = n.findEntry(func(*node) bool { return true })
		}
	}
	root.attrs, root.info = nil, meta.New(ns.NewFile{Mode: rootMode}, d.now())
	root.refund(root.cost)
}

// avail returns how many more bytes files labeled l may take.
func (d *Device) avail(l label.Label) int64 {
	limit := d.limit
	if !l.Guarded() {
		limit -= limit / reserveShare
	}
	return max(limit-d.used, 0)
}

// charge counts more bytes, or fewer, against n.
func (n *node) charge(more int64) error {
	if more > n.d.avail(n.label) {
		return ns.ErrNoSpace.With("no space left for files in memory")
	}
	n.cost += more
	n.d.used += more
	return nil
}

func (n *node) refund(bytes int64) {
	n.cost -= bytes
	n.d.used -= bytes
}

func (n *node) Space(context.Context, ns.Caller) (ns.Space, error) {
	d := n.d
	d.mu.RLock()
	defer d.mu.RUnlock()
	return ns.Space{Total: d.limit, Free: d.limit - d.used, Avail: d.avail(n.label), Files: d.files}, nil
}
