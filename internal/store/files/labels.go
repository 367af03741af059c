package files

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// namesPerLock is how many entries FindLabel looks at before it lets others use the store.
const namesPerLock = 512

// FindLabel implements ns.Labeler. It reads the directory's names, and nothing of the files.
func (n *Node) FindLabel(ctx context.Context, _ ns.Caller, wanted func(label.Label) bool) (found string, err error) {
	prefix := n.id.key(nameTag)
	var unwanted btree.Hash // the last label but n's own that was met
	for from := prefix; from != nil && err == nil; yield.IfDue() {
		if ctx.Err() != nil {
			return "", ns.ErrInterrupted
		}
		err = n.read(func() error {
			start, left := from, namesPerLock
			from = nil
			return n.vol.tree.Scan(prefix, start, func(key, value []byte) (bool, error) {
				if left--; left < 0 {
					from = slices.Clone(key)
					return false, nil
				}
				e, err := decodeByName(value, n.vol.hash)
				if err != nil || e.label == n.vol.hash || e.label == unwanted {
					return true, err
				}
				v, err := n.vol.volumeByHash(e.label)
				if err != nil {
					return false, err
				}
				defer v.dropIfIdle()
				if unwanted = e.label; wanted(*v.shown) {
					found = string(key[len(prefix):])
				}
				return found == "", nil
			})
		})
	}
	return found, err
}

// Revoked implements ns.Revocable.
func (n *Node) Revoked() *atomic.Uint64 { return &n.revoked }
