package kernel

// What a task needs in order to run a compiled program, which the kernel itself cannot.

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/ns"
)

// A Loader reads a Plan 9 program for ARM from a file that t has opened.
// The result is run once, in t or a child of t, or else discard is called.
type Loader func(t *Task, f *File) (run Program, discard func(), err error)

// SetLoader lets Exec start compiled programs. It is called before Run.
func (k *Kernel) SetLoader(l Loader) { k.loader = l }

// foreignBinaries are the first bytes of the programs that a user may have built by mistake.
var foreignBinaries = map[string]string{
	"\x7fELF":          "an ELF program",
	"\xcf\xfa\xed\xfe": "a macOS program",
	"\xca\xfe\xba\xbe": "a macOS program",
	"MZ\x90\x00":       "a Windows program",
	"\x00asm":          "a WebAssembly program",
	"\x00\x00\x01\xeb": "a program for 386",
	"\x00\x00\x8a\x97": "a program for amd64",
}

// nativeBinary starts a Plan 9 program for ARM.
const nativeBinary = "\x00\x00\x06\x47"

// isBinary reports whether a file that starts with head is a compiled program, of whatever system.
func isBinary(head string) bool {
	return strings.HasPrefix(head, nativeBinary) || foreignBinaries[head[:min(len(head), len(nativeBinary))]] != ""
}

// loadBinary is load for such a file.
func (t *Task) loadBinary(f *File, head string, args []string) (*image, Program, error) {
	image, err := newImage(f.Name(), args)
	var program Program
	switch foreign := foreignBinaries[head[:len(nativeBinary)]]; {
	case err != nil:
	case t.k.loader == nil:
		err = ns.ErrNotProgram.With("this system runs no compiled programs, only scripts and its own commands")
	case foreign != "":
		err = ns.ErrNotProgram.With("%s cannot run here; build it with: GOOS=plan9 GOARCH=arm go build", foreign)
	default:
		program, image.discard, err = t.k.loader(t, f)
	}
	return image, program, err
}

// threads is what the kernel knows of the threads of a compiled program. They are all one task.
type threads struct {
	mu      sync.Mutex
	ids     []ns.Pid
	running atomic.Pointer[func() bool]
}

// ThreadID returns the number of t's nth thread, where the first is 0 and has t's pid. It is the same for as long as t lasts.
// Such a number is not listed, but stands for t wherever a pid is looked up, unless t was tainted when it first asked.
func (t *Task) ThreadID(n int) ns.Pid {
	if n == 0 {
		return t.pid
	}
	t.threads.mu.Lock()
	defer t.threads.mu.Unlock()
	for len(t.threads.ids) < n {
		t.threads.ids = append(t.threads.ids, t.k.newAlias(t))
	}
	return t.threads.ids[n-1]
}

func (k *Kernel) newAlias(t *Task) ns.Pid {
	k.mu.Lock()
	defer k.mu.Unlock()
	if t.tainted() {
		return k.unusedPid(true)
	}
	pid := k.unusedPid(false)
	k.aliases[pid] = t
	context.AfterFunc(t.ctx, func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		delete(k.aliases, pid)
	})
	return pid
}

// SetRunning has t's state decided by whether running reports true, and not by the calls that it waits in. Nil undoes that.
func (t *Task) SetRunning(running func() bool) { t.threads.running.Store(&running) }

func (t *Task) isWaiting() bool {
	if running := t.threads.running.Load(); running != nil && *running != nil {
		return !(*running)()
	}
	return t.waiting.Load() > 0
}

// ResetNotes undoes Notes, so that a note kills t again. Those that wait are dropped.
func (t *Task) ResetNotes() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.notes = nil
}
