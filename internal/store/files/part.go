package files

// A part is a file or a tree that is being made under a name of its own, to be renamed once it is whole.
// The store removes those that a power cut or a lock has left behind.

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxUnnotedParts is how many notes may wait for the commit. Most parts are gone by then, and so cost nothing.
const maxUnnotedParts = 8

func isPart(name string) bool { return strings.HasPrefix(name, ns.PartPrefix) }

// partNoteName goes by the entry's cookie, since its name may be secret.
func (n *Node) partNoteName(cookie uint64) string {
	return fmt.Sprintf("%s%x %x %x", partNote, n.vol.hash[:], n.id, cookie)
}

// notePart notes that the newest entry of n is a part, who made it, and the next node's number at the time.
func (n *Node) notePart(maker string, made uint64) error {
	fs := n.vol.fs
	fs.unnotedParts[n.partNoteName(n.inode.cookie)] = append(le.AppendUint64(nil, made), maker...)
	if len(fs.unnotedParts) > maxUnnotedParts {
		return fs.writePartNotes()
	}
	return nil
}

func (fs *FS) writePartNotes() (err error) {
	for name, value := range fs.unnotedParts {
		err = cmp.Or(err, fs.setNote(name, value))
	}
	clear(fs.unnotedParts)
	return err
}

// forgetPart notes that an entry of n has gone.
func (n *Node) forgetPart(cookie uint64) error {
	fs, name := n.vol.fs, n.partNoteName(cookie)
	if fs.unnotedParts[name] != nil {
		delete(fs.unnotedParts, name)
		return nil
	}
	return fs.setNote(name, nil)
}

// creditFor returns by how many blocks a payer may overdraw their quota for the sake of an entry of n.
// If that is a user's part, it is as many as the user will get back for the file that the part is to replace.
func (n *Node) creditFor(payer, name string) int64 {
	if !isPart(name) || payer == Strangers {
		return 0
	}
	var held []*Node
	_, target, _ := strings.Cut(name[len(ns.PartPrefix):], ".")
	old, err := find(n, cmp.Or(target, "/"), &held)
	for _, file := range held {
		defer file.drop()
	}
	if err != nil || old == nil || old.file.inode.extraNames > 0 {
		return 0
	}
	if old.file.vol.payer() == payer {
		return old.file.inode.cost()
	}
	s, _ := old.file.shareOf(payer)
	return s.blocks
}

// sweepParts removes the parts that were made before the mount, and the sealed ones that were made before the last lock.
func (fs *FS) sweepParts() {
	for after := ""; ; {
		fs.mu.Lock()
		notes, err := fs.notesAfter(partNote, after, 1)
		fs.mu.Unlock()
		if len(notes) == 0 {
			fs.reportReclaim(err)
			return
		}
		fs.reportReclaim(fs.sweepPart(notes[0]))
		after = notes[0].name
	}
}

// sweepPart deletes what the maker of a part could have. It renames the part first,
// so that whoever may still be filling it cannot take the remains for the whole.
func (fs *FS) sweepPart(part note) error {
	var hash []byte
	var id nodeID
	var cookie uint64
	if _, err := fmt.Sscanf(part.name, partNote+"%x %x %x", &hash, &id, &cookie); err != nil || len(hash) != len(btree.Hash{}) || len(part.value) < 8 {
		return malformed("a part")
	}
	made, maker := le.Uint64(part.value), string(part.value[8:])
	p := purger{fs: fs, users: []string{maker}}
	p.principals, _ = label.NewPrincipals(maker) // none, for a stranger
	var doomed *named
	err := p.inSteps(func(held *[]*Node) (bool, error) {
		v, err := fs.live.volumeByHash(btree.Hash(hash))
		if err != nil {
			return true, err
		}
		dir := v.hold(id, directory)
		*held = append(*held, dir)
		if err := v.open(); err != nil {
			return true, err
		}
		_, name, err := entryAt(v.tree, id, cookie)
		var top *named
		if isPart(name) {
			top, err = find(dir, name, held)
		}
		switch {
		case err != nil:
			return true, err
		case top == nil || !p.mayDelete(top.file):
			return true, dir.forgetPart(cookie)
		}
		wasLockedOut := made <= fs.lockedAt && (v.label.Secret() || top.file.vol.label.Secret()) && dir.heldEntry(name) == nil
		if made >= fs.mountedAt && !wasLockedOut {
			return true, nil
		}
		doomed = top
		if dir.refs++; made == 0 { // an earlier sweep has renamed it
			return true, nil
		}
		return true, cmp.Or(top.moveTo(dir, ns.PartPrefix), dir.notePart(maker, 0), fs.writePartNotes())
	})
	if doomed == nil {
		return err
	}
	defer doomed.dir.Release()
	return cmp.Or(err, p.deleteTree(doomed.dir, doomed.name, doomed.entry.id))
}

// entryAt returns the entry of dir that has a cookie, without its label. Its name is "" if there is none.
func entryAt(t *btree.Tree, dir nodeID, cookie uint64) (e entry, name string, err error) {
	key := dir.numberedKey(orderTag, cookie)
	value, found, err := t.Get(key)
	if !found {
		return e, "", err
	}
	return decodeByCookie(key, value)
}
