package limits

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestRefusalLooksAgainOnceTheHeapHasShrunk(t *testing.T) {
	t.Cleanup(measure)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(smallMachine))
	program := make([]byte, smallMachine/100*(heapPercent[User]+10))
	runtime.GC()
	measure()
	if HeapAdmits(User, smallMachine) {
		t.Fatal("users are admitted while a large program runs")
	}
	runtime.KeepAlive(program)
	heap.rechecking.Store(true) // as that refusal left it, however slow the host is
	HeapHasShrunk()
	if !HeapAdmits(User, smallMachine) {
		t.Error("users are refused for memory that is free")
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
