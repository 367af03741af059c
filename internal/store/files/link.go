package files

// Hard links and special files, each of which is a feature of the format.

import (
	"cmp"
	"context"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/ns"
)

// Link implements ns.Linker. The name and the file's count of names are one change, whatever their labels.
func (n *Node) Link(_ context.Context, who ns.Caller, name string, file ns.Node) error {
	old, ok := file.(*Node)
	if !ok || old.vol.view != n.vol.view {
		return ns.ErrCrossDevice.With("cannot link to a file of a snapshot, or of another store")
	}
	return n.change(claim{guarded: old.vol.label.Guarded(), payer: who.User}, func() error {
		if err := cmp.Or(n.checkVacant(name), old.load(), n.checkQuota(1)); err != nil {
			return err
		}
		if err := cmp.Or(meta.CheckLink(old.kind.mode(), old.inode.links()), n.vol.fs.use(feature.HardLinks)); err != nil {
			return err
		}
		if err := n.link(name, entry{kind: old.kind, id: old.id, label: old.vol.hash}); err != nil {
			return err
		}
		in := old.inode
		in.extraNames++
		in.Ctime = n.now()
		return old.save(&in)
	})
}

// features returns those that must be on in a store that has this inode.
func (in *inode) features() feature.Set {
	if in.extraNames > 0 {
		return in.kind.feature() | feature.HardLinks
	}
	return in.kind.feature()
}
