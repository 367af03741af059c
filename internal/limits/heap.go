package limits

// The heap is the limit behind the others. Each of those bounds one task or one use, and all
// together could still run the heap out, which in Go is the end of the machine.

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits/gauge"
)

// heapPercent is how much of the memory may be live before a rank is refused more. System is never refused.
var heapPercent = [System]int64{Stranger: 60, User: 60, Owner: 85}

// promisedPercent is how much of the collector's limit may be live or promised before the ranks below the owner
// are refused more. The rest is for the owner, and for clients who have yet to say who they are.
const promisedPercent = 75

// fullHeapPercent is how much of it may be live before a connection that holds memory is closed to free some.
const fullHeapPercent = 90

// recheckTime is the pause between the collections that refusals ask for, so that a flood of them cannot keep the collector busy.
const recheckTime = time.Second

// heap is the state of the Go heap, of which a program has one however many kernels it runs.
var heap struct {
	live     atomic.Int64 // bytes after the last collection, with what budgets have granted since
	promised atomic.Int64 // bytes that connections can make live without asking
	limit    atomic.Int64 // bytes that the board allows the collector
}

// rechecks is the state of the collections that refusals ask for.
var rechecks struct {
	begun  atomic.Int64
	shrunk atomic.Bool // since the last one began

	mu    sync.Mutex // held during one
	ended time.Time
}

// watchHeap has the heap measured after each collection. Collections come faster as memory fills, and never when idle.
var watchHeap = sync.OnceFunc(func() { measureAgain(struct{}{}) })

func measureAgain(struct{}) {
	measure()
	runtime.AddCleanup(new([32]byte), measureAgain, struct{}{})
}

func measure() {
	v := gauge.Read("/gc/heap/live:bytes", "/memory/classes/heap/stacks:bytes", "/gc/gomemlimit:bytes")
	heap.live.Store(int64(v[0] + v[1]))
	heap.limit.Store(int64(v[2]))
}

// HeapAdmits reports whether r may take more memory to keep, on a machine that has so many bytes of it.
func HeapAdmits(r Rank, memory int64) bool {
	return r == System || checkHeap(func() bool { return heap.live.Load() < memory/100*heapPercent[r] && keepsPromises(r) })
}

// Promise sets n bytes aside for buffers that a client of rank r can fill at any time, and reports whether there
// was room. To watch what is live would not do for those: many clients could come while theirs were empty.
func Promise(r Rank, n int64) bool {
	if !checkHeap(func() bool { return keepsPromises(r) }) {
		return false
	}
	heap.promised.Add(n)
	return true
}

// EndPromise undoes Promise.
func EndPromise(n int64) { heap.promised.Add(-n) }

func keepsPromises(r Rank) bool {
	return r >= Owner || heap.live.Load()+heap.promised.Load() < heap.limit.Load()/100*promisedPercent
}

// checkHeap returns hasRoom(), and takes trouble to be up to date before it says no:
// what was freed shows only after a collection, and a refused task causes none.
func checkHeap(hasRoom func() bool) bool {
	watchHeap()
	if hasRoom() {
		return true
	}
	before := rechecks.begun.Load()
	rechecks.mu.Lock()
	defer rechecks.mu.Unlock()
	upToDate := rechecks.begun.Load() != before // another caller has looked since this one asked
	if !upToDate && !hasRoom() && (rechecks.shrunk.Swap(false) || time.Since(rechecks.ended) >= recheckTime) {
		rechecks.begun.Add(1)
		gauge.CollectUntil(func() bool { measure(); return hasRoom() })
		rechecks.ended = time.Now()
	}
	return hasRoom()
}

// HeapHasShrunk lets the next refusal look again at once. It is for the end of what may have been large, such as a login's task.
func HeapHasShrunk() { rechecks.shrunk.Store(true) }

// HeapIsFull reports whether the collector is near its limit, so that to refuse more is no longer enough.
func HeapIsFull() bool {
	return !checkHeap(func() bool {
		v := gauge.Read("/gc/heap/live:bytes", "/gc/gomemlimit:bytes")
		return v[0] <= v[1]/100*fullHeapPercent
	})
}
