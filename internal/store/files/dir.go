package files

import (
	"cmp"
	"context"
	"io/fs"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/ns"
)

// Limits on names, in bytes.
const (
	MaxName   = 255
	MaxTarget = 4095 // of a symbolic link
)

// lookup returns the entry called name in n, which is loaded.
func (n *Node) lookup(name string) (e entry, found bool, err error) {
	if n.kind != directory {
		return e, false, ns.ErrNotDir
	}
	if err := checkName(name); err != nil {
		return e, false, err
	}
	value, found, err := n.vol.tree.Get(n.id.nameKey(name))
	if found {
		e, err = decodeByName(value, n.vol.hash)
	}
	return e, found, err
}

// expect returns the entry called name, which must be for the node want, or be absent if that is nil.
func (n *Node) expect(name string, want ns.Node) (e entry, node *Node, err error) {
	e, found, err := n.lookup(name)
	node, _ = want.(*Node)
	switch {
	case err != nil:
	case !found && want == nil:
	case !found:
		err = ns.ErrStale
	case node == nil || node.vol.view != n.vol.view || node.id != e.id || node.vol.hash != e.label:
		err = ns.ErrStale
	}
	return e, node, err
}

// Walk implements ns.Dir.
func (n *Node) Walk(_ context.Context, _ ns.Caller, name string) (child ns.Node, err error) {
	err = n.read(func() error {
		e, found, err := n.lookup(name)
		if err != nil {
			return err
		} else if !found || n.hides(e) {
			return ns.ErrNotExist
		}
		c, err := n.holdEntry(name, e)
		if err == nil {
			child = c
		}
		return err
	})
	return child, err
}

// holdEntry returns the Node for e, which is called name in n, counting one more user.
func (n *Node) holdEntry(name string, e entry) (*Node, error) {
	if c := n.heldEntry(name); c != nil {
		c.refs++
		c.load() // for the version, which a lock hides
		return c, nil
	}
	v, err := n.vol.volumeByHash(e.label)
	if err != nil {
		return nil, err
	}
	if err := v.checkHoldable(e.kind); err != nil {
		v.dropIfIdle()
		return nil, err
	}
	c := v.hold(e.id, e.kind)
	// Above all a directory has one name, or those of a forged disk could form a loop.
	countKnown := c.loaded || c.kind == directory
	if c.kind != e.kind || countKnown && c.namedNodes > int(c.inode.extraNames) {
		c.drop()
		return nil, malformed("a name")
	}
	c.moveTo(n, name)
	return c, nil
}

// ReadDir implements ns.Dir.
func (n *Node) ReadDir(_ context.Context, _ ns.Caller, after uint64, max int) ([]ns.Dirent, error) {
	return n.list(after, max, func(entry, ns.Qid) *ns.Stat { return nil })
}

func (n *Node) list(after uint64, max int, describe func(entry, ns.Qid) *ns.Stat) (list []ns.Dirent, err error) {
	err = n.read(func() error {
		if n.kind != directory {
			return ns.ErrNotDir
		}
		if after >= ns.MaxCookie || max <= 0 {
			return nil
		}
		return n.vol.tree.Scan(n.id.key(orderTag), n.id.numberedKey(orderTag, after+1), func(key, value []byte) (bool, error) {
			e, name, err := decodeByCookie(key, value)
			if err == nil && !n.hides(e) {
				qid := ns.Qid{Path: n.vol.qidPath(e.id), Type: e.kind.qidType()}
				list = append(list, ns.Dirent{Name: name, Qid: qid, Type: e.kind.mode(), Cookie: e.cookie, Stat: describe(e, qid)})
			}
			return len(list) < max, err
		})
	})
	if len(list) > 0 { // the next call meets the error
		return list, nil
	}
	return nil, err
}

// link enters e under name, with a new cookie unless it has one.
func (n *Node) link(name string, e entry) error {
	in, tree := n.inode, n.vol.edit()
	if e.cookie == 0 {
		in.cookie++
		e.cookie = in.cookie
	}
	if err := tree.Put(n.id.nameKey(name), e.byName(n.vol.hash)); err != nil {
		return err
	}
	if err := tree.Put(n.id.numberedKey(orderTag, e.cookie), e.byCookie(name)); err != nil {
		return err
	}
	in.modified(n.now())
	return n.save(&in)
}

func (n *Node) unlink(name string, e entry) error {
	in, tree := n.inode, n.vol.edit()
	if err := tree.Delete(n.id.nameKey(name)); err != nil {
		return err
	}
	if err := tree.Delete(n.id.numberedKey(orderTag, e.cookie)); err != nil {
		return err
	}
	in.modified(n.now())
	if err := n.save(&in); err != nil || !isPart(name) {
		return err
	}
	return n.forgetPart(e.cookie)
}

// checkLinkable says why a name cannot be added to n, or returns nil.
func (n *Node) checkLinkable() error {
	switch {
	case n.removed:
		return ns.ErrNotExist.With("the directory has been removed")
	case n.inode.cookie >= ns.MaxCookie:
		return ns.ErrNoSpace.With("the directory has used up its cookies")
	}
	return nil
}

// checkRemovable says why n cannot lose its name, or returns nil.
func (n *Node) checkRemovable() error {
	if err := n.load(); err != nil || n.kind != directory {
		return err
	}
	return n.vol.tree.Each(n.id.key(nameTag), func(_, _ []byte) error { return ns.ErrNotEmpty })
}

// checkVacant says why name cannot be added to n, or returns nil.
func (n *Node) checkVacant(name string) error {
	_, found, err := n.lookup(name)
	switch {
	case err != nil:
		return err
	case found:
		return ns.ErrExist
	}
	return n.checkLinkable()
}

// Create implements ns.Creator. The node and its name are one change, so neither is ever seen alone.
func (n *Node) Create(_ context.Context, who ns.Caller, name string, file ns.NewFile) (child ns.Node, err error) {
	k := kindOf(file.Mode)
	switch {
	case !k.valid():
		return nil, ns.ErrNotPermitted.With("no kind of file has the mode %v", file.Mode.Type())
	case k == symlink && len(file.Target) > MaxTarget:
		return nil, ns.ErrNameTooLong.With("a link's target may have %d bytes, and this has %d", MaxTarget, len(file.Target))
	}
	cost := int64(1)
	if k == symlink {
		cost += partCount(len(file.Target))
	}
	err = n.change(claim{guarded: file.Label.Guarded(), payer: who.User, blocks: partBlocks(len(file.Target))}, func() error {
		if err := cmp.Or(n.checkVacant(name), n.checkQuota(cost-n.creditFor(n.vol.fs.payer, name)), n.vol.fs.use(k.feature())); err != nil {
			return err
		}
		v := n.vol
		if file.Label != *v.shown {
			v = v.volume(v.fs.toStored.label(file.Label))
			defer v.dropIfIdle()
		}
		c, err := v.create(k, file)
		if err == nil {
			err = n.link(name, entry{kind: k, id: c.id, label: v.hash})
		}
		if err == nil && isPart(name) {
			err = n.notePart(v.fs.toStored.name(who.User), v.fs.record.NextNode)
		}
		if err != nil {
			return err
		}
		c.remember()
		c.moveTo(n, name)
		child = c
		return nil
	})
	return child, err
}

func (v *volume) create(k kind, file ns.NewFile) (*Node, error) {
	if err := cmp.Or(v.open(), v.checkHoldable(k)); err != nil {
		return nil, err
	}
	id := nodeID(v.fs.record.NextNode)
	v.fs.record.NextNode++
	f := &fileState{vol: v, id: id, kind: k, path: v.qidPath(id)}
	n := f.newNode()
	in := inode{kind: k, version: 1, Info: meta.New(file, n.now())}
	if k == symlink {
		in.size = int64(len(file.Target))
	}
	if k.mode()&fs.ModeDevice != 0 {
		in.major, in.minor = file.Major, file.Minor
	}
	if err := n.save(&in); err != nil || k != symlink {
		return n, err
	}
	return n, n.putParts(id.key(targetTag), []byte(file.Target))
}

// Remove implements ns.Remover.
func (n *Node) Remove(_ context.Context, who ns.Caller, name string, victim ns.Node) error {
	c := claim{purpose: deleting, payer: who.User}
	if node, ok := victim.(*Node); ok {
		c.guarded, c.node = node.vol.label.Guarded(), node.id
		node.seekCopy(who)
	}
	return n.change(c, func() error {
		e, node, err := n.expect(name, victim)
		if err != nil {
			return err
		} else if node == nil {
			return ns.ErrNotExist
		}
		if err := node.checkRemovable(); err != nil {
			return err
		}
		return n.removeEntry(name, e, node)
	})
}

// removeEntry takes away e, which is called name in n and is for file.
func (n *Node) removeEntry(name string, e entry, file *Node) error {
	if err := n.unlink(name, e); err != nil {
		return err
	}
	n.forgetEntry(name)
	return n.takeName(name, e, file)
}

// forgetEntry tells the Node for an entry of n, if there is one, that its name has gone.
func (n *Node) forgetEntry(name string) {
	if held := n.heldEntry(name); held != nil {
		held.detach().drop()
	}
}

// Rename implements ns.Renamer. A sealed file can be moved while the store is locked, but not replaced.
func (n *Node) Rename(_ context.Context, who ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*Node)
	if !ok || to.vol.fs != n.vol.fs {
		return ns.ErrCrossDevice
	} else if to.vol.snapshot != nil {
		return errSnapshot
	}
	c := claim{guarded: to.vol.label.Guarded(), payer: who.User}
	if m.Victim != nil {
		c.purpose = adjusting
	} else if dir, ok := m.File.(*Node); ok && dir.kind == directory && isPart(m.NewName) && isLogin(who.User) {
		c.purpose, c.lasting = deleting, true // so that a folder can be removed unread from a full store
	}
	if victim, ok := m.Victim.(*Node); ok {
		victim.seekCopy(who)
	}
	if file, ok := m.File.(*Node); ok && n.setsAside(m.OldName, to, m.NewName) {
		file.seekCopy(who)
	}
	return n.change(c, func() error {
		if err := to.load(); err != nil {
			return err
		}
		e, file, err := n.expect(m.OldName, m.File)
		if err != nil {
			return err
		} else if file == nil {
			return ns.ErrNotExist
		}
		replaced, victim, err := to.expect(m.NewName, m.Victim)
		if err != nil || victim != nil && victim.fileState == file.fileState {
			return err
		}
		if err := cmp.Or(checkMove(file, to, victim), to.checkQuota(0)); err != nil {
			return err
		}

		if err := n.unlink(m.OldName, e); err != nil {
			return err
		}
		if err := n.noteMove(m.OldName, e, file, to, m.NewName, heir{}); err != nil {
			return err
		}
		// A listing that is under way sees a replaced name once, and does not meet a renamed file again.
		if victim != nil || to.fileState != n.fileState {
			e.cookie = replaced.cookie
		}
		if err := to.link(m.NewName, e); err != nil {
			return err
		}
		to.forgetEntry(m.NewName)
		if held := n.heldEntry(m.OldName); held != nil {
			held.moveTo(to, m.NewName)
		}
		if victim != nil {
			if err := to.takeName(m.NewName, replaced, victim); err != nil {
				return err
			}
		}
		if file.load() != nil {
			return nil
		}
		in := file.inode
		in.Ctime = n.now()
		return file.save(&in)
	})
}

func checkMove(file, to, victim *Node) error {
	for above := to; above != nil; above = above.parent {
		if above.fileState == file.fileState {
			return ns.ErrInvalid.With("a directory cannot move into itself")
		}
	}
	switch err := to.checkLinkable(); {
	case err != nil || victim == nil:
		return err
	case victim.kind == directory && file.kind != directory:
		return ns.ErrIsDir
	case victim.kind != directory && file.kind == directory:
		return ns.ErrNotDir
	}
	return victim.checkRemovable()
}
