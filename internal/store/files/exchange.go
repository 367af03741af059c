package files

import (
	"cmp"
	"context"

	"github.com/kyu-os/kyu/ns"
)

// Exchange implements ns.Exchanger. Each name keeps its place in its listing.
func (n *Node) Exchange(_ context.Context, who ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*Node)
	if !ok || to.vol.view != n.vol.view {
		return ns.ErrCrossDevice
	}
	return n.change(claim{guarded: to.vol.label.Guarded(), payer: who.User}, func() error {
		if err := to.load(); err != nil {
			return err
		}
		here, file, err1 := n.expect(m.OldName, m.File)
		there, other, err2 := to.expect(m.NewName, m.Victim)
		switch err := cmp.Or(err1, err2); {
		case err != nil:
			return err
		case file == nil || other == nil:
			return ns.ErrNotExist
		case file.fileState == other.fileState:
			return nil
		}
		if err := cmp.Or(checkMove(file, to, nil), checkMove(other, n, nil)); err != nil {
			return err
		}

		err := cmp.Or(n.noteMove(m.OldName, here, file, to, m.NewName, heir{other.vol.label, other.id}),
			to.noteMove(m.NewName, there, other, n, m.OldName, heir{file.vol.label, file.id}))
		if err != nil {
			return err
		}
		here.cookie, there.cookie = there.cookie, here.cookie
		if err := n.link(m.OldName, there); err != nil {
			return err
		}
		if err := to.link(m.NewName, here); err != nil {
			return err
		}
		file, other = n.heldEntry(m.OldName), to.heldEntry(m.NewName)
		if other != nil {
			defer other.detach().drop()
		}
		if file != nil {
			file.moveTo(to, m.NewName)
		}
		if other != nil {
			other.moveTo(n, m.OldName)
		}
		return nil
	})
}
