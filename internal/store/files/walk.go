package files

import (
	"bytes"
	"slices"

	"github.com/kyu-os/kyu/ns/label"
)

// walkRecords is how many records one step through a tree visits.
const walkRecords = 1024

// liveLabels returns the labels that have nodes, and perhaps some that have just lost their last.
func (fs *FS) liveLabels() (labels []label.Label, err error) {
	err = fs.live.eachLabel(nil, func(l label.Label) bool {
		labels = append(labels, l)
		return true
	})
	for _, v := range fs.edited { // the table has a new label only after a commit
		if !slices.Contains(labels, v.label) {
			labels = append(labels, v.label)
		}
	}
	return labels, err
}

// A walk goes through the names in the directories of one live label, in steps, between which the store may change.
type walk struct {
	fs    *FS
	label label.Label
	from  []byte // the next key in its tree, or nil at the end
}

// step looks at some more of the names whose files have another label than their directory.
// If that label is wanted it stops early, and returns the name with its directory held, but not its file.
func (w *walk) step(wanted func(label.Label) bool) (found *named, err error) {
	w.fs.mu.Lock()
	defer w.fs.mu.Unlock()
	v := w.fs.live.volume(w.label)
	defer v.dropIfIdle()
	if err := v.open(); err != nil {
		return nil, err
	}
	from, seen := w.from, 0
	w.from = nil
	err = v.tree.Scan(nil, from, func(key, value []byte) (more bool, err error) {
		if len(key) < keyHead || bytes.Compare(key, from) < 0 {
			return false, malformed("a file")
		}
		id, tag := nodeID(be.Uint64(key)), key[keyHead-1]
		seen++
		switch more = seen < walkRecords; {
		case tag == nameTag:
			e, err := decodeByName(value, v.hash)
			if err != nil {
				return false, err
			} else if e.label == v.hash {
				break
			}
			other, err := v.volumeByHash(e.label)
			if err != nil {
				return false, err
			}
			defer other.dropIfIdle()
			if wanted(other.label) {
				found, more = &named{dir: v.hold(id, directory), name: string(key[keyHead:]), entry: e}, false
			}
		case !more: // the rest of a large listing, or of a large file's pointers, is not needed
			w.from = id.key(tag + 1)
			return false, nil
		}
		if !more {
			w.from = append(bytes.Clone(key), 0)
		}
		return more, nil
	})
	return found, err
}
