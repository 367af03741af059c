// Package exec runs Plan 9 programs for ARM, such as Go builds with GOOS=plan9 GOARCH=arm, and trusts nothing about them.
//
// A process is a task, and each of its threads is a goroutine that has a Processor run it until it traps.
// The goroutine then serves the call or the fault, through the task's handle, and so makes no label check of its own.
// All that shares memory is one task, and therefore has one label.
//
// Read thread.go first, which is that loop, and then calls.go, which has the table of calls. The rest is:
//
//   - Memory. text.go reads and keeps programs, and memory.go is an address space. processor.go is what they ask
//     of the machine, which package armv7 provides.
//   - Lives. process.go starts and ends one, fork.go makes others, wait.go lets them wait, and note.go interrupts them.
//   - Files. file.go and stat.go serve the calls. own.go and net.go have the files that Plan 9 has and Kyu lacks.
package exec

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A Runner runs all the programs of one system.
type Runner struct {
	cpu    Processor
	memory int64
	budget *limits.Budget
	texts  textCache

	turn chan struct{}          // holds a token while a thread lets the rest of the system go first
	last atomic.Pointer[thread] // the thread whose turn it was last

	mu        sync.Mutex
	processes map[*process]struct{}
	users     map[string]*user // all who have run a program
	kills     int              // how often Kill has been called
}

// A user is what the programs of one user have in common.
type user struct {
	queue    chan struct{} // holds a token while a thread of theirs waits for turn
	lastKill int           // the Runner's count of kills when one last named them; guarded by its lock
}

// New returns a Runner for a machine with so many bytes of memory. Its Load is a kernel.Loader.
func New(cpu Processor, memory int64) *Runner {
	return &Runner{
		cpu: cpu, memory: memory, budget: limits.NewBudget(limits.Programs, limits.Programs.Of(memory)),
		turn: make(chan struct{}, 1), processes: map[*process]struct{}{}, users: map[string]*user{},
	}
}

// Load reads the program in f, unless it is kept from an earlier run.
func (r *Runner) Load(t *kernel.Task, f *kernel.File) (run kernel.Program, discard func(), _ error) {
	r.mu.Lock()
	p := &process{exe: f.Name(), killsBefore: r.kills}
	r.mu.Unlock()
	x, err := r.findText(t, f)
	if err != nil {
		return nil, nil, err
	}
	return func(t *kernel.Task) error { return r.start(p, t, x) }, func() { r.releaseText(x) }, nil
}

// A Usage is what programs hold.
type Usage struct {
	Processes int
	Bytes     int64 // in all, Cached included
	Cached    int64 // in programs that are not running
	Limit     int64
}

// Usage returns what programs hold now.
func (r *Runner) Usage() Usage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Usage{len(r.processes), r.budget.Used(), r.texts.idleBytes(), r.budget.Limit(limits.Owner)}
}

// Kill ends all of a user's programs at once, or everyone's if name is empty. None can escape by a fork or an exec.
func (r *Runner) Kill(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kills++
	for each, u := range r.users {
		if name == "" || name == each {
			u.lastKill = r.kills
		}
	}
	for p := range r.processes {
		p.endIfKilled()
	}
}

// endIfKilled ends p if Kill has named its user since its program was loaded. That may have been before p ran,
// and after its parent had ended, when there was no process for Kill to find. It is called with the Runner locked.
func (p *process) endIfKilled() {
	if p.user.lastKill > p.killsBefore {
		p.end(&kernel.Killed{Note: "kill"})
	}
}

var errNoMemory = ns.ErrNoMemory.With("out of memory: programs have taken their share of it")

// take charges n bytes to the programs' share, and makes room by dropping cached programs if it must.
func (r *Runner) take(rank limits.Rank, n int64) error {
	for !limits.HeapAdmits(limits.User, r.memory) || !r.budget.Take(rank, n) {
		if !r.dropOldestText() {
			return errNoMemory
		}
	}
	return nil
}

// awaitTurn lets everything else that can run go first. Threads do so one at a time,
// so that however many there are, they delay the kernel's own work, and other users' programs, as one would.
func (r *Runner) awaitTurn(th *thread) {
	th.p.wantingTurn.Add(1)
	th.p.user.queue <- struct{}{}
	r.turn <- struct{}{}
	runtime.Gosched()
	<-r.turn
	<-th.p.user.queue
	th.p.wantingTurn.Add(-1)
	r.last.Store(th)
}
