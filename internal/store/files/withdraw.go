package files

// A file is withdrawn when a copy with fewer readers, its heir, takes its place.
//
// A note, of gone.go, then gives the versions that snapshots have of it the heir's label, wherever the heir goes later.
// If it was not sealed and its heir is, then once it has gone cut.go takes it out of the dumps, and erase.go off the card.

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var errWithdrawn = ns.ErrStale.With("a more secret copy has taken the file's place")

// An heir is the copy that takes a file's place. Its id is 0 if that is not known.
type heir struct {
	label label.Label
	id    nodeID
}

// narrows reports whether someone who can read old cannot read l.
func narrows(l, old label.Label) bool { return !l.Secrecy().FlowsTo(old.Secrecy(), label.Principals{}) }

// confine returns l without the readers who cannot read old.
func confine(l, old label.Label) label.Label {
	if !narrows(old, l) {
		return l
	}
	readers, err := l.Secrecy().Join(old.Secrecy())
	if err == nil && l.Guarded() {
		readers, err = label.Parse(readers.String() + " " + integrityOf(l).String())
	}
	if err != nil {
		return label.Top()
	}
	return readers
}

// Withdraw implements ns.Keeper.
func (n *Node) Withdraw(_ context.Context, who ns.Caller, l label.Label) error {
	return n.change(claim{purpose: deleting, payer: who.User, guarded: true}, func() error {
		if n.parent == nil || !isLogin(n.vol.fs.payer) {
			return nil
		} else if err := n.parent.load(); err != nil {
			return err
		}
		e, _, err := n.parent.lookup(n.name)
		if err != nil {
			return err
		}
		return n.parent.withdraw(n.name, e, n, heir{label: n.vol.fs.toStored.label(l)})
	})
}

func isLogin(user string) bool { return user != "" && user != Strangers }

// isAside reports whether the entry called name in n is, or lies in, one of those that an operation makes for its own use.
func (n *Node) isAside(name string) bool {
	for ; n != nil && !strings.HasPrefix(name, ".kyu-"); n = n.parent {
		name = n.name
	}
	return n != nil
}

// setsAside reports whether a rename would make the entry called name in n one of those. The caller does not hold the lock.
func (n *Node) setsAside(name string, to *Node, newName string) bool {
	n.vol.fs.mu.Lock()
	defer n.vol.fs.mu.Unlock()
	return !n.isAside(name) && to.isAside(newName)
}

// noteMove is told that file, whose entry e was called name in n, has become newName in to.
// To set aside a file that has an heir withdraws it, and to put it back undoes that.
func (n *Node) noteMove(name string, e entry, file, to *Node, newName string, h heir) error {
	fs := n.vol.fs
	switch wasAside, isAside := n.isAside(name), to.isAside(newName); {
	case wasAside == isAside || !isLogin(fs.payer):
		return nil
	case isAside:
		return n.withdraw(name, e, file, cmp.Or(h, file.foundCopy()))
	}
	if w, _ := fs.withdrawalOf(file.id); w != nil {
		return fs.setWithdrawal(file.id, nil)
	}
	return nil
}

// withdraw notes that h takes the place of file, whose entry e is or was called name in n.
// If h has all its readers, that matters only when h is withdrawn in its turn.
func (n *Node) withdraw(name string, e entry, file *Node, h heir) error {
	fs := n.vol.fs
	// A directory may have less secret files in it, which its heir does not.
	seals := narrows(h.label, file.vol.label) || file.kind == directory && h.label.Secret() && !narrows(file.vol.label, h.label)
	if !seals && (h.id == 0 || !fs.space.HasSnapshots()) {
		return nil
	}
	var err error
	forebears := fs.forebearsOf(h.id)
	for _, id := range fs.forebearsOf(file.id) {
		w, _ := fs.withdrawalOf(id)
		if w == nil {
			continue
		}
		forebears = append(forebears, id)
		if old := w.label; narrows(h.label, old) {
			w.label = confine(h.label, old)
			err = cmp.Or(err, fs.setWithdrawal(id, w), fs.cutIfGone(old, id))
		}
	}
	for _, version := range n.versions(name, e, file) {
		l, isKept := file.vol.label, fs.snapshotsMayKeep(version.id)
		if version.label != file.vol.hash {
			l = n.vol.label
		}
		if narrows(h.label, l) || seals && version.id == file.id {
			err = cmp.Or(err, n.guard(version, confine(h.label, l)), fs.cutIfGone(l, version.id))
		} else if isKept {
			err = cmp.Or(err, n.guard(version, l))
		}
		if isKept {
			forebears = append(forebears, version.id)
		}
	}
	if h.id == 0 || len(forebears) == 0 {
		return err
	}
	value := le.AppendUint32(nil, uint32(fs.nextEpoch()))
	for _, id := range slices.Compact(slices.Sorted(slices.Values(forebears))) {
		value = le.AppendUint64(value, uint64(id))
	}
	return cmp.Or(err, fs.setNote(nodeNote(heirNote, h.id), value))
}

// cutIfGone schedules the cut of a node of the label l, unless that is still live.
func (fs *FS) cutIfGone(l label.Label, id nodeID) error {
	v := fs.live.volume(l)
	defer v.dropIfIdle()
	if l.Secret() || !v.lacks(id) {
		return nil
	}
	return v.scheduleCut(id)
}

// forebearsOf returns the nodes whose place id has taken. Whoever loses it loses them too.
func (fs *FS) forebearsOf(id nodeID) (ids []nodeID) {
	if !fs.hasWithdrawals {
		return nil
	}
	value, _ := fs.note(nodeNote(heirNote, id))
	for at := 4; at+8 <= len(value); at += 8 {
		ids = append(ids, nodeID(le.Uint64(value[at:])))
	}
	return ids
}

// versions returns e, and the entries of the files that had its name or its place in the snapshots and are gone, as an editor leaves them.
// It passes over what cannot be read, and over files whose labels are neither that of file nor that of n.
func (n *Node) versions(name string, e entry, file *Node) (found []entry) {
	add := func(e entry) {
		if !slices.ContainsFunc(found, func(other entry) bool { return other.id == e.id }) {
			found = append(found, e)
		}
	}
	for _, past := range n.vol.fs.pastTrees(n.vol.hash, n.vol.tree.Key(), n.id) {
		_, oldName, _ := entryAt(past.tree, n.id, e.cookie)
		for _, name := range slices.Compact([]string{name, oldName}) {
			value, _, _ := past.tree.Get(n.id.nameKey(name))
			old, err := decodeByName(value, n.vol.hash)
			switch {
			case err != nil:
			case old.id == e.id:
				add(old)
			case old.kind == directory || e.kind == directory:
			case old.label == e.label && file.vol.lacks(old.id), old.label == n.vol.hash && n.vol.lacks(old.id):
				add(old)
			}
		}
	}
	add(e)
	return found
}

// lacks reports whether v is known not to have a node.
func (v *volume) lacks(id nodeID) bool { return v.open() == nil && !hasNode(v.tree, id) }

// isRenewed reports whether file, which was called name in n, has given way to a new version that has all its readers.
// A more secret copy of it is then a spare, and no heir. An editor first adds a tilde to the old version's name.
func (n *Node) isRenewed(name string, file *Node) bool {
	e, found, _ := n.lookup(strings.TrimSuffix(name, "~"))
	if !found || e.id == file.id {
		return false
	}
	v, err := n.vol.volumeByHash(e.label)
	if err != nil {
		return false
	}
	defer v.dropIfIdle()
	return !narrows(v.label, file.vol.label)
}

// heirOf returns the heir of file, which is or was called name in n: a copy that the remover has made, or what a withdrawal
// of the file or of a directory above it says. The zero heir narrows nothing.
func (n *Node) heirOf(name string, file *Node) heir {
	h, own := file.foundCopy(), file.vol.label
	if h.id != 0 && n.isRenewed(name, file) {
		h = heir{}
	}
	if narrows(h.label, own) {
		return h
	} else if w, _ := n.vol.fs.withdrawalOf(file.id); w != nil && (h.id == 0 || narrows(w.label, own)) {
		return heir{label: w.label}
	}
	for dir := n; dir != nil; dir = dir.parent {
		// A part with readers of its own keeps them.
		if dir.heir != nil && narrows(*dir.heir, own) && (!narrows(own, dir.vol.label) || !narrows(own, *dir.heir)) {
			return heir{label: *dir.heir}
		}
	}
	return h
}

// takeName is loseName for file, whose entry e was called name in n. A withdrawn file does not outlive its last name.
func (n *Node) takeName(name string, e entry, file *Node) error {
	fs := n.vol.fs
	if err := file.loseName(); err != nil || !file.removed {
		return err
	}
	h := n.heirOf(name, file)
	if h == (heir{}) && len(fs.forebearsOf(file.id)) > 0 { // they pass to its next version, if it has one
		next, _, _ := n.lookup(strings.TrimSuffix(name, "~"))
		h = heir{file.vol.label, next.id}
	}
	isEmptied := file.kind == directory && !file.vol.label.Secret() && fs.copies.wasEmptied(file.id)
	if h == (heir{}) && !isEmptied {
		return nil
	}
	err := cmp.Or(n.withdraw(name, e, file, h), fs.setNote(nodeNote(heirNote, file.id), nil))
	if !fs.snapshotsMayKeep(file.id) {
		err = cmp.Or(err, fs.setWithdrawal(file.id, nil))
	} else if isEmptied { // its name may go too
		err = cmp.Or(err, n.guard(e, file.vol.label))
	}
	if !isEmptied && !narrows(h.label, file.vol.label) {
		return err
	}
	fs.copies.noteEmptied(n.id)
	file.end()
	file.needsFreeing = true
	return cmp.Or(err, file.vol.scheduleCut(file.id))
}

// end makes every call on f fail, and lets its node be freed although it is in use.
func (f *fileState) end() {
	f.ended = true
	f.forget()
}
