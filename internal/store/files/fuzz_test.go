package files

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/ns"
)

// FuzzRecords forges one record of a label's tree or of the table, under good checksums, and then uses the store.
// Any error will do; a panic or a hang will not.
func FuzzRecords(f *testing.F) {
	m := newModel(newRig(f, 4<<20))
	m.Create("public/d", fs.ModeDir, public, "")
	m.Put("public/d/f", 9000)
	m.SetAttr("public/d/f", noise(1, 1500))
	m.Create("public/l", fs.ModeSymlink, public, "target")
	m.Create("public/s", 0, alice, "")
	m.Link("public/d/f", "public/h")
	m.Mknod("public/c", fs.ModeDevice, public, 1)
	m.Put("public/open", 10)
	m.RemoveOpen("public/open")
	m.Sync()
	for _, table := range []bool{false, true} {
		m.must(m.forgeable(table).Scan(nil, nil, func(key, value []byte) (bool, error) {
			f.Add(table, string(key), string(value))
			f.Add(table, string(key), string(value[:len(value)/2]))
			f.Add(table, string(key[:len(key)-1]), string(value))
			return true, nil
		}))
	}
	f.Fuzz(func(t *testing.T, table bool, key, value string) {
		r := mount(t, m.card.Clone(), Config{CacheBytes: smallCache})
		if r.forgeable(table).Put([]byte(key), []byte(value)) != nil {
			return
		}
		r.markUnsaved()
		r.must(r.Close())
		r = mount(t, r.card, Config{CacheBytes: smallCache})
		defer r.Close()
		r.Check()
		r.observe()
		r.Reclaim()
		err := errors.Join(r.writeAt("public/d/f", []byte("x"), 5000), r.truncate("public/d/f", 10), r.Snapshot("s"),
			r.rename("public/d/f", "public/s"), r.remove("public/d"), r.remove("public/l"), r.link("public/c", "public/c2"), r.remove("public/h"), r.DeleteSnapshot("s"))
		if errors.Is(err, ns.ErrLocked) {
			t.Errorf("a store with no passphrase says %v", err)
		}
		r.Check()
	})
}

func (r *rig) forgeable(table bool) *btree.Tree {
	if table {
		return r.live.table
	}
	root := r.hold("public")
	r.must(root.load())
	return root.vol.edit()
}
