//go:build !386 && !arm

package fusefs

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/kyu-os/kyu/ns"
)

// syncPeriod is how often a volume that reconnects makes its changes durable, so that few are in doubt after a power cut.
const syncPeriod = time.Second

// A ledger lists the changes that the machine has acknowledged, but that are not known to be durable.
// If the machine restarts, they may be lost, and programs must be told. It stays empty without Options.Reconnect.
type ledger struct {
	mu       sync.Mutex
	boot     string            // of the latest session
	count    uint64            // of changes so far
	unsynced map[change]uint64 // the count at each one's latest time
	lost     map[string]*loss  // by the name of each file that may have lost changes, and of each directory above
	restarts int               // of the machine, so far
}

// A change is to a file that had, got or lost a name on the machine.
type change struct {
	node *node
	name string
	by   program
}

// device returns the number of the device that holds n. A sync of one file covers its whole device.
func (n *node) device() uint64 { return n.seen.Load().Qid.Path / (ns.MaxQidPath + 1) }

// changed records a change to n that s has acknowledged. It fails if the machine has restarted since then.
func (n *node) changed(ctx context.Context, s *session, name string) error {
	n.volume.changes.Add(1)
	if !n.volume.options.Reconnect || name == "" {
		return nil
	}
	l := &n.volume.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.boot != l.boot {
		return syscall.EIO
	}
	l.count++
	l.unsynced[change{n, name, callerOf(ctx)}] = l.count
	return nil
}

// settle calls sync, and then strikes out the changes to a device that came before it.
func (l *ledger) settle(s *session, device uint64, sync func() error) error {
	l.mu.Lock()
	covered := l.count
	l.mu.Unlock()
	if err := sync(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.unsynced, func(c change, count uint64) bool {
		return s.boot == l.boot && count <= covered && c.node.device() == device
	})
	return nil
}

// resume begins a session. If the machine has restarted, it counts the unsynced changes as lost and returns their files' names.
func (l *ledger) resume(boot string) (lost []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if boot == l.boot {
		return nil
	}
	l.restarts++
	for c := range l.unsynced {
		c.node.losses.Add(1)
		l.noteLoss(c)
	}
	lost = namesOf(l.unsynced)
	l.boot, l.unsynced = boot, map[change]uint64{}
	return lost
}

// names returns the names of the files with unsynced changes.
func (l *ledger) names() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return namesOf(l.unsynced)
}

func namesOf(changes map[change]uint64) (names []string) {
	for c := range changes {
		names = append(names, c.name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// devices returns the name of one changed file on each device that has any.
func (l *ledger) devices() map[uint64]string {
	l.mu.Lock()
	defer l.mu.Unlock()
	names := map[uint64]string{}
	for c := range l.unsynced {
		names[c.node.device()] = c.name
	}
	return names
}

func (v *Volume) keepSynced() {
	for {
		select {
		case <-v.unmounted:
			return
		case <-time.After(syncPeriod):
			v.syncAll(v.current.Load())
		}
	}
}

// syncAll makes every change durable. What fails stays in the ledger.
func (v *Volume) syncAll(s *session) {
	for device, name := range v.ledger.devices() {
		v.ledger.settle(s, device, func() error { return s.syncNear(name) })
	}
}

// syncNear syncs a file, or if that is gone, the nearest directory above it.
func (s *session) syncNear(name string) error {
	f, err := s.Find(name)
	if name != "/" && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, ns.ErrNotDir)) {
		return s.syncNear(path.Dir(name))
	}
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}
