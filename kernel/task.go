package kernel

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Anonymous is the user of whoever has not logged in.
const Anonymous = "none"

// SystemUser is that of init and the servers that it starts.
const SystemUser = "kyu"

// A Task is a running program's handle on the system. Its methods may be called concurrently.
//
// Calls that take no context end when the task is killed.
// A context given to the others should be derived from Context, so that they do too.
type Task struct {
	k *Kernel
	identity
	pid        ns.Pid
	image      atomic.Pointer[image]
	birthLabel label.Label // of its parent when it was spawned, which the fact that it exists carries
	firstLabel label.Label // its own when it began
	started    time.Duration

	ctx     context.Context
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup
	calls   atomic.Uint32
	waiting atomic.Int32                // calls in progress that may block
	current atomic.Pointer[label.Label] // its label
	done    chan struct{}
	status  error // set before done is closed

	family  // guarded by k.mu
	threads threads

	ownView     view                  // for calls that start from a Chan, and not from a name
	space       atomic.Pointer[space] // changes under mu, together with dot
	env         *environment
	fds         *fdTable
	createLabel atomic.Pointer[label.Label]
	refused     atomic.Pointer[refusal]
	vacated     vacated
	recall      recall

	mu       sync.Mutex
	dot      *names.Chan                 // nil once the task has let go of everything
	fids     *Fid                        // the newest of those that are open
	cursors  map[*openFile]*atomic.Int64 // offsets that t may no longer share
	heldBack map[*openFile]struct{}      // closed by t, but not yet for others to see
	notes    chan string
}

// An identity is what a task may do. It never changes.
type identity struct {
	user         string
	priv         ns.Priv
	ceiling      ns.Priv // the most privilege that a file has in its hands; never below priv
	principals   label.Principals
	clearance    label.Label
	noAttach     bool
	grantedNames []string // the # names that it may use all the same, with all below them
	session      *session
	isLogin      bool // it speaks for the user who logged in, as a task that they have confined does not
}

// A session is a login, or one anonymous connection, which has none of these labels.
type session struct {
	private label.Label // only the user reads and writes
	guarded label.Label // only the user writes
	trusted label.Label // only the user and the machine's owner write
}

// prepare gives a new task what it needs before it can make a call or be released.
func (t *Task) prepare() {
	t.ctx, t.cancel = context.WithCancelCause(context.Background())
	t.done = make(chan struct{})
	t.ownView.t = t
	t.started = t.k.Uptime()
	t.current.Store(&label.Label{})
}

// deputy returns a task that runs nothing and has t's present authority, to act for t later.
func (t *Task) deputy() *Task {
	p := &Task{k: t.k, identity: t.identity, pid: t.pid}
	p.ownView.t = p
	p.current.Store(t.current.Load())
	return p
}

// begin starts every system call.
func (t *Task) begin() error {
	t.calls.Add(1)
	yield.IfDue()
	if t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	return nil
}

// Pid returns the task's number.
func (t *Task) Pid() ns.Pid { return t.pid }

// Args returns the task's name and arguments.
func (t *Task) Args() []string { return slices.Clone(t.image.Load().args) }

// IsLogin reports whether the task speaks for a user who has logged in, and so gets the safe defaults.
// One that firmware or confine has given other principals does exactly what it asks.
func (t *Task) IsLogin() bool { return t.isLogin }

// User returns the user that the task runs for.
func (t *Task) User() string { return t.user }

// Priv returns the task's running privilege.
func (t *Task) Priv() ns.Priv { return t.priv }

// Context returns a context that is done when the task is killed or has ended.
func (t *Task) Context() context.Context { return t.ctx }

// Now returns the time of day.
func (t *Task) Now() time.Time { return t.k.Now() }

// Sleep waits for d, or until the task is killed.
func (t *Task) Sleep(d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	select {
	case <-timer.C:
		return t.begin()
	case <-t.ctx.Done():
		return context.Cause(t.ctx)
	}
}

// Go runs f in a goroutine that belongs to the task: a panic in it ends this task alone,
// and the task is not over until f returns, which it should do when Context is done.
func (t *Task) Go(f func()) {
	t.workers.Go(func() {
		defer t.catchPanic()
		f()
	})
}

// Logf adds a line to the kernel's messages, unless the task knows a secret.
func (t *Task) Logf(format string, args ...any) {
	if t.MayWrite(label.Public()) == nil {
		t.k.Logf(format, args...)
	}
}
