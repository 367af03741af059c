package files

// A part is a file or a tree that is being made under a name of its own, to be renamed once it is whole.
// The store removes those that a power cut or a lock has left behind.

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns/label"
)

// PartPrefix starts the name of a part. A random word follows, and perhaps a dot and the name that the part is to replace.
const PartPrefix = ".kyu-part-"

// maxUnnotedParts is how many notes may wait for the commit. Most parts are gone by then, and so cost nothing.
const maxUnnotedParts = 8

func isPart(name string) bool { return strings.HasPrefix(name, PartPrefix) }

// isInPart reports whether n is a part or lies in one.
func (n *Node) isInPart() bool {
	for n != nil && !isPart(n.name) {
		n = n.parent
	}
	return n != nil
}

// partNoteName goes by the entry's cookie, since its name may be secret.
func (n *Node) partNoteName(cookie uint64) string {
	return fmt.Sprintf("%s%x %x %x", partNote, n.vol.hash[:], n.id, cookie)
}

// notePart notes that the newest entry of n is a part, and who made it.
func (n *Node) notePart(maker string) error {
	fs := n.vol.fs
	fs.unnotedParts[n.partNoteName(n.inode.cookie)] = append(le.AppendUint64(nil, fs.record.NextNode), maker...)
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

// creditFor returns by how many blocks the change in progress may overdraw its quota for the sake of an entry of n.
// If that is a user's part, it is as many as the user will get back for the file that the part is to replace.
func (n *Node) creditFor(name string) int64 {
	if !isPart(name) || n.vol.fs.payer == Strangers {
		return 0
	}
	var held []*Node
	_, target, _ := strings.Cut(name[len(PartPrefix):], ".")
	old, err := find(n, cmp.Or(target, "/"), &held)
	for _, file := range held {
		defer file.drop()
	}
	if err != nil || old == nil || old.file.inode.extraNames > 0 {
		return 0
	}
	if old.file.vol.payer() == n.vol.fs.payer {
		return old.file.inode.cost()
	}
	s, _ := old.file.shareOf(n.vol.fs.payer)
	return s.blocks
}

// discard deletes what user could of the entry that choose names, if it names one. The entry is renamed first,
// so that whoever may still be filling it cannot take the remains for the whole.
func (n *Node) discard(user string, choose func() (name string, err error)) error {
	p := purger{fs: n.vol.fs, users: []string{user}}
	p.principals, _ = label.NewPrincipals(user) // none, for a stranger
	var top *named
	err := p.inSteps(func(held *[]*Node) (bool, error) {
		if err := n.load(); err != nil {
			return true, err
		}
		name, err := choose()
		if err == nil && name != "" {
			top, err = find(n, name, held)
		}
		switch {
		case err != nil || top == nil:
			return true, err
		case !p.mayDelete(top.file):
			cookie := top.entry.cookie
			top = nil
			return true, n.forgetPart(cookie)
		}
		if err := top.moveTo(n, PartPrefix); err != nil {
			return true, err
		}
		return true, n.notePart(user)
	})
	if err != nil || top == nil {
		return err
	}
	return p.deleteTree(n, top.name, top.entry.id)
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

func (fs *FS) sweepPart(part note) error {
	var hash []byte
	var id nodeID
	var cookie uint64
	if _, err := fmt.Sscanf(part.name, partNote+"%x %x %x", &hash, &id, &cookie); err != nil || len(hash) != len(btree.Hash{}) || len(part.value) < 8 {
		return malformed("a part")
	}
	made := le.Uint64(part.value)
	fs.mu.Lock()
	v, err := fs.live.volumeByHash(btree.Hash(hash))
	if err != nil {
		fs.mu.Unlock()
		return err
	}
	dir := v.hold(id, directory)
	fs.mu.Unlock()
	defer dir.Release()
	return dir.discard(string(part.value[8:]), func() (string, error) {
		e, name, err := entryAt(v.tree, id, cookie)
		if err != nil || !isPart(name) {
			return "", cmp.Or(err, dir.forgetPart(cookie))
		}
		if e, _, err = dir.lookup(name); err != nil {
			return "", err
		}
		file, err := v.volumeByHash(e.label)
		if err != nil {
			return "", err
		}
		defer file.dropIfIdle()
		wasLockedOut := made <= fs.lockedAt && (v.label.Secret() || file.label.Secret()) && dir.heldEntry(name) == nil
		if made < fs.mountedAt || wasLockedOut {
			return name, nil
		}
		return "", nil
	})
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
