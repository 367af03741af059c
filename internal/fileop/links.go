package fileop

// Hard links and special files.

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/kyu-os/kyu/ns/label"
)

// A Linker is a WritableDir that has hard links.
type Linker interface {
	// Link gives a file a further name. Both names are paths below this directory, with slashes.
	Link(oldPath, newPath string) error
}

// A SpecialMaker is a WritableDir that can hold FIFOs, sockets or device nodes.
type SpecialMaker interface {
	// Mknod makes the special file that info describes. It returns ErrSpecial for a kind that it does not make.
	Mknod(name string, info Info, l *label.Label) error
}

// ErrSpecial is wrapped by the error for a special file that is left out.
var ErrSpecial = errors.New("is neither a file, a directory nor a symbolic link")

// An Inode tells a file from all the others on the same side of a copy.
type Inode struct{ Device, Number uint64 }

// IsSpecial reports whether the file is a FIFO, a socket or a device node.
func (i Info) IsSpecial() bool { return i.Mode&(fs.ModeNamedPipe|fs.ModeSocket|fs.ModeDevice) != 0 }

const (
	// DefaultLinkMemory is a Copier's LinkMemory unless that is set. It is enough for about 20,000 files.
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
	path      string // below the job's top
	namesLeft int
}

// links is what a job remembers of hard links. No two names of one file are copied at once.
type links struct {
	top Linker // nil if links are not kept

	mu     sync.Mutex
	copies map[linkKey]*firstCopy
	room   int // bytes
}

func (c *Copier) newLinks(top WritableDir) links {
	linker, ok := top.(Linker)
	if !ok || !c.Preserve {
		return links{}
	}
	return links{top: linker, copies: map[linkKey]*firstCopy{}, room: cmp.Or(c.LinkMemory, DefaultLinkMemory)}
}

// keepsLinks reports whether item is a name that may share its copy with others.
func (j *job) keepsLinks(item Item) bool {
	return item.Info.Links > 1 && item.Inside && j.links.top != nil
}

// copyLinked copies one name of a file that has several. It links that to the copy of an earlier name if it can,
// and otherwise makes a copy of its own, so that nothing is lost where the target refuses a link.
func (j *job) copyLinked(item Item) error {
	l, err := j.prepare(&item)
	if err != nil {
		return err
	}
	key := linkKey{Inode: item.Info.Inode}
	if l != nil {
		key.label = *l
	} else if key.label, err = item.To.Dir.Label("."); err != nil {
		return err
	}
	first := j.links.find(key)
	if first != nil && j.link(first.path, item) == nil {
		j.links.met(key, first)
		return nil
	}
	err = j.copyPrepared(item, l)
	if err == nil && first == nil {
		j.links.remember(key, &firstCopy{item.path(item.To.Name), item.Info.Links - 1})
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
func (j *job) link(firstPath string, item Item) error {
	if item.Old == nil {
		return j.links.top.Link(firstPath, item.path(item.To.Name))
	}
	part := item.To.Part()
	if err := j.links.top.Link(firstPath, item.path(part.Name)); err != nil {
		return err
	}
	defer part.Dir.Remove(part.Name) // a rename keeps both names if they are one file already
	return part.Dir.Rename(part.Name, item.To.Name)
}

// path returns the path, below the job's top, of a name beside item's target.
func (item Item) path(name string) string { return item.dirPath + name }

func (j *job) copySpecial(item Item, l *label.Label) error {
	err, part := ErrSpecial, item.To.Part()
	if maker, ok := part.Dir.(SpecialMaker); ok {
		err = maker.Mknod(part.Name, item.Info, l)
	}
	if err == ErrSpecial {
		return specialError(item)
	}
	return j.installOrRemove(item, part, err)
}

func specialError(item Item) error { return fmt.Errorf("%s %w", item.From, ErrSpecial) }
