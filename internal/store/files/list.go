package files

import (
	"context"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/ns"
)

// ReadDirStats implements ns.StatLister. It leaves a snapshot's entries to a walk, since each may have been withdrawn.
func (n *Node) ReadDirStats(_ context.Context, _ ns.Caller, after uint64, max int) ([]ns.Dirent, error) {
	var room []ns.Stat
	return n.list(after, max, func(e entry, qid ns.Qid) *ns.Stat {
		if n.vol.snapshot != nil {
			return nil
		}
		value, found, _ := n.vol.tree.Get(e.id.key(inodeTag))
		if !found { // no two files have one number, so this one has another label
			return nil
		}
		in, err := decodeInode(value)
		if err != nil || in.kind != e.kind { // a walk will meet the damage
			return nil
		}
		if len(room) == 0 {
			room = make([]ns.Stat, min(max, 64))
		}
		st := &room[0]
		*st, room = in.stat(qid), room[1:]
		return st
	})
}

func (in *inode) stat(qid ns.Qid) ns.Stat {
	st := in.Stat(in.kind.mode())
	qid.Version = in.version
	st.Qid, st.Size, st.Used, st.Removed = qid, in.size, in.blocks*block.Size, in.flags&unlinked != 0
	st.Links, st.Major, st.Minor = in.links(), in.major, in.minor
	return st
}
