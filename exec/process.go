package exec

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/limits"
	printable "github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/leak"
)

// processCost is charged for a task and the goroutine that hears its notes.
const processCost = 2 * limits.GoroutineCost

// The top of each stack is a Tos, as Plan 9 calls it, of which Go reads only the thread's number.
const (
	tosStart = stackTop - 72
	tosPid   = tosStart + 48
)

// A process is a program that runs in a task.
type process struct {
	r    *Runner
	t    *kernel.Task
	rank limits.Rank
	exe  string
	text *text
	data *segment
	// asChild is where the process that forked this one looks for its name, or nil.
	asChild *child
	// killsBefore is the Runner's count of kills when the program was loaded, which a fork does not change.
	killsBefore int

	ctx         context.Context // is done, with the exit status as its cause, when the process has begun to end
	end         context.CancelCauseFunc
	gone        chan struct{} // is closed when the last thread has ended, and the memory is free
	user        *user
	wantingTurn atomic.Int32
	replacing   atomic.Bool
	successor   kernel.Program // set by the thread that has set replacing

	guard     *leak.Guard
	readInput sync.Once   // tells the guard
	cleared   atomic.Bool // the standard output may be given secrets

	mu       sync.Mutex
	threads  []*thread // by number; nil where one has ended
	ids      []ns.Pid  // by number, of all that there have been
	living   int
	brk      uint32
	sleepers []*thread // those that wait for a semaphore, longest first
	openings map[int]*opening
}

// The causes that end a process which has no complaint.
var (
	errSuccess  = errors.New("success")
	errReplaced = errors.New("replaced by another program")
)

// start runs a text as the process p in t, and takes over one use of the text.
func (r *Runner) start(p *process, t *kernel.Task, x *text) error {
	rank := limits.RankOf(t)
	data, err := r.newSegment(rank, 0, x.dataStart(), x.Data+x.Zeros, x.data)
	stack, noStack := r.newSegment(rank, stackTop-stackSize, stackTop-stackSize, stackSize, nil)
	first := &thread{space: space{x, data, stack}}
	// To run a program is to read it, and the task that loaded it may not be this one.
	if err = cmp.Or(t.Raise(x.label), err, noStack); err == nil {
		err = first.setArguments(t.Args())
	}
	if err != nil {
		first.discard(r)
		return err
	}
	for _, v := range [...]struct{ name, value string }{{"path", "/bin"}, {"home", "/home"}} {
		if _, isSet := t.Getenv(v.name); !isSet {
			t.Setenv(v.name, v.value) // if there is no room, the program does without
		}
	}
	p.t, p.brk, p.openings = t, x.dataStart()+x.Data+x.Zeros, map[int]*opening{}
	return r.run(p, first)
}

// setArguments readies the first thread as Plan 9 does: SP points to the count, which the pointers follow, and R0 to the Tos.
func (th *thread) setArguments(args []string) error {
	var texts []byte
	words := []uint32{uint32(len(args))}
	for _, arg := range args {
		words = append(words, uint32(len(texts)))
		texts = append(append(texts, arg...), 0)
	}
	words = append(words, 0)
	if len(texts)+4*len(words) > stackSize*3/4 {
		return ns.ErrTooBig.With("there are too many arguments for the program's stack")
	}
	textsAt := tosStart - uint32(len(texts))
	for i := range args {
		words[1+i] += textsAt
	}
	sp := (textsAt - 4*uint32(len(words))) &^ 7
	th.regs.R[regResult], th.regs.R[regSP], th.regs.PC = tosStart, sp, th.text.Entry
	if err := th.write(textsAt, texts); err != nil {
		return err
	}
	return th.setWords(sp, words...)
}

// discard frees the memory of a process that will not run.
func (m space) discard(r *Runner) {
	m.stack.release()
	m.data.release()
	r.releaseText(m.text)
}

// run is the life of a process, which takes over the memory of its first thread. It ends when that thread does.
func (r *Runner) run(p *process, first *thread) error {
	t := p.t
	p.r, p.rank, p.text, p.data, p.gone = r, limits.RankOf(t), first.text, first.data, make(chan struct{})
	p.guard = leak.NewGuard(t)
	// This is kept while a successor runs, which bounds both the depth of those and the tasks that a program can make.
	if err := r.take(p.rank, processCost); err != nil {
		first.discard(r)
		return err
	}
	defer r.budget.Give(processCost)
	p.ctx, p.end = context.WithCancelCause(t.Context())
	defer p.end(nil)
	if err := p.adopt(first); err != nil {
		first.discard(r)
		return err
	}
	for i, piece := range p.text.code {
		at := textStart + uint32(i)*pieceSize
		p.data.mapped.Set(at, piece[:min(uint32(len(piece)), p.data.start-at)], Executable)
	}
	r.enlist(p)
	t.SetRunning(func() bool { return p.wantingTurn.Load() > 0 })
	p.hearNotes()
	first.run()
	t.SetRunning(nil)
	return p.finish(context.Cause(p.ctx))
}

// enlist lets Kill find p. If p's parent has just been killed, p ends too.
func (r *Runner) enlist(p *process) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.processes[p] = struct{}{}
	if p.user = r.users[p.t.User()]; p.user == nil {
		p.user = &user{queue: make(chan struct{}, 1)}
		r.users[p.t.User()] = p.user
	}
	p.endIfKilled()
	if p.asChild != nil && fatalNote(context.Cause(p.asChild.parent)) == "kill" {
		p.end(&kernel.Killed{Note: "kill"})
	}
}

// fatalNote returns the note that has ended a process, if any. To run out of memory counts as a kill.
func fatalNote(status error) string {
	if killed, ok := status.(*kernel.Killed); ok {
		return killed.Note
	} else if status == errNoMemory {
		return "kill"
	}
	return ""
}

// finish returns the status of p's task.
func (p *process) finish(status error) error {
	self, err := p.t.Proc(p.t.Pid())
	if err != nil {
		return err
	}
	if note := fatalNote(status); note != "" {
		self.PostDescendants(note) // or a program could outlast its killing by forking
	}
	if !p.replacing.CompareAndSwap(false, true) { // an exec has begun
		<-p.gone
	}
	switch {
	case p.successor != nil:
		if status != errReplaced {
			self.Kill() // it came too late. It must run to let go of what it has loaded, but can now do nothing.
		}
		p.tidyForSuccessor()
		return p.successor(p.t)
	case status == errSuccess:
		return nil
	}
	return status
}

// free is called by the last thread to end.
func (p *process) free() {
	p.data.release()
	p.r.releaseText(p.text)
	p.r.mu.Lock()
	delete(p.r.processes, p)
	p.r.mu.Unlock()
	limits.HeapHasShrunk() // or a successor could be refused for what this one held
	close(p.gone)
}

// exits ends the thread. If it is the first, so does the process.
func (th *thread) exits(a arguments) (int, error) {
	message, err := th.stringAt(a[0], ns.MaxPath, ns.ErrTooBig)
	if err != nil && a[0] != 0 {
		message = "invalid exit string"
	}
	if th.number == 0 {
		th.p.end(statusFor(message[:min(len(message), maxError)]))
	}
	th.ended = true
	return 0, nil
}

// statusFor returns what an exit string means to the rest of the system.
func statusFor(message string) error {
	switch code, err := strconv.Atoi(message); {
	case message == "" || err == nil && code == 0:
		return errSuccess
	case err == nil:
		return kernel.ExitCode(code)
	case message == "interrupt" || message == "hangup":
		return &kernel.Killed{Note: message}
	}
	return errors.New(printable.Printable(message))
}

// brk makes the data reach an address. The memory comes when it is touched.
func (th *thread) brk(a arguments) (int, error) {
	p := th.p
	p.mu.Lock()
	defer p.mu.Unlock()
	switch end := a[0]; {
	case end > dataLimit-blockSize:
		return 0, ns.ErrNoMemory.With("out of memory: a program has at most %d MiB of addresses", dataLimit>>20)
	case end < p.brk:
		return 0, ns.ErrUnsupported.With("giving memory back is not supported")
	}
	err := p.data.grow(0, a[0])
	if err == nil {
		p.brk = a[0]
	}
	return 0, err
}
