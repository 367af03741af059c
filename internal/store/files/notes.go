package files

// Notes are what the store remembers for itself, such as work that a power cut must not end.
// They are attributes of the root of settings.KeyLabel. So they need no feature of the format,
// and work on a machine whose flashed kernel knows nothing of them.

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
)

// The start of a note's name says what it is.
const (
	strangersNote = "strangers" // the owner has lifted their quota
	nameNote      = "name/"     // former.go
	partNote      = "part/"     // part.go
	goneNote      = "gone/"     // gone.go
	heirNote      = "heir/"     // withdraw.go
	cutNote       = "cut/"      // cut.go
	eraseNote     = "erase"     // erase.go
)

type note struct {
	name  string
	value []byte
}

// withNotes calls do with the root that has the notes. Whoever's change it is, the system pays.
func (fs *FS) withNotes(do func(root *Node) error) error {
	root, payer := fs.live.volume(settings.KeyLabel).hold(rootID, directory), fs.payer
	defer root.drop()
	if err := root.load(); err != nil {
		return err
	}
	fs.payer = ""
	err := do(root)
	fs.payer = payer
	return err
}

// note returns the value of a note, which is empty if there is none.
func (fs *FS) note(name string) (value []byte, err error) {
	v := fs.live.volume(settings.KeyLabel)
	defer v.dropIfIdle()
	if err = v.open(); err == nil {
		value, _, err = getParts(v.tree, append(append(rootID.key(attrTag), name...), 0))
	}
	return value, err
}

// setNote sets a note, or removes it if value is empty. Call it within FS.change.
func (fs *FS) setNote(name string, value []byte) error {
	return fs.withNotes(func(root *Node) error {
		old, parts, err := getParts(root.vol.tree, root.attrKey(name))
		switch {
		case err != nil || bytes.Equal(old, value):
			return err
		case parts > 0:
			err = root.removeAttr(name)
		case !root.stored:
			err = root.attrsChanged()
		}
		if err != nil || len(value) == 0 {
			return err
		}
		return root.putParts(root.attrKey(name), value)
	})
}

// notesAfter returns, in order, up to so many of the notes of one kind whose names follow after.
func (fs *FS) notesAfter(kind, after string, most int) (notes []note, err error) {
	err = fs.withNotes(func(root *Node) error {
		from := append(append(rootID.key(attrTag), cmp.Or(after, kind)...), 1)
		return root.vol.tree.Scan(append(rootID.key(attrTag), kind...), from, func(key, piece []byte) (bool, error) {
			name, part, _ := strings.Cut(string(key[keyHead:]), "\x00")
			if len(notes) == 0 || part == "\x00" {
				if len(notes) == most {
					return false, nil
				}
				notes = append(notes, note{name: name})
			}
			last := &notes[len(notes)-1]
			last.value = append(last.value, piece...)
			return true, nil
		})
	})
	return notes, err
}

// loadNotes reads, at a mount, the notes that are kept in memory too.
func (fs *FS) loadNotes() error {
	lifted, err := fs.note(strangersNote)
	fs.limitsStrangers = fs.config.LimitStrangers && len(lifted) == 0
	gone, goneErr := fs.notesAfter(goneNote, "", 1)
	fs.hasWithdrawals = len(gone) > 0 || goneErr != nil
	cuts, cutErr := fs.notesAfter(cutNote, "", 1)
	if _, isDue, _ := fs.erasureFrom(); (isDue || len(cuts) > 0) && !fs.config.ReadOnly {
		fs.oweErasure()
	}
	return cmp.Or(err, goneErr, cutErr, fs.loadNames())
}
