package exec

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
)

// maxThreads is the most in one process. Go has one for each call that blocks.
const maxThreads = 2048

// A thread is what Plan 9 calls a process that shares its memory. Its own goroutine alone uses it, but where noted.
type thread struct {
	regs Registers
	space
	p      *process
	number int    // in its process
	id     ns.Pid // what it takes for its pid

	ended     bool
	lastError string
	// Reads and writes go through one of these. Those that Go needs in order to exit fit the one that takes no more memory.
	smallBuffer [256]byte
	buffer      []byte
	timer       *time.Timer
	handler     uint32    // of notes, or 0
	handling    *handling // while the handler runs
	children    children

	// ctx is that of its calls. It is done when a note has come or the process is ending, and is then replaced.
	ctx context.Context

	// p.mu guards these.
	interrupt context.CancelFunc // ends ctx
	notes     []string
	idle      bool   // it waits for time or a semaphore, so that a note spoils nothing
	semaphore uint32 // the address of the one that it waits for

	woken chan struct{} // has a token when that was released
}

// adopt gives a new thread, which has its registers and memory, a place in p.
func (p *process) adopt(th *thread) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.living == maxThreads {
		return ns.ErrAgain.With("a program has at most %d threads", maxThreads)
	}
	if th.number = slices.Index(p.threads, nil); th.number < 0 {
		th.number, p.threads = len(p.threads), append(p.threads, nil)
		p.ids = append(p.ids, p.t.ThreadID(th.number))
	}
	th.p, th.id, th.woken = p, p.ids[th.number], make(chan struct{}, 1)
	if err := th.setWords(tosPid, uint32(th.id)); err != nil {
		return err
	}
	if err := p.r.take(p.rank, limits.GoroutineCost); err != nil {
		return err
	}
	th.ctx, th.interrupt = context.WithCancel(p.ctx)
	p.threads[th.number] = th
	p.living++
	return nil
}

// run is the life of a thread.
func (th *thread) run() {
	defer th.retire()
	r := th.p.r
	for !th.ended {
		if r.last.Load() != th {
			r.awaitTurn(th)
		}
		if th.ctx.Err() != nil {
			th.attend()
			continue
		}
		switch trap := r.cpu.Run(&th.regs, th.data.mapped, th.stack.mapped); trap.Cause {
		case Call:
			th.call()
		case Interrupt:
			r.awaitTurn(th)
		default:
			th.fault(trap)
		}
	}
}

func (th *thread) retire() {
	p := th.p
	th.stack.release()
	p.r.budget.Give(limits.GoroutineCost + int64(len(th.buffer)))
	p.r.last.CompareAndSwap(th, nil)
	p.mu.Lock()
	th.interrupt()
	p.threads[th.number] = nil
	p.living--
	last := p.living == 0
	p.mu.Unlock()
	if last {
		p.free()
	}
}

// faultNotes are in the words by which Go's runtime knows what to make of them.
var faultNotes = map[Cause]string{
	ReadFault:  "fault read",
	FetchFault: "fault read",
	WriteFault: "fault write",
	Misaligned: "misaligned access",
	Undefined:  "invalid opcode",
}

// fault brings in the memory that the thread has touched, or else tells it of its mistake.
func (th *thread) fault(trap Trap) {
	if trap.Cause == ReadFault || trap.Cause == WriteFault {
		switch err := th.segmentAt(trap.Address).fault(trap.Address, trap.Cause == WriteFault); err {
		case nil:
			return
		case errNoMemory:
			th.p.end(err)
			return
		}
	}
	th.deliver(fmt.Sprintf("sys: trap: %s addr=%#x pc=%#x", faultNotes[trap.Cause], trap.Address, th.regs.PC))
}
