package exec

// New threads, processes and programs, and waiting for them.

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// The flags of rfork.
const (
	copyNamespace  = 1 << 0  // RFNAMEG
	copyEnv        = 1 << 1  // RFENVG
	copyFDs        = 1 << 2  // RFFDG
	newNoteGroup   = 1 << 3  // RFNOTEG
	newProcess     = 1 << 4  // RFPROC
	shareMemory    = 1 << 5  // RFMEM
	noWait         = 1 << 6  // RFNOWAIT
	emptyNamespace = 1 << 10 // RFCNAMEG
	emptyEnv       = 1 << 11 // RFCENVG
	emptyFDs       = 1 << 12 // RFCFDG
	newRendezvous  = 1 << 13 // RFREND
	noAttach       = 1 << 14 // RFNOMNT
)

func (th *thread) rfork(a arguments) (int, error) {
	const forChild = copyNamespace | copyEnv | copyFDs | newProcess | noWait | emptyNamespace | emptyEnv | emptyFDs | noAttach
	switch flags := a[0] &^ (newNoteGroup | newRendezvous); { // there are no such groups, so a new one is no change
	case flags == newProcess|shareMemory|noWait:
		return th.startThread()
	case flags&^forChild == 0 && flags&newProcess != 0 && flags&(copyFDs|emptyFDs) != 0:
		return th.fork(flags)
	case flags == emptyEnv:
		for _, variable := range th.p.t.Environ() {
			name, _, _ := strings.Cut(variable, "=")
			if err := th.p.t.Unsetenv(name); err != nil {
				return 0, err
			}
		}
		return 0, nil
	case flags == 0:
		return 0, nil
	}
	return 0, ns.ErrUnsupported.With("rfork with the flags %#x is not supported: a thread shares all, and a process has its own descriptors", a[0])
}

// twin returns a thread that goes on from the same call, with 0 for its result and a copy of the stack.
func (th *thread) twin() (*thread, error) {
	stack, err := th.stack.fork(th.stack.start, th.regs.R[regSP])
	twin := &thread{regs: th.regs, space: space{th.text, th.data, stack}, handler: th.handler}
	twin.regs.R[regResult] = 0
	return twin, err
}

func (th *thread) startThread() (int, error) {
	twin, err := th.twin()
	if err != nil {
		return 0, err
	}
	if err := th.p.adopt(twin); err != nil {
		twin.stack.release()
		return 0, err
	}
	th.p.t.Go(twin.run)
	return int(twin.id), nil
}

func inherit(flags, copied, empty uint32) kernel.Inherit {
	switch {
	case flags&empty != 0:
		return kernel.Empty
	case flags&copied != 0:
		return kernel.Copy
	}
	return kernel.Share
}

func (th *thread) fork(flags uint32) (int, error) {
	p := th.p
	if flags&noWait == 0 && th.children.count == limits.MaxExits {
		return 0, ns.ErrAgain.With("a thread has at most %d children that it has not waited for", limits.MaxExits)
	}
	// The memory is copied before the child is given a label, which therefore covers whatever another thread has read into it.
	first, err := th.twin()
	if err != nil {
		return 0, err
	}
	if first.data, err = th.data.fork(0, th.regs.R[regSP]); err != nil {
		first.stack.release()
		return 0, err
	}
	p.r.texts.share(p.text)
	c := &child{parent: p.ctx, born: time.Now()}
	c.exe.Store(new(p.exe)) // a pointer into p would keep p, and through it every ancestor
	heir := &process{exe: p.exe, asChild: c, killsBefore: p.killsBefore}
	p.mu.Lock()
	heir.brk, heir.openings = p.brk, p.copyOpenings(flags&emptyFDs == 0)
	p.mu.Unlock()
	program := func(t *kernel.Task) error {
		heir.t = t
		return p.r.run(heir, first)
	}
	attr := kernel.Attr{
		Args: p.t.Args(), NoAttach: flags&noAttach != 0, FDs: inherit(flags, copyFDs, emptyFDs),
		Namespace: inherit(flags, copyNamespace, emptyNamespace), Env: inherit(flags, copyEnv, emptyEnv),
	}
	if c.Proc, err = p.t.Spawn(attr, program); errors.Is(err, ns.ErrPermission) {
		// Those who share them already must not see a tainted task add another, so it gets copies.
		attr.Namespace, attr.Env = inherit(flags|copyNamespace, copyNamespace, emptyNamespace), inherit(flags|copyEnv, copyEnv, emptyEnv)
		c.Proc, err = p.t.Spawn(attr, program)
	}
	if err != nil {
		first.discard(p.r)
		return 0, err
	}
	if flags&noWait == 0 {
		th.watch(c)
	}
	return int(c.Pid()), nil
}

// A child is a process as the thread that forked it knows it.
type child struct {
	*kernel.Proc
	parent context.Context
	born   time.Time
	exe    atomic.Pointer[string] // which has the child's label, as its status does
}

// children are those of one thread. Go waits for each in the thread that forked it, and would lose any other's.
type children struct {
	count int
	ended chan *child
}

func (th *thread) watch(c *child) {
	if th.children.ended == nil {
		th.children.ended = make(chan *child, limits.MaxExits)
	}
	th.children.count++
	p, ended := th.p, th.children.ended
	p.t.Go(func() {
		select {
		case <-c.Done():
			ended <- c
		case <-p.ctx.Done():
		}
	})
}

// await gives the pid, the times and the exit string of a child that has ended. Only the time of its life is known.
func (th *thread) await(a arguments) (int, error) {
	if th.children.count == 0 {
		return 0, ns.ErrNoChild
	}
	select {
	case <-th.ctx.Done():
		return 0, ns.ErrInterrupted
	case c := <-th.children.ended:
		th.children.count--
		message := ""
		if status := exitString(c.Wait()); status != "" {
			message = fmt.Sprintf("%s %d: %s", path.Base(*c.exe.Load()), c.Pid(), status)
		}
		message = strings.ReplaceAll(message, "'", "''")
		return th.setString(a[0], a[1], fmt.Sprintf("%d 0 0 %d '%s'", c.Pid(), time.Since(c.born).Milliseconds(), message))
	}
}

// exitString undoes statusFor.
func exitString(status error) string {
	if status == nil || status == kernel.ExitCode(0) {
		return ""
	}
	if code, ok := status.(kernel.ExitCode); ok {
		return strconv.Itoa(int(code))
	}
	return status.Error()
}

// exec has the task go on with another program, which may also be a script or a built-in command.
func (th *thread) exec(name string, a arguments) (int, error) {
	args, err := th.stringsAt(a[1])
	if err != nil {
		return 0, err
	}
	if !strings.Contains(name, "/") {
		name = "./" + name // or it would be sought in /bin
	}
	p := th.p
	if !p.replacing.CompareAndSwap(false, true) {
		return 0, ns.ErrBusy.With("another thread is starting a program")
	}
	program, err := p.t.Become(name, args)
	if err != nil {
		p.replacing.Store(false)
		return 0, err
	}
	if p.asChild != nil {
		p.asChild.exe.Store(&name)
	}
	p.successor = program
	p.end(errReplaced)
	return 0, nil
}

var errLongArguments = ns.ErrTooBig.With("arguments are longer than %d bytes", limits.MaxArgs)

// stringsAt returns the strings in a list of pointers that ends with 0.
func (m space) stringsAt(address uint32) (list []string, _ error) {
	for room := limits.MaxArgs; ; address += 4 {
		pointer, err := m.word(address)
		if pointer == 0 || err != nil {
			return list, err
		}
		s, err := m.stringAt(pointer, room, errLongArguments)
		if err != nil {
			return nil, err
		}
		list, room = append(list, s), room-len(s)-limits.EntryCost
	}
}

// tidyForSuccessor leaves the task as the next program expects it.
func (p *process) tidyForSuccessor() {
	p.t.ResetNotes()
	for fd, o := range p.openings {
		if f, err := p.t.File(fd); err == nil && o.closeOnExec {
			f.Close()
		}
	}
	for _, variable := range p.t.Environ() { // Go ends each value with a NUL, which only Plan 9's programs expect
		name, value, _ := strings.Cut(variable, "=")
		if value, ended := strings.CutSuffix(value, "\x00"); ended {
			p.t.Setenv(name, value)
		}
	}
}
