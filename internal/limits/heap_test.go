package limits

import (
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"time"
)

// fillPool leaves so many bytes in a pool, as a program does that ends, after a refusal has seen them in use.
func fillPool(t *testing.T, size int) {
	t.Cleanup(measure)
	before := debug.SetMemoryLimit(smallMachine)
	t.Cleanup(func() { debug.SetMemoryLimit(before) })
	blocks := make([]*[1 << 16]byte, size>>16)
	for i := range blocks {
		blocks[i] = new([1 << 16]byte)
	}
	runtime.GC()
	measure()
	if HeapAdmits(User, smallMachine) {
		t.Fatal("users are admitted while a large program runs")
	}
	pool := new(sync.Pool)
	for _, b := range blocks {
		pool.Put(b)
	}
	rechecks.ended = time.Now().Add(time.Hour) // as that refusal left it, however slow the host is
	t.Cleanup(func() { rechecks.ended = time.Time{} })
	HeapHasShrunk()
}

func TestNoneIsRefusedForWhatHasEnded(t *testing.T) {
	fillPool(t, smallMachine/100*95)
	var users sync.WaitGroup
	for range 8 {
		users.Go(func() {
			if !HeapAdmits(User, smallMachine) {
				t.Error("a user is refused for memory that is free")
			}
		})
	}
	users.Wait()
}

func TestTheHeapIsNotFullOfWhatHasEnded(t *testing.T) {
	fillPool(t, smallMachine/100*99)
	if HeapIsFull() {
		t.Error("a connection would be closed for memory that is free")
	}
}

func TestAFloodOfRefusalsAsksForOneLook(t *testing.T) {
	HeapHasShrunk()
	before, began := rechecks.begun.Load(), time.Now()
	for range 1000 {
		if HeapAdmits(Stranger, 1) {
			t.Fatal("a stranger is admitted to a machine without memory")
		}
	}
	if looks := rechecks.begun.Load() - before; looks < 1 || looks > 1+int64(time.Since(began)/recheckTime) {
		t.Errorf("the heap was collected for %d of them", looks)
	}
}

func TestPromisesCountAsIfKept(t *testing.T) {
	t.Cleanup(measure)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(smallMachine))
	runtime.GC()
	measure()
	var promised int64
	for promised < smallMachine && Promise(User, LoginPromise) {
		promised += LoginPromise
	}
	if promised < smallMachine/2 || promised > smallMachine/100*promisedPercent+LoginPromise {
		t.Errorf("users were promised %d MiB of %d", promised>>20, smallMachine>>20)
	}
	Promise(System, smallMachine/10) // so that what a collection frees makes no difference
	if HeapAdmits(Stranger, smallMachine) || !HeapAdmits(Owner, smallMachine) || !Promise(Owner, 0) {
		t.Error("strangers are admitted, or the owner is refused")
	}
	EndPromise(promised + smallMachine/10)
	if !HeapAdmits(Stranger, smallMachine) {
		t.Error("strangers are refused when nothing is promised")
	}
}
