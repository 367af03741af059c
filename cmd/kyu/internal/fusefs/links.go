//go:build !386 && !arm

package fusefs

// Hard links. All the names of a file share one node, so that the host keeps one cache, one set of locks and one FIFO for them.

import (
	"context"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
)

var _ fs.NodeOnForgetter = (*node)(nil)

func (n *node) Link(ctx context.Context, target fs.InodeEmbedder, entry string, out *fuse.EntryOut) (*fs.Inode, syscall.Errno) {
	file := target.(*node)
	errno := n.alterEntry(entry, func(s *session, name string) error {
		if err := file.withName(s, "", func(old string) error { return s.Link(old, name) }); err != nil {
			return err
		}
		i, err := s.Stat(name)
		if err != nil {
			return err
		}
		if err := file.foundAt(spot{n, entry}, i, out); err != nil {
			return err
		}
		return file.changed(ctx, s, name)
	})
	return &file.Inode, errno
}

// foundAt takes in that the machine has the file i at a spot, and fails if that is not n's file.
func (n *node) foundAt(at spot, i remote.Info, out *fuse.EntryOut) error {
	if err := n.see(i); err != nil {
		return err
	}
	out.Attr = attrOf(i)
	if n.IsDir() {
		return nil
	}
	n.place.prefer(at)
	if i.NLink > 1 {
		n.volume.linked.LoadOrStore(n.StableAttr().Ino, n)
	}
	return nil
}

// linkedNode returns the node that the file i has under another name, or nil.
func (v *Volume) linkedNode(i remote.Info) *node {
	if found, ok := v.linked.Load(inode(i.Qid)); ok {
		return found.(*node)
	}
	return nil
}

func (n *node) OnForget() { n.volume.linked.CompareAndDelete(n.StableAttr().Ino, n) }

// prefer makes at the name that calls go by, since it is the one last known to be right.
func (p *place) prefer(at spot) {
	p.Lock()
	defer p.Unlock()
	if at == p.spot {
		return
	}
	if p.others == nil {
		p.others = map[spot]bool{}
	}
	delete(p.others, at)
	p.others[p.spot] = true
	p.spot, p.moves = at, p.moves+1
}

// lose notes that n no longer has the name at, and goes by another if it knows one.
func (n *node) lose(at spot) {
	p := &n.place
	p.Lock()
	defer p.Unlock()
	delete(p.others, at)
	if at != p.spot {
		return
	}
	for other := range p.others {
		delete(p.others, other)
		if other.dir.known(other.name) == n {
			p.spot, p.moves = other, p.moves+1
			return
		}
	}
}
