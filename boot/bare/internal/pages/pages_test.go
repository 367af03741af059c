package pages

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// TestAgainstModel does random operations on a pool and on a flag for each page.
func TestAgainstModel(t *testing.T) {
	const base, count = 0xb000_0000, 200 // past the sign bit of 32
	var pool Pool
	free := make([]bool, count)
	mark := func(first, n int, value bool) {
		for i := range n {
			free[first+i] = value
		}
	}
	allFree := func(first, n int) bool { return !slices.Contains(free[first:first+n], false) }
	addressOf := func(page int) uintptr { return base + uintptr(page)*Size }

	r := rand.New(rand.NewPCG(1, 2))
	for step := range 20000 {
		n := 1 + r.IntN(8)
		first, size := r.IntN(count-n+1), uintptr(n)*Size
		switch r.IntN(4) {
		case 0:
			if !pool.Free(addressOf(first), size) {
				t.Fatalf("step %d: Free failed", step)
			}
			mark(first, n, true)
		case 1:
			for first = count - n; first >= 0 && !allFree(first, n); first-- {
			}
			address, ok := pool.Take(size)
			if ok != (first >= 0) || ok && address != addressOf(first) {
				t.Fatalf("step %d: Take of %d pages = %#x, %t; want page %d", step, n, address, ok, first)
			}
			if ok {
				mark(first, n, false)
			}
		default:
			ok := pool.TakeAt(addressOf(first), size)
			if ok != allFree(first, n) {
				t.Fatalf("step %d: TakeAt of %d pages at %d = %t", step, n, first, ok)
			}
			if ok {
				mark(first, n, false)
			}
		}
		var want uintptr
		for _, f := range free {
			if f {
				want += Size
			}
		}
		if got := pool.Available(); got != want {
			t.Fatalf("step %d: %d bytes are available, want %d", step, got, want)
		}
	}
}

func TestTooManyHoles(t *testing.T) {
	const stride = 4 * Size
	var pool Pool
	for i := range uintptr(maxHoles) {
		if !pool.Free(i*stride, 3*Size) {
			t.Fatalf("hole %d was refused", i)
		}
	}
	before := pool
	if pool.Free(maxHoles*stride, Size) || pool.TakeAt(Size, Size) || pool != before {
		t.Error("a full pool made another hole, or changed in refusing to")
	}
	if !pool.Free(3*Size, Size) || !pool.TakeAt(0, 7*Size) {
		t.Error("a full pool did not join two holes")
	}
}

func TestHugeRequestsDoNotWrap(t *testing.T) {
	const huge = ^uintptr(Size - 1)
	var pool Pool
	pool.Free(8*Size, 8*Size)
	if _, ok := pool.Take(huge); ok || pool.TakeAt(9*Size, huge) {
		t.Error("the pool gave more than it has")
	}
}
