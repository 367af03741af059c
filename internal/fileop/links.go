package fileop

// Hard links.

import (
	"sync"

	"github.com/kyu-os/kyu/ns/label"
)

const (
	// DefaultLinkMemory is a Job's LinkMemory unless that is set. It is enough for about 20,000 files.
	DefaultLinkMemory = 4 << 20
	firstCopyCost     = 160 // bytes, besides its path
)

// A linkKey says which names can share a copy: those of one file, whose copies are to have one label.
type linkKey struct {
	Inode
	label label.Label
}

// A firstCopy is the copy of a file whose other names may be yet to come.
type firstCopy struct {
	path      string // below the top's directory
	namesLeft int
}

// links is what a copier remembers of hard links. No two names of one file are copied at once.
type links struct {
	top WritableDir // which paths start from

	mu     sync.Mutex
	copies map[linkKey]*firstCopy
	room   int // bytes
}

// keepsLinks reports whether item is a name that may share its copy with others.
func (c *copier) keepsLinks(item copyItem) bool {
	return item.Info.Links > 1 && item.Inside && c.Preserve
}

// copyLinked copies one name of a file that has several. It links that to the copy of an earlier name if it can,
// and otherwise makes a copy of its own, so that nothing is lost where the target refuses a link.
func (c *copier) copyLinked(item copyItem, l *label.Label) (err error) {
	key := linkKey{Inode: item.Info.Inode}
	if l != nil {
		key.label = *l
	} else if key.label, err = item.To.Dir.Label("."); err != nil {
		return err
	}
	first := c.links.find(key)
	if first != nil && c.link(first.path, item) == nil {
		c.links.met(key, first)
		return nil
	}
	err = c.copyPrepared(item, l)
	if err == nil && first == nil {
		c.links.remember(key, &firstCopy{item.path(item.To.Name), item.Info.Links - 1})
	}
	return err
}

func (ls *links) find(key linkKey) *firstCopy {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.copies[key]
}

func (ls *links) remember(key linkKey, first *firstCopy) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if cost := firstCopyCost + len(first.path); cost <= ls.room {
		ls.room -= cost
		ls.copies[key] = first
	}
}

// met counts one more name of a file, and forgets the file at its last.
func (ls *links) met(key linkKey, first *firstCopy) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	first.namesLeft--
	if first.namesLeft == 0 {
		ls.room += firstCopyCost + len(first.path)
		delete(ls.copies, key)
	}
}

// link makes item's target a name for the copy at firstPath.
func (c *copier) link(firstPath string, item copyItem) error {
	if item.Old == nil {
		return c.links.top.Link(firstPath, item.path(item.To.Name))
	}
	part := item.To.part()
	if err := c.links.top.Link(firstPath, item.path(part.Name)); err != nil {
		return err
	}
	defer part.Dir.Remove(part.Name) // a rename keeps both names if they are one file already
	return part.Dir.Rename(part.Name, item.To.Name)
}

// path returns the path, below the top's directory, of a name beside item's target.
func (item copyItem) path(name string) string { return item.dirPath + name }
