package files

import (
	"strings"

	"github.com/kyu-os/kyu/ns"
)

// A node in use keeps every directory above it in memory, and renames can put any number there.
// So directories in use are limited, by the size of the cache.
const (
	cachePerHeldDir = 1024 // bytes
	minHeldDirs     = 1024
)

// heldDirs counts the directories in use. Those that anyone can write are limited apart, to spare the rest.
type heldDirs struct{ guarded, unguarded int }

func (v *volume) heldDirCount() *int {
	if v.label.Guarded() {
		return &v.fs.heldDirs.guarded
	}
	return &v.fs.heldDirs.unguarded
}

// checkHoldable says why one more node of kind k cannot be in use, or returns nil.
func (v *volume) checkHoldable(k kind) error {
	if limit := max(v.fs.config.CacheBytes/cachePerHeldDir, minHeldDirs); k == directory && *v.heldDirCount() >= limit {
		return ns.ErrNoMemory.With("%d directories are in use, which is the limit", limit)
	}
	return nil
}

// remember adds f to the files in use.
func (f *fileState) remember() {
	f.vol.nodes[f.id] = f
	f.showLabel()
	if f.kind == directory {
		*f.vol.heldDirCount()++
	}
}

func (f *fileState) forget() {
	delete(f.vol.nodes, f.id)
	delete(f.vol.fs.copies.unclosed, f)
	if f.kind == directory {
		*f.vol.heldDirCount()--
	}
	f.vol.dropIfIdle()
}

// newNode returns a Node for f that has one user and no name.
func (f *fileState) newNode() *Node {
	f.nodes++
	return &Node{fileState: f, refs: 1}
}

// hold returns a new Node for the file id of v. One that is locked or damaged can be held.
func (v *volume) hold(id nodeID, k kind) *Node {
	f := v.nodes[id]
	if f == nil {
		f = &fileState{vol: v, id: id, kind: k}
		if id == rootID {
			f.path = v.rootQidPath()
		} else {
			f.path = v.qidPath(id)
		}
		f.version.Store(1)
		f.remember()
	}
	n := f.newNode()
	n.load() // for the version; whoever needs more will meet the error
	return n
}

// drop counts one user less, and forgets the nodes that then have none.
func (n *Node) drop() {
	for n != nil {
		n.refs--
		if n.refs > 0 {
			return
		}
		above := n.detach()
		n.nodes--
		if n.nodes == 0 && !n.ended {
			n.forget()
		}
		n = above
	}
}

// Release lets go of n. The last user of a removed file frees its blocks.
func (n *Node) Release() {
	fs := n.vol.fs
	fs.mu.Lock()
	if n.needsFreeing { // those who still hold it have no say
		n.needsFreeing = false
		defer fs.live.volume(n.vol.label).hold(n.id, n.kind).Release()
	}
	defer fs.mu.Unlock()
	if n.refs == 1 && n.nodes == 1 && n.removed && !n.ended && n.vol.snapshot == nil {
		n.beingFreed = true
		fs.mu.Unlock()
		fs.reportReclaim(n.destroy())
		fs.mu.Lock()
	}
	n.drop()
}

// A place is a name in a directory that is in use.
type place struct {
	dir  *fileState
	name string
}

// heldEntry returns the Node for the entry called name in n, or nil if that is not in use.
func (n *Node) heldEntry(name string) *Node { return n.vol.fs.places[place{n.fileState, name}] }

// moveTo records the directory and name of n.
func (n *Node) moveTo(dir *Node, name string) {
	old := n.detach()
	n.parent, n.name = dir, strings.Clone(name)
	n.namedNodes++
	dir.refs++
	n.vol.fs.places[place{dir.fileState, n.name}] = n
	old.drop()
}

// detach takes away the name of n. It returns the directory that had it, or nil, which the caller must drop.
func (n *Node) detach() *Node {
	dir := n.parent
	if dir != nil {
		delete(n.vol.fs.places, place{dir.fileState, n.name})
		n.parent, n.name = nil, ""
		n.namedNodes--
	}
	return dir
}
