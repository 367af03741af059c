// Package kernel runs tasks. A program is a Go function that is given a *Task,
// whose methods are the system calls, and reaches the world through nothing else.
//
// Tasks are goroutines in one address space: namespaces and labels confine
// code that keeps to its task, not hostile code that is linked into the image.
//
// Read task.go first, and then flow.go, which has every label check. The rest falls into five groups:
//
//   - Files. calls.go has the calls that take names. They look up a Fid (fid.go, entry.go, rename.go, attr.go),
//     and to open one gives a File (file.go), which is a descriptor (fd.go) for an openFile (opened.go).
//   - Safe defaults. place.go, signs.go and recall.go choose a new name's label, keeper.go says who may take a name away,
//     and trust.go which links and commands a login goes by.
//   - Namespaces. A view (view.go) evaluates names with package names; mount.go and newns.go change them.
//   - Lives. spawn.go and exec.go start a task, note.go interrupts it, and exit.go ends it.
//     share.go is what tasks have in common, and privilege.go what those without privilege keep.
//   - Other tasks. A Proc (proc.go) is one task's handle on another, for inspect.go and control.go.
package kernel

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Program is the code of a task. What it returns is the task's exit status.
type Program func(t *Task) error

// A Config describes a Kernel.
type Config struct {
	Log io.Writer // gets a copy of each kernel message
	// MaxTasks limits the tasks alive at once, to 16,384 if it is 0. Those without privilege may have half,
	// and the host owner all but a sixteenth, so that logins still start.
	MaxTasks int
	// Memory is the bytes of RAM that the system may use, or 0 for no limit.
	// As the heap nears it, tasks are refused more: first those without privilege.
	Memory int64
}

// A Kernel holds the devices, the programs and the tasks of one system.
// It is for the code that brings the system up and for devices; programs never see it.
type Kernel struct {
	maxTasks *limits.Budget // gives each rank its limit
	memory   int64
	booted   time.Time
	clock    atomic.Pointer[clockSetting] // nil until SetTime
	log      messageLog
	loader   Loader
	surveys  surveys

	births   sync.Mutex   // held while a note goes to a whole family, so that no child slips away
	mu       sync.RWMutex // also guards the family tree of tasks
	devices  map[byte]ns.Device
	programs map[string]Program
	tasks    map[ns.Pid]*Task
	aliases  map[ns.Pid]*Task // the numbers of their threads
	lastPid  ns.Pid
	pids     atomic.Pointer[[]ns.Pid] // those of tasks in order, until one starts or ends
}

// New returns a kernel with no devices and no tasks.
func New(cfg Config) *Kernel {
	return &Kernel{
		maxTasks: limits.NewBudget(limits.Tasks, int64(cmp.Or(cfg.MaxTasks, limits.MaxTasks))),
		booted:   time.Now(),
		log:      messageLog{copy: cfg.Log},
		devices:  map[byte]ns.Device{},
		programs: map[string]Program{},
		memory:   cfg.Memory,
		tasks:    map[ns.Pid]*Task{},
		aliases:  map[ns.Pid]*Task{},
	}
}

// admit is called before a task of the given rank takes more memory to keep.
func (k *Kernel) admit(rank limits.Rank) error {
	if k.memory != 0 && !limits.HeapAdmits(rank, k.memory) {
		return ns.ErrNoMemory.With("out of memory: what is left is kept for tasks with more privilege")
	}
	return nil
}

// AddDevice makes d attachable by its letter.
func (k *Kernel) AddDevice(d ns.Device) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	letter := d.Letter()
	if letter <= ' ' || letter > '~' || letter == adoptedLetter {
		return ns.ErrInvalid.With("device %s: %q cannot be a device's letter", d.Name(), letter)
	}
	if other := k.devices[letter]; other != nil {
		return ns.ErrExist.With("device %s: #%c is already %s", d.Name(), letter, other.Name())
	}
	k.devices[letter] = d
	return nil
}

// Devices returns the devices in the order of their letters.
func (k *Kernel) Devices() []ns.Device {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return slices.SortedFunc(maps.Values(k.devices), func(a, b ns.Device) int { return cmp.Compare(a.Letter(), b.Letter()) })
}

func (k *Kernel) device(letter byte) (ns.Device, error) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if d := k.devices[letter]; d != nil {
		return d, nil
	}
	return nil, ns.ErrNoDevice.With("no device #%c", letter)
}

// AddProgram makes p the program that a file starting with "#!go name" runs.
func (k *Kernel) AddProgram(name string, p Program) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.programs[name] = p
}

// Task returns a living task. A device uses it to act as its caller.
func (k *Kernel) Task(pid ns.Pid) (*Task, error) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if t := cmp.Or(k.tasks[pid], k.aliases[pid]); t != nil {
		return t, nil
	}
	return nil, ns.ErrNoTask
}

// Run runs init as the first task, at privilege Init, speaking for every principal,
// with nothing bound on the root device "#/". It returns init's exit status once every task has ended;
// those that outlive init are killed, as is init when ctx is done.
func (k *Kernel) Run(ctx context.Context, init Program) error {
	t := &Task{k: k, identity: identity{
		user: SystemUser, priv: ns.Init, ceiling: ns.Init, principals: label.Everyone(), clearance: label.Top(),
	}}
	t.image.Store(&image{args: []string{"init"}})
	t.prepare()
	t.env, t.fds = newEnv(t), newFDTable(t)
	if err := t.enterEmptySpace(); err != nil {
		return err
	}
	if err := k.enlist(t, nil); err != nil {
		t.release()
		return err
	}
	defer context.AfterFunc(ctx, func() { t.kill("kill") })()
	t.run(init)
	k.killOrphans()
	return t.status
}

// killOrphans returns when no task is left, not even one that was being spawned meanwhile.
func (k *Kernel) killOrphans() {
	for {
		k.mu.RLock()
		left := slices.Collect(maps.Values(k.tasks))
		k.mu.RUnlock()
		if len(left) == 0 {
			return
		}
		for _, t := range left {
			t.kill("kill")
		}
		for _, t := range left {
			<-t.done
		}
	}
}

// A clockSetting says what the time of day was at a moment of the monotonic clock.
type clockSetting struct{ to, at time.Time }

// Now returns the time of day.
func (k *Kernel) Now() time.Time {
	if set := k.clock.Load(); set != nil {
		return set.to.Add(time.Since(set.at))
	}
	return time.Now().Round(0)
}

// SetTime sets the time of day. Timers are not disturbed.
// From then on the kernel counts by itself, so a change to the machine's own clock is not added to this one.
func (k *Kernel) SetTime(now time.Time) { k.clock.Store(&clockSetting{now.Round(0), time.Now()}) }

// Uptime returns how long ago k was made.
func (k *Kernel) Uptime() time.Duration { return time.Since(k.booted) }

// Logf adds a line to the kernel's messages.
func (k *Kernel) Logf(format string, args ...any) { k.log.add(fmt.Sprintf(format, args...)) }

// Messages returns the newest kernel messages.
func (k *Kernel) Messages() string { return k.log.String() }
