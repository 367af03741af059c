// Package keyring is the device behind /dev/keyring: private keys that can be used and cannot be read.
// Each user sees their own, and each key is a directory of files that use it. docs/guide/keys.md describes it for users.
//
// Read keyring.go first, for the path that every use takes, and then files.go, which is the tree. The rest go by subject:
//
//	ring.go                     one user's keys, in the store and in memory
//	key.go, parse.go            a key, and the forms in which people save one
//	agent.go, age.go, totp.go   the three uses; exchange.go is the kind of file that they share
//	log.go, approval.go         the record of uses, and those that must be approved
//	idle.go                     locking a store that no one is using
package keyring

import (
	"context"
	"sync"
	"time"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// After a computation of more than longWork, the keyring rests for one part in restShare of that time.
// Where nothing is preempted, a queue of RSA signatures would otherwise leave no time for anything else.
const (
	longWork  = 20 * time.Millisecond
	restShare = 8
)

// A Config is what the keyring needs of the system.
type Config struct {
	Kernel      *kernel.Kernel
	Store       *store.Device // nil on a machine without one
	WeakEntropy bool
	// ClockIsSet reports whether someone has said what time it is since the boot.
	ClockIsSet func() bool
	// WhileNoUpdate calls do, unless the next boot is to run another kernel. None is installed meanwhile.
	WhileNoUpdate func(do func() error) error
}

// A Device is the keyring of one boot.
type Device struct {
	ns.Device
	config    Config
	tree      files.Tree
	memory    *limits.Budget
	approvals approvals
	labels    sync.Map // each user's label.Label, by name, since every call needs it
	idle      idleLock

	processor wait.Turn        // is held for each computation, and guards rested
	rested    <-chan time.Time // nil unless a rest has begun

	mu    sync.Mutex
	rings map[string]*ring // by folder
}

// New returns the device. It keeps the idle lock until ctx is done.
func New(ctx context.Context, config Config) *Device {
	d := &Device{
		config: config, memory: limits.NewBudget(limits.Keyring, limits.Keyring.Most),
		processor: wait.NewTurn(), rings: map[string]*ring{},
	}
	d.Device = vtree.NewDevice(settings.KeyringDevice[1], "keyring", vtree.NewRoot(d.root()))
	if config.Store != nil {
		d.tree = config.Store.Tree(settings.KeyringLabel)
		d.idle.open(config.Store)
		config.Store.OnLock(d.forget)
		go d.watchIdle(ctx)
	}
	return d
}

// forget drops every key from memory, and ends the waits for approval.
func (d *Device) forget() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for folder, r := range d.rings {
		r.dropped.Store(true)
		d.rings[folder] = newRing(folder, r.log)
	}
	d.approvals.cancelAll()
	d.idle.locks.Add(1)
}

// A caller is the task on whose behalf a call is made. Each call finds its own,
// so that no open file, bind or working directory lends a task another's keys.
type caller struct {
	*kernel.Task
	d        *Device
	ctx      context.Context
	own      label.Label // of its user; public for a stranger
	holdsAll bool        // it may use and change all that user's keys, as a confined task may not
}

func (d *Device) caller(ctx context.Context, who ns.Caller) (caller, error) {
	t, err := d.config.Kernel.Task(who.Actor)
	if err != nil {
		return caller{}, err
	}
	known, ok := d.labels.Load(t.User())
	if !ok {
		known, _ = label.Parse(t.User())
		d.labels.Store(t.User(), known)
	}
	own := known.(label.Label)
	return caller{t, d, ctx, own, own.Secret() && own.Secrecy().FlowsTo(label.Public(), t.Principals())}, nil
}

var errConfined = ns.ErrPermission.With("permission denied: a confined task has only the keys that \"confine -k\" has granted it")

// use is the one way to a key's secret. It waits for approval if k needs it, and records the use.
// The result of the use may be given out only if it returns nil.
func (c caller) use(k *key, verb, detail string) error {
	if k.needsApproval.Load() {
		if err := c.d.approvals.await(c.ctx, c.User(), k.name+" "+verb+" "+c.login()+detail); err != nil {
			c.record(k.ring, k.name, "refused", " "+verb+detail) // the use fails whether or not this does
			return err
		}
		if now, err := c.key(k.name); err != nil || now != k {
			return ns.ErrStale.With("the key %s was removed, or the store locked, while it waited for approval", k.name)
		}
		detail += " approved"
	}
	return c.record(k.ring, k.name, verb, detail)
}

// compute runs work, which cannot be interrupted, when it is r's turn. Users take turns, however many requests each has.
func (d *Device) compute(ctx context.Context, r *ring, work func() error) error {
	for _, turn := range []wait.Turn{r.computing, d.processor} {
		if err := turn.Take(ctx); err != nil {
			return err
		}
		defer turn.Give()
	}
	if d.rested != nil {
		select {
		case <-d.rested:
			d.rested = nil
		case <-ctx.Done():
			return ns.ErrInterrupted
		}
	}
	yield.IfDue()
	if r.dropped.Load() {
		return ns.ErrLocked
	}
	began := time.Now()
	err := work()
	if took := time.Since(began); took > longWork {
		d.rested = time.After(took / restShare)
	}
	return err
}
