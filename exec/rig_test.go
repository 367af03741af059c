package exec

// A processor that is made of Go: the test says what each thread does next, and it reaches memory through the maps as hardware would.

import (
	"bytes"
	"encoding/binary"
	"io/fs"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/cons"
	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/sh"
)

type page struct {
	memory []byte
	access Access
}

type fakeMap struct {
	pages sync.Map
	cpu   *fakeProcessor
}

func (m *fakeMap) Set(address uint32, memory []byte, access Access) {
	if address%PageSize != 0 || len(memory)%PageSize != 0 || address < textStart || address >= dataLimit && address < stackTop-stackSize {
		panic("a bad mapping")
	}
	if access == Executable {
		m.cpu.starting.Lock()
		defer m.cpu.starting.Unlock()
	}
	for ; len(memory) > 0; address, memory = address+PageSize, memory[PageSize:] {
		m.pages.Store(address, page{memory[:PageSize], access})
	}
}

// A step is what a thread does between two traps.
type step func(r *Registers, maps ...Map) Trap

type fakeProcessor struct {
	born    chan chan step // gives each new thread's channel
	threads sync.Map
	always  step // if set, every thread does this

	starting sync.Mutex // while a test holds it, a new process waits just before it would run
}

func (p *fakeProcessor) NewMap() Map      { return &fakeMap{cpu: p} }
func (*fakeProcessor) PrepareCode([]byte) {}

func (p *fakeProcessor) Run(r *Registers, shared, stack Map) Trap {
	if p.always != nil {
		return p.always(r, shared, stack)
	}
	steps, known := p.threads.LoadOrStore(r, make(chan step))
	if !known {
		p.born <- steps.(chan step)
	}
	select {
	case next := <-steps.(chan step):
		return next(r, shared, stack)
	case <-time.After(2 * time.Millisecond):
		return Trap{Cause: Interrupt}
	}
}

// forget lets go of the registers of a thread that has ended.
func (p *fakeProcessor) forget(u *puppet) {
	for registers, steps := range p.threads.Range {
		if steps == u.steps {
			p.threads.Delete(registers)
		}
	}
}

// touch copies to or from a thread's memory, or returns the fault that stops it.
func touch(maps []Map, address uint32, p []byte, write bool) (fault Trap, ok bool) {
	for len(p) > 0 {
		var at page
		for _, m := range maps {
			if found, ok := m.(*fakeMap).pages.Load(address &^ (PageSize - 1)); ok {
				at = found.(page)
			}
		}
		var n int
		switch {
		case write && at.access != Writable:
			return Trap{WriteFault, address}, false
		case at.memory == nil:
			return Trap{ReadFault, address}, false
		case write:
			n = copy(at.memory[address%PageSize:], p)
		default:
			n = copy(p, at.memory[address%PageSize:])
		}
		address, p = address+uint32(n), p[n:]
	}
	return Trap{Cause: Interrupt}, true
}

// The program of most tests has a page of code, a little data, and then zeros.
const (
	entry     = textStart + headerSize
	dataStart = textStart + PageSize
	heap      = dataStart + 4*blockSize
	scratch   = dataStart + 0x20000 // where a thread keeps the arguments of its calls
)

func program(data string) []byte {
	var file bytes.Buffer
	binary.Write(&file, binary.BigEndian, header{Magic: 0x647, Code: 64, Data: uint32(len(data)), Zeros: 1 << 20, Entry: entry})
	file.Write(bytes.Repeat([]byte{0xc0}, 64))
	file.WriteString(data)
	return file.Bytes()
}

type system struct {
	testing.TB
	*Runner
	cpu  *fakeProcessor
	init *kernel.Task
}

// start returns a system that has the program /tmp/p, alice's secret in /tmp/secret, the shell and the command "args".
func start(t testing.TB, memory int64) *system {
	args := func(t *kernel.Task) error {
		_, open := t.File(3)
		value, _ := t.Getenv("x")
		return ns.ErrInvalid.With("%q %q %t", t.Args(), value, open == nil)
	}
	programs := sh.Programs()
	programs["args"] = args
	k, init := rig.Start(t, rig.Config{Devices: []ns.Device{ram.New(64<<20, time.Now)}, Programs: programs})
	cpu := &fakeProcessor{born: make(chan chan step, 4096)}
	s := &system{t, New(cpu, 1<<40), cpu, init}
	s.budget = New(cpu, memory).budget // the heap is that of all the tests, so only the share is small
	k.SetLoader(s.Load)
	testkit.Must(t, k.AddDevice(cons.New(k, cons.Config{Sysname: "kyu"})))
	testkit.Must(t, init.Bind("#c", "/dev", ns.Replace))
	s.install("/tmp/p", "public", program("initial"))
	s.install("/tmp/secret", "alice", []byte("the secret"))
	return s
}

func (s *system) install(name, l string, contents []byte) {
	s.Helper()
	testkit.Must(s, s.init.MakeLabeled(name, fs.FileMode(0o755), label.MustParse(l)))
	testkit.Must(s, s.init.WriteFile(name, contents))
}

// confined is how a task is started that may read alice's secrets and not release them.
func confined() kernel.Attr {
	return kernel.Attr{Priv: ns.None, Principals: new(label.Principals), Clearance: new(label.MustParse("read=alice"))}
}

// expectAllBack waits until nothing is charged but the cache.
func (s *system) expectAllBack() {
	s.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		if u := s.Usage(); u.Processes == 0 && u.Bytes == u.Cached {
			return
		} else if time.Now().After(deadline) {
			s.Fatalf("programs still hold %+v", u)
		}
	}
}

// A puppet is a thread that does what the test tells it.
type puppet struct {
	*system
	*kernel.Proc // of the first process
	steps        chan step
}

func (s *system) run(name string, attr kernel.Attr) *puppet {
	s.Helper()
	p, err := s.init.Exec(name, attr)
	testkit.Must(s, err)
	return (&puppet{system: s, Proc: p}).next()
}

// next returns the thread that has just been made.
func (u *puppet) next() *puppet {
	u.Helper()
	return &puppet{u.system, u.Proc, testkit.Receive(u, u.cpu.born)}
}

// do has the thread take a step, and reports whether its first process lived to.
func (u *puppet) do(next step) bool {
	u.Helper()
	taken := make(chan struct{})
	select {
	case u.steps <- func(r *Registers, maps ...Map) Trap { defer close(taken); return next(r, maps...) }:
		<-taken
		return true
	case <-u.Done():
		return false
	case <-time.After(time.Minute):
		u.Fatal("the thread does not run")
		return false
	}
}

func (u *puppet) registers() (regs Registers) {
	u.Helper()
	u.do(func(r *Registers, _ ...Map) Trap { regs = *r; return Trap{Cause: Interrupt} })
	return regs
}

// access reads or writes memory, and reports whether it could: an address that faults twice is one that the kernel has refused.
func (u *puppet) access(address uint32, p []byte, write bool) (ok bool) {
	u.Helper()
	for fault, last := (Trap{}), (Trap{Cause: Undefined}); !ok && fault != last; {
		last = fault
		if !u.do(func(_ *Registers, maps ...Map) Trap { fault, ok = touch(maps, address, p, write); return fault }) {
			break
		}
	}
	return ok
}

func (u *puppet) store(address uint32, text string) bool {
	return u.access(address, []byte(text), true)
}

func (u *puppet) load(address uint32, n int) string {
	p := make([]byte, max(n, 0))
	u.access(address, p, false)
	return string(p)
}

// The numbers of the calls.
const (
	sysBind, sysChdir, sysClose, sysDup, sysExec, sysExits, sysOpen, sysSleep = 2, 3, 4, 5, 7, 8, 14, 17
	sysRfork, sysPipe, sysCreate, sysBrk, sysRemove, sysNotify, sysNoted      = 19, 21, 22, 24, 25, 28, 29
	sysSemacquire, sysSemrelease, sysErrstr, sysStat, sysAwait                = 37, 38, 41, 42, 47
	sysPread, sysPwrite, sysTsemacquire                                       = 50, 51, 52
)

// begin makes a call, whose arguments are numbers or strings, and does not wait for it.
func (u *puppet) begin(number uint32, args ...any) {
	u.Helper()
	var words []byte
	sp := u.registers().R[regSP]
	for i, arg := range args {
		switch arg := arg.(type) {
		case string:
			at := sp - uint32(i+1)*256
			u.store(at, arg+"\x00")
			words = le.AppendUint32(words, at)
		case int:
			words = le.AppendUint32(words, uint32(arg))
		}
	}
	u.access(sp+4, words, true)
	u.do(func(r *Registers, _ ...Map) Trap { r.R[regResult] = number; return Trap{Cause: Call} })
}

func (u *puppet) result() int { return int(int32(u.registers().R[regResult])) }

// try makes a call, and returns its result and its error.
func (u *puppet) try(number uint32, args ...any) (result int, complaint string) {
	u.Helper()
	u.begin(number, args...)
	if result = u.result(); result == -1 {
		u.begin(sysErrstr, scratch, 128)
		said, _, _ := bytes.Cut([]byte(u.load(scratch, 128)), []byte{0})
		complaint = string(said)
	}
	return result, complaint
}

func (u *puppet) call(number uint32, args ...any) int {
	u.Helper()
	result, complaint := u.try(number, args...)
	if result == -1 {
		u.Fatalf("call %d%v: %s", number, args, complaint)
	}
	return result
}

func (u *puppet) refused(want string, number uint32, args ...any) {
	u.Helper()
	if _, complaint := u.try(number, args...); !bytes.Contains([]byte(complaint), []byte(want)) {
		u.Errorf("call %d%v: got the error %q, want %q", number, args, complaint, want)
	}
}

func (u *puppet) readFile(name string) string {
	u.Helper()
	fd := u.call(sysOpen, name, 0)
	defer u.call(sysClose, fd)
	return u.load(scratch, u.call(sysPread, fd, scratch, 1000, -1, -1))
}

const (
	asThread  = newProcess | shareMemory | noWait
	asProcess = newProcess | copyFDs
)

func (u *puppet) rfork(flags int) (child *puppet, pid int) {
	u.Helper()
	pid = u.call(sysRfork, flags)
	return u.next(), pid
}

func expect[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}
