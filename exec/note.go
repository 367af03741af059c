package exec

// Notes, as notify(2) in Plan 9's manual has them.

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A handler is given a Ureg, which has R0 to R14, the kind of trap, the status and the PC.
const (
	uregStatus = 16
	uregPC     = 17
	uregWords  = 18
)

// handling is what is kept while a thread's handler runs.
type handling struct {
	note        string
	ureg        uint32 // its address
	interrupted Registers
}

// hearNotes passes the task's notes to its threads until the process ends.
func (p *process) hearNotes() {
	p.t.ResetNotes() // a shell that has become this program may still be listening
	notes := p.t.Notes()
	p.t.Go(func() {
		for {
			select {
			case note := <-notes:
				if note == "terminate" {
					note = "interrupt" // which is what Go means by SIGTERM
				}
				p.post(0, note)
			case <-p.ctx.Done():
				return
			}
		}
	})
}

// post gives a note to the thread that has the number id. With 0 it prefers one that is idle,
// since Go does not repeat a call that a note has interrupted.
func (p *process) post(id ns.Pid, note string) error {
	if note == "kill" {
		p.end(&kernel.Killed{Note: note})
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.threads, func(th *thread) bool { return th != nil && (th.id == id || id == 0 && th.idle) })
	if id == 0 {
		i = max(i, 0)
	}
	if i < 0 || p.threads[i] == nil {
		return ns.ErrNoTask
	}
	th := p.threads[i]
	if len(th.notes) == limits.MaxNotes {
		return ns.ErrAgain.With("note not posted: %d are waiting", limits.MaxNotes)
	}
	th.notes = append(th.notes, note)
	th.interrupt()
	return nil
}

// attend acts on whatever has ended th.ctx.
func (th *thread) attend() {
	p := th.p
	if p.ctx.Err() != nil {
		th.ended = true
		return
	}
	p.mu.Lock()
	th.ctx, th.interrupt = context.WithCancel(p.ctx)
	note := ""
	if len(th.notes) > 0 && th.handling == nil {
		note, th.notes = th.notes[0], th.notes[1:]
	}
	p.mu.Unlock()
	if note != "" {
		th.deliver(note)
	}
}

// deliver has the thread call its handler, with a Ureg and the note on its stack. If it cannot, the process ends.
func (th *thread) deliver(note string) {
	regs := &th.regs
	ureg := (regs.R[regSP] - 4*uregWords) &^ 3
	noteAt := ureg - (maxError + 1)
	sp := noteAt - 3*4
	if th.handler == 0 || th.handling != nil {
		th.dieOf(note)
		return
	}
	_, err := th.setString(noteAt, maxError+1, note)
	if errors.Join(err, th.setWords(ureg, append(regs.R[:], 0, regs.Status, regs.PC)...), th.setWords(sp, 0, ureg, noteAt)) != nil {
		th.dieOf(note)
		return
	}
	th.handling = &handling{note, ureg, *regs}
	regs.R[regResult], regs.R[regSP], regs.PC, regs.Status = ureg, sp, th.handler, 0
}

// dieOf ends the process for a note that it does not handle.
func (th *thread) dieOf(note string) {
	if strings.HasPrefix(note, "sys: ") {
		th.p.end(statusFor(note))
	} else {
		th.p.end(&kernel.Killed{Note: note})
	}
}

func (th *thread) notify(a arguments) (int, error) {
	th.handler = a[0]
	return 0, nil
}

// noted ends a handler. With 0 the thread goes on from its Ureg, which the handler may have changed.
func (th *thread) noted(a arguments) (int, error) {
	h := th.handling
	if h == nil {
		return 0, ns.ErrInvalid.With("noted was called outside a handler")
	}
	var ureg [4 * uregWords]byte
	if a[0] != 0 || th.read(h.ureg, ureg[:]) != nil {
		th.dieOf(h.note)
		return 0, nil
	}
	th.regs, th.handling = h.interrupted, nil
	for i := range th.regs.R {
		th.regs.R[i] = le.Uint32(ureg[4*i:])
	}
	th.regs.Status, th.regs.PC = le.Uint32(ureg[4*uregStatus:]), le.Uint32(ureg[4*uregPC:])
	th.p.mu.Lock()
	defer th.p.mu.Unlock()
	if len(th.notes) > 0 {
		th.interrupt()
	}
	return int(th.regs.R[regResult]), nil
}
