package files

// A user's name may be given to another person later, who must get nothing of what labels gave the first.
//
// Labels cannot change, and sealed trees cannot even be read while the store is locked. So the names change places instead:
// the disk's "sam" is shown as "sam.former1" from then on, in the snapshots too, and a new "sam" is "sam.former1" on the disk.
// Within this package, names and labels are the disk's.

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"regexp"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// FormerMark and a number follow the name of a user who has been removed.
const FormerMark = ".former"

// maxStem leaves room in a name for that.
const maxStem = label.MaxName - len(FormerMark) - 4

// A renaming maps some names of principals to others.
type renaming map[string]string

func (r renaming) name(name string) string { return cmp.Or(r[name], name) }

func (r renaming) nobodyIfRenamed(name string) string {
	if r[name] != "" {
		return "nobody"
	}
	return name
}

// labelWord matches the names in a label's text, and its read= and write=.
var labelWord = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`[\w.-]+=?`) })

func (r renaming) label(l label.Label) label.Label {
	if len(r) == 0 || !slices.ContainsFunc(l.Names(), func(name string) bool { return r[name] != "" }) {
		return l
	}
	renamed, err := label.Parse(labelWord().ReplaceAllStringFunc(l.String(), r.name))
	if err != nil { // it has grown too long, so it leaves those names out, and keeps the others
		renamed, err = label.Parse(labelWord().ReplaceAllStringFunc(l.String(), r.nobodyIfRenamed))
	}
	if err != nil {
		return label.Top()
	}
	return renamed
}

// shown returns a label of the disk's as the kernel is to see it.
func (fs *FS) shown(l label.Label) label.Label { return fs.toShown.label(l) }

// lockAndShow is shown for a caller that does not hold the lock.
func (fs *FS) lockAndShow(l label.Label) label.Label {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.shown(l)
}

func (fs *FS) loadNames() error {
	notes, err := fs.notesAfter(nameNote, "", math.MaxInt)
	fs.toStored, fs.toShown = renaming{}, renaming{}
	for _, n := range notes {
		shown, stored := n.name[len(nameNote):], string(n.value)
		fs.toStored[shown], fs.toShown[stored] = stored, shown
	}
	return err
}

// StoredName returns a name that stays with the person who is now called user, whatever they are called later.
func (fs *FS) StoredName(user string) string {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.toStored.name(user)
}

// FormerNames returns the name of the last person who was called user, or "" if there was none, and a name for the next
// that no label has. IsNamed says whether a label that has files names user.
func (fs *FS) FormerNames(user string, isUser func(name string) bool) (last, next string, isNamed bool) {
	fs.mu.Lock()
	labels, _ := fs.liveLabels() // those that cannot be read have no files to give away
	toStored := fs.toStored      // which is replaced, and never altered
	fs.mu.Unlock()
	inUse := func(name string) bool {
		return slices.ContainsFunc(labels, func(l label.Label) bool { return slices.Contains(l.Names(), toStored.name(name)) })
	}
	stem := user
	if len(stem) > maxStem {
		stem = fmt.Sprintf("%s-%08x", stem[:maxStem-9], crc32.ChecksumIEEE([]byte(user)))
	}
	for number := 1; ; number++ {
		if name := fmt.Sprint(stem, FormerMark, number); toStored[name] != "" {
			last = name
		} else if !isUser(name) && !inUse(name) {
			return last, name, inUse(user)
		}
	}
}

// SwapNames gives each of two users the other's place in every label, and the other's quota. It works while the store is locked.
func (fs *FS) SwapNames(a, b string) error {
	if err := cmp.Or(label.CheckName(a), label.CheckName(b)); err != nil {
		return ns.ErrInvalid.With("%v", err)
	}
	return fs.change(claim{settings: true}, func() error {
		storedA, storedB := fs.toStored.name(a), fs.toStored.name(b)
		if err := cmp.Or(fs.setNote(nameNote+a, []byte(storedB)), fs.setNote(nameNote+b, []byte(storedA)), fs.loadNames()); err != nil {
			return err
		}
		for _, w := range fs.views() {
			w.showLabels()
		}
		return nil
	})
}

// showLabels brings up to date what the kernel sees of the labels of the files in use.
func (w *view) showLabels() {
	for _, v := range w.volumes {
		v.shown = new(w.fs.shown(v.label))
		for _, f := range v.nodes {
			f.showLabel()
		}
	}
}
