package btree

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/simcard"
)

// A ledger is a Space that never reuses a block, and notices one that is freed twice.
type ledger struct {
	t     testing.TB
	next  block.Addr
	inUse map[block.Addr]bool
}

func (l *ledger) NewPage() (block.Pointer, error) {
	l.next += 2
	l.inUse[l.next] = true
	return block.Pointer{Addr: l.next, Twin: l.next + 1}, nil
}

func (l *ledger) Free(p block.Pointer) {
	if !l.inUse[p.Addr] {
		l.t.Fatalf("block %d is freed but not in use", p.Addr)
	}
	delete(l.inUse, p.Addr)
}

func newTree(t testing.TB) (*Tree, *ledger) {
	const blocks = 1 << 24
	l := &ledger{t: t, inUse: map[block.Addr]bool{}}
	cache := block.NewCache(simcard.New(blocks*block.Size), blocks, 0, t.Logf)
	t.Cleanup(cache.Wait)
	return NewForest(cache, 0).Open(block.Pointer{}, l), l
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// audit writes tree and returns its keys, in order, and its number of pages.
func audit(t testing.TB, tree *Tree) (keys []string, pages int) {
	must(t, tree.Write())
	must(t, tree.forest.blocks.Drain())
	tree.Audit(Auditor{
		Page:  func(block.Pointer) bool { pages++; return true },
		Item:  func(key, _ []byte) { keys = append(keys, string(key)) },
		Fault: func(err error, _ bool) { t.Fatal(err) },
	})
	return keys, pages
}

func TestTreeMatchesAMap(t *testing.T) {
	tree, l := newTree(t)
	random, model := rand.New(rand.NewPCG(1, 2)), map[string][]byte{}
	keyOf := func(n int) []byte { return fmt.Appendf(nil, "%d%s", n, bytes.Repeat([]byte{'k'}, n%3*(MaxKey-4)/2)) }
	for round := range 24 {
		for range 1000 {
			key := keyOf(random.IntN(2000))
			// The tree grows and shrinks by turns.
			if random.IntN(10) < []int{9, 5, 0}[round/4%3] {
				model[string(key)] = bytes.Repeat([]byte{byte(round)}, random.IntN(MaxValue+1)>>random.IntN(6))
				must(t, tree.Put(key, model[string(key)]))
			} else {
				delete(model, string(key))
				must(t, tree.Delete(key))
			}
			key = keyOf(random.IntN(2000))
			value, found, err := tree.Get(key)
			if want, ok := model[string(key)]; err != nil || found != ok || !bytes.Equal(value, want) {
				t.Fatalf("round %d: Get(%.8s) = %d bytes, %v, %v", round, key, len(value), found, err)
			}
		}
		want := slices.Sorted(maps.Keys(model))
		var scanned []string
		must(t, tree.Scan([]byte("1"), []byte("15"), func(key, _ []byte) (bool, error) {
			scanned = append(scanned, string(key))
			return true, nil
		}))
		keys, pages := audit(t, tree)
		if !slices.Equal(keys, want) || pages != len(l.inUse) || tree.forest.Dirty() != 0 {
			t.Fatalf("round %d: %d keys of %d; %d pages of %d", round, len(keys), len(want), pages, len(l.inUse))
		}
		if want = slices.DeleteFunc(want, func(k string) bool { return k < "15" || k >= "2" }); !slices.Equal(scanned, want) {
			t.Fatalf("round %d: a scan gave %d keys of %d", round, len(scanned), len(want))
		}
	}
	for key := range model {
		must(t, tree.Delete([]byte(key)))
	}
	if root := tree.Root(); !root.IsZero() || len(l.inUse) > 0 {
		t.Errorf("an empty tree has %d pages", len(l.inUse))
	}
}

func TestPagesAreWellFilledInAnyOrder(t *testing.T) {
	const items, value = 5000, 90
	for name, c := range map[string]struct {
		key  func(int) int
		fill float64
	}{
		"rising":    {func(i int) int { return i }, 0.9},
		"falling":   {func(i int) int { return items - i }, 0.45},
		"scattered": {func(i int) int { return i * 7919 % items }, 0.5},
	} {
		tree, _ := newTree(t)
		for i := range items {
			must(t, tree.Put(fmt.Appendf(nil, "%04d", c.key(i)), make([]byte, value)))
		}
		_, pages := audit(t, tree)
		if fill := float64(items*(value+10)) / float64(pages*block.Size); fill < c.fill {
			t.Errorf("%s keys fill pages to %.2f", name, fill)
		}
	}
}

// FuzzPage checks that any page which validate accepts is safe to use, and stays valid.
func FuzzPage(f *testing.F) {
	for level := range 2 {
		p := newPage(level)
		for i, key := range []string{"", "a", "bb"} {
			p.insert(i, []byte(key), bytes.Repeat([]byte{1}, block.PlainPointer))
		}
		f.Add(p.b[:12], p.b[p.lowest():], []byte("b"))
	}
	f.Fuzz(func(t *testing.T, head, tail, key []byte) {
		p := &page{b: new([block.Size]byte)}
		copy(p.b[:], head)
		copy(p.b[max(block.Size-len(tail), 0):], tail)
		if p.validate(block.PlainPointer) != nil || len(key) > MaxKey {
			return
		}
		if p.level() > 0 {
			p.child(p.route(key))
			return
		}
		for n := byte(0); len(key) < MaxKey; n++ {
			key := append(key, n)
			i, found := p.search(key)
			if found {
				p.remove(i)
			}
			if value := make([]byte, MaxValue); cost(key, value) <= p.room() {
				p.insert(i, key, value)
			} else {
				right, _ := p.split(i, key, value)
				must(t, right.validate(0))
				break
			}
		}
		must(t, p.validate(0))
	})
}
