package exec

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const plenty = 256 << 20

func TestAProgramBeginsAsInPlan9(t *testing.T) {
	s := start(t, plenty)
	u := s.run("/tmp/p", kernel.Attr{Args: []string{"p", "", "two"}})
	regs := u.registers()
	want := Registers{PC: entry}
	want.R[regResult], want.R[regSP] = tosStart, regs.R[regSP]
	expect(t, "the registers", regs, want)
	word := func(address uint32) uint32 { return le.Uint32([]byte(u.load(address, 4))) }
	expect(t, "argc", word(regs.R[regSP]), 3)
	expect(t, "argv[2]", u.load(word(regs.R[regSP]+12), 4), "two\x00")
	expect(t, "the end of argv", word(regs.R[regSP]+16), 0)
	expect(t, "the pid in the Tos", word(tosPid), uint32(u.Pid()))
	expect(t, "the data", u.load(dataStart, 9), "initial\x00\x00")
	expect(t, "the end of the code", u.load(entry+63, 2), "\xc0\x00")
	expect(t, "/dev/sysname", u.readFile("#c/sysname"), "kyu")
}

func TestExitStrings(t *testing.T) {
	s := start(t, plenty)
	for message, want := range map[string]string{"": "<nil>", "0": "<nil>", "42": "exit status 42", "interrupt": "killed: interrupt", "no\x1b": "no\ufffd"} {
		u := s.run("/tmp/p", kernel.Attr{})
		u.begin(sysExits, message)
		expect(t, "the status for "+message, fmt.Sprint(u.Wait()), want)
	}
	s.expectAllBack()
}

func TestWhatIsNotAProgramIsRefused(t *testing.T) {
	s := start(t, plenty)
	changed := func(offset int, word string) string {
		return string(slices.Replace(program("data"), offset, offset+4, []byte(word)...))
	}
	for i, c := range [][2]string{
		{"\x7fELF\x01\x01", "an ELF program cannot run here; build it with: GOOS=plan9 GOARCH=arm go build"},
		{"\x00\x00\x8a\x97 and more", "for amd64"},
		{"\x00\x00\x06\x47", "cut short"},
		{string(program("data"))[:99], "cut short"},
		{changed(4, "\xff\xff\xff\xf0"), "cut short"},
		{changed(20, "\x00\x00\x20\x00"), "damaged"},
		{changed(12, "\xff\xff\xff\xf0"), "1024 MiB"},
	} {
		name := "/tmp/" + strconv.Itoa(i)
		s.install(name, "public", []byte(c[0]))
		if _, err := s.init.Exec(name, kernel.Attr{}); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%q: got %v, want %q", c[0], err, c[1])
		}
	}
	if _, err := s.init.Exec("/tmp/p", kernel.Attr{NamespaceFile: "/missing"}); err == nil {
		t.Error("a task started without its namespace")
	}
	s.expectAllBack()
}

func TestFaultsEndAProgramThatHasNoHandler(t *testing.T) {
	s := start(t, plenty)
	for _, address := range []uint32{0, entry, 0x0800_0000, 0x4020_0000, stackTop, stackTop - stackSize - 1} {
		u := s.run("/tmp/p", kernel.Attr{})
		u.refused("invalid address", sysStat, "/tmp", int(address), 200)
		if u.store(address, "x") {
			t.Fatalf("a program wrote to %#x", address)
		}
		expect(t, "the status", u.Wait().Error(), fmt.Sprintf("sys: trap: fault write addr=%#x pc=%#x", address, entry))
	}
	s.expectAllBack()
}

func TestNotesInterruptACallAndReturnToIt(t *testing.T) {
	u := start(t, plenty).run("/tmp/p", kernel.Attr{})
	u.call(sysNotify, entry+8)
	u.call(sysPipe, heap)
	u.do(func(r *Registers, _ ...Map) Trap { r.R[5], r.Floats[63] = 5, 63; return Trap{Cause: Interrupt} })
	u.begin(sysPread, 0, heap, 1, -1, -1)
	testkit.Must(t, u.Post("terminate"))
	in := u.registers()
	expect(t, "the PC", in.PC, entry+8)
	expect(t, "the note", u.load(le.Uint32([]byte(u.load(in.R[regSP]+8, 4))), 10), "interrupt\x00")
	u.store(in.R[0]+4*uregPC, string(le.AppendUint32(nil, entry+4)))
	u.do(func(r *Registers, _ ...Map) Trap { r.R[5], r.Floats[63] = 0, 0; return Trap{Cause: Interrupt} })
	u.begin(sysNoted, 0)
	out := u.registers()
	expect(t, "R0, R5, D31 and the PC", [...]uint32{out.R[0], out.R[5], out.Floats[63], out.PC}, [...]uint32{1<<32 - 1, 5, 63, entry + 4})
	u.refused("outside a handler", sysNoted, 0)
	u.refused("system call 34 is not supported", 34)
	u.refused("not supported", sysRfork, newProcess|shareMemory)
}

func TestThreadsShareDataButNotStacks(t *testing.T) {
	s := start(t, plenty)
	first := s.run("/tmp/p", kernel.Attr{})
	const onStack = stackTop - 3*blockSize
	first.store(onStack, "old")
	second, id := first.rfork(asThread)
	expect(t, "the new thread's result", second.result(), 0)
	expect(t, "its pid", strings.TrimSpace(second.readFile("#c/pid")), strconv.Itoa(id))
	second.store(onStack, "new")
	second.store(heap, "both")
	expect(t, "the first's stack", first.load(onStack, 3), "old")
	expect(t, "its data", first.load(heap, 4), "both")

	expect(t, "a wait that runs out", first.call(sysTsemacquire, heap+8, 1), 0)
	second.begin(sysSemacquire, heap+8, 1)
	first.call(sysSemrelease, heap+8, 2)
	expect(t, "a wait that is ended", second.result(), 1)
	expect(t, "what is left", first.load(heap+8, 4), "\x01\x00\x00\x00")

	second.begin(sysSleep, 1<<30)
	byThread, err := s.init.Proc(ns.Pid(id))
	testkit.Must(t, err)
	testkit.Must(t, byThread.Kill())
	expect(t, "the status", first.Wait().Error(), "killed: kill")
	s.expectAllBack()
}

func TestForkCopiesOnWrite(t *testing.T) {
	s := start(t, plenty)
	parent := s.run("/tmp/p", kernel.Attr{})
	parent.store(heap, strings.Repeat("p", 40*blockSize))
	before := s.Usage().Bytes
	child, pid := parent.rfork(asProcess)
	if grown := s.Usage().Bytes - before; grown > 10*blockSize {
		t.Errorf("a fork took %d bytes", grown)
	}
	parent.store(heap, "P")
	child.store(heap+blockSize, "C")
	child.call(sysPread, child.call(sysOpen, "/tmp/p", 0), heap+2*blockSize, 1, 3, 0)
	seen := func(u *puppet) string {
		return u.load(heap, 1) + u.load(heap+blockSize, 1) + u.load(heap+2*blockSize, 1)
	}
	expect(t, "the parent's memory", seen(parent), "Ppp")
	expect(t, "the child's", seen(child), "pCG")
	child.begin(sysExits, "it's")
	if got := parent.load(heap, parent.call(sysAwait, heap, 100)); !strings.HasSuffix(got, fmt.Sprintf(" 'p %d: it''s'", pid)) {
		t.Errorf("await gave %q", got)
	}
	parent.refused("no living children", sysAwait, heap, 100)

	parent.rfork(asProcess)
	testkit.Must(t, parent.Kill())
	s.expectAllBack() // so the child has gone too

	parent = s.run("/tmp/p", kernel.Attr{})
	parent.rfork(asProcess)
	testkit.Must(t, parent.Post("interrupt"))
	s.expectAllBack()
}

// A server that hands its work to a child and ends, again and again, must not fill the heap with its ancestors.
func TestAChildDoesNotKeepItsAncestors(t *testing.T) {
	s := start(t, plenty)
	parent := s.run("/tmp/p", kernel.Attr{})
	var ancestor weak.Pointer[process]
	s.mu.Lock()
	for p := range s.processes {
		ancestor = weak.Make(p)
	}
	s.mu.Unlock()
	expect(t, "the first process is known", ancestor.Value() != nil, true)

	parent.rfork(asProcess | noWait)
	parent.begin(sysExits, 0)
	testkit.Must(t, parent.Wait())
	s.cpu.forget(parent)
	for deadline := time.Now().Add(time.Minute); ancestor.Value() != nil; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("a process that has ended is still in memory")
		}
	}
	expect(t, "the processes that live on", s.Usage().Processes, 1)
}

func TestKillFindsAProcessThatHasYetToRun(t *testing.T) {
	for name, handOver := range map[string]func(*puppet){
		"fork": func(u *puppet) {
			u.call(sysRfork, asProcess|noWait)
			u.begin(sysExits, 0)
		},
		"exec": func(u *puppet) { u.begin(sysExec, "/tmp/p", heap) },
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, plenty)
			u := s.run("/tmp/p", kernel.Attr{})
			s.cpu.starting.Lock()
			handOver(u)
			for s.Usage().Processes > 0 {
				time.Sleep(time.Millisecond)
			}
			s.Kill(s.init.User())
			s.cpu.starting.Unlock()
			s.expectAllBack()

			later := s.run("/tmp/p", kernel.Attr{})
			s.Kill("another")
			later.call(sysSleep, 0)
			expect(t, "a later program has ended", later.HasEnded(), false)
		})
	}
}

func TestExecOfABuiltInCommand(t *testing.T) {
	s := start(t, plenty)
	u := s.run("/tmp/p", kernel.Attr{})
	u.call(sysPwrite, u.call(sysCreate, "/env/x", 1, 0o666), "value", 6, -1, -1)
	u.call(sysDup, u.call(sysOpen, "/tmp/p", closeOnExec), 3)
	other, _ := u.rfork(asThread)
	other.store(heap, string(le.AppendUint32(nil, heap+8))+"\x00\x00\x00\x00name")
	other.refused("does not exist", sysExec, "args", heap)
	other.begin(sysExec, "/bin/args", heap)
	expect(t, "the arguments, the variable, and whether 3 is open", u.Wait().Error(), `["name"] "value" false`)
	s.expectAllBack()
}

func TestMemoryIsLimitedAndComesBackClean(t *testing.T) {
	s := start(t, 8<<20)
	hog := s.run("/tmp/p", kernel.Attr{})
	hog.refused("1024 MiB", sysBrk, dataLimit)
	hog.call(sysBrk, 64<<20)
	address := uint32(heap)
	for ; hog.store(address, "stale"); address += blockSize {
	}
	if err := hog.Wait(); !errors.Is(err, ns.ErrNoMemory) || address < 3<<20 || address > 4<<20 {
		t.Errorf("a program with a share of 4 MiB ended at %#x with %v", address, err)
	}
	s.expectAllBack()

	u := s.run("/tmp/p", kernel.Attr{})
	expect(t, "what is not zero in new memory", strings.Trim(u.load(heap, 20*blockSize), "\x00"), "")
	for threads := 0; ; threads++ {
		if _, complaint := u.try(sysRfork, asThread); complaint != "" || threads == 100 {
			expect(t, "the refusal", complaint, errNoMemory.Error())
			break
		}
	}
	s.Kill("")
	s.expectAllBack()
}

func TestTextIsSharedUntilItsFileChanges(t *testing.T) {
	s := start(t, plenty)
	for range 2 {
		u := s.run("/tmp/p", kernel.Attr{})
		expect(t, "the data", u.load(dataStart, 7), "initial")
		u.store(dataStart, "changed")
	}
	expect(t, "the texts", len(s.texts.texts), 1)
	testkit.Must(t, s.init.WriteFile("/tmp/p", program("INITIAL")))
	expect(t, "the new data", s.run("/tmp/p", kernel.Attr{}).load(dataStart, 7), "INITIAL")
}

func TestSecretProgramsAreForgotten(t *testing.T) {
	s := start(t, plenty)
	s.install("/tmp/idle", "alice", program("key"))
	s.install("/tmp/busy", "alice", program("key"))
	for _, name := range []string{"/tmp/p", "/tmp/idle"} {
		s.run(name, kernel.Attr{}).begin(sysExits, 0)
	}
	s.expectAllBack()
	busy := s.run("/tmp/busy", kernel.Attr{})
	texts := slices.Clone(s.texts.texts)
	s.ForgetSecrets()
	expect(t, "the texts", len(s.texts.texts), 1)
	expect(t, "the idle one", string(texts[1].data[0][:3]), "\x00\x00\x00")
	expect(t, "the running one", busy.load(dataStart, 3), "key")
	busy.begin(sysExits, 0)
	s.expectAllBack()
	expect(t, "that one at its end", string(texts[2].data[0][:3]), "\x00\x00\x00")
}
