package space

import (
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/simcard"
)

const testBlocks = 3*groupBlocks + 5

type rig struct {
	*Map
	t     testing.TB
	cache *block.Cache
}

func newRig(t testing.TB) *rig {
	cache := block.NewCache(simcard.New(testBlocks*block.Size), testBlocks, 0, t.Logf)
	return &rig{Open(btree.NewForest(cache, 0), commit.Space{Blocks: testBlocks, Epoch: 1}), t, cache}
}

func (r *rig) must(err error) {
	if err != nil {
		r.t.Helper()
		r.t.Fatal(err)
	}
}

func (r *rig) data() block.Pointer {
	p, err := r.NewData()
	r.must(err)
	return p
}

func (r *rig) commit() {
	_, err := r.Write()
	r.must(err)
	r.must(r.cache.Drain())
	r.Committed()
}

func TestAFreedBlockWaitsForItsCommit(t *testing.T) {
	r := newRig(t)
	freed := r.data()
	r.commit()
	r.Free(freed)
	_, err := r.Write()
	r.must(err)
	seen := map[block.Addr]bool{freed.Addr: true}
	for r.Unused() > 0 {
		p := r.data()
		if seen[p.Addr] || p.Addr < commit.FirstBlock || p.Addr >= testBlocks {
			t.Fatalf("block %d was given out", p.Addr)
		}
		seen[p.Addr] = true
	}
	if _, err := r.NewData(); err == nil {
		t.Fatal("a full map gave a block")
	}
	r.Committed()
	if p := r.data(); p.Addr != freed.Addr {
		t.Errorf("after the commit got block %d, want %d", p.Addr, freed.Addr)
	}
}

func TestTwinsStayApartAsTheStoreFills(t *testing.T) {
	r := newRig(t)
	for r.Unused() > r.Total()/4+100 {
		for range 50 {
			r.data()
		}
		p, err := r.NewPage()
		r.must(err)
		if gap := int64(max(p.Addr, p.Twin) - min(p.Addr, p.Twin)); gap < r.Total()/8 {
			t.Fatalf("with %d blocks free, the twin of %d is %d", r.Unused(), p.Addr, p.Twin)
		}
		r.commit()
	}
}

func TestAuditFindsEachDisagreement(t *testing.T) {
	for want, claims := range map[string]func(used block.Pointer) []block.Pointer{
		"":                  func(used block.Pointer) []block.Pointer { return []block.Pointer{used} },
		"belong to nothing": func(block.Pointer) []block.Pointer { return nil },
		"used twice":        func(used block.Pointer) []block.Pointer { return []block.Pointer{used, used} },
		"marked free":       func(used block.Pointer) []block.Pointer { return []block.Pointer{used, {Addr: testBlocks - 1}} },
		"outside the store": func(used block.Pointer) []block.Pointer { return []block.Pointer{used, {Addr: testBlocks}} },
	} {
		r, got := newRig(t), ""
		used := r.data()
		r.commit()
		audit := r.Audit(func(err error) { got += err.Error() })
		for _, p := range claims(used) {
			audit.Claim(p, 0)
		}
		if err := r.Tree().EachPage(func(p block.Pointer) { audit.Claim(p, 0) }); err != nil {
			t.Fatal(err)
		}
		audit.Finish()
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// FuzzRecords forges one record of the space tree, and then uses the map. It may fail, but not panic or hang.
func FuzzRecords(f *testing.F) {
	prepare := func(t testing.TB) *rig {
		r := newRig(t)
		p := r.data()
		r.must(r.AddSnapshot(Snapshot{Name: "a"}))
		r.must(r.AddSnapshot(Snapshot{Name: "b"}))
		r.Free(p)
		_, err := r.DeleteSnapshot("a")
		r.must(err)
		r.commit()
		return r
	}
	r := prepare(f)
	r.must(r.tree.Scan(nil, nil, func(key, value []byte) (bool, error) {
		f.Add(string(key), string(value))
		f.Add(string(key), string(value[1:]))
		return true, nil
	}))
	f.Fuzz(func(t *testing.T, key, value string) {
		r := prepare(t)
		if r.tree.Put([]byte(key), []byte(value)) != nil {
			return
		}
		r.snapshots = nil
		r.Audit(func(error) {}).Finish()
		r.DeleteSnapshot("b")
		for steps := 0; ; steps++ {
			if sweeping, err := r.Sweeping(); !sweeping || err != nil || r.Sweep() != nil {
				break
			} else if steps > 3 {
				t.Fatal("the sweep does not end")
			}
		}
		r.NewPage()
		r.Write()
	})
}
