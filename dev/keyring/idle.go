package keyring

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/settings"
)

// idleFile holds the setting, under a root that is not sealed, so that it is known from the boot on.
const idleFile = "idle"

// looks is how often within the idle time the store is asked whether it has been used.
const looks = 16

// An idleLock locks the store when neither a key nor a secret file has been used for some time.
type idleLock struct {
	store   *store.Device
	changed chan struct{} // holds at most one signal
	after   atomic.Int64  // a time.Duration, or 0 for never
	locks   atomic.Uint64 // counts all locks, so that an unlock between two looks gets the whole time
	setting sync.Mutex
}

func (l *idleLock) open(s *store.Device) {
	l.store, l.changed = s, make(chan struct{}, 1)
	saved := make([]byte, 64)
	n, _ := s.Tree(settings.KeyLabel).Read(idleFile, saved, 0)
	after, _ := time.ParseDuration(strings.TrimSpace(string(saved[:n])))
	l.after.Store(int64(after))
}

func (l *idleLock) text() string {
	after := time.Duration(l.after.Load())
	if after == 0 {
		return "off\n"
	}
	return after.String() + "\n"
}

func (l *idleLock) set(word string) (err error) {
	var after time.Duration
	if word = strings.TrimSpace(word); word != "off" {
		if after, err = time.ParseDuration(word); err != nil || after < time.Second {
			return invalid("give off, or a time of a second or more, such as 90s, 15m or 8h")
		} else if hasPassphrase, _ := l.store.Sealing(); !hasPassphrase {
			return invalid("the store has no passphrase, so it cannot be locked")
		}
	}
	l.setting.Lock()
	defer l.setting.Unlock()
	if err := l.store.Tree(settings.KeyLabel).Write(idleFile, after.String()+"\n"); err != nil {
		return err
	}
	l.after.Store(int64(after))
	select {
	case l.changed <- struct{}{}:
	default:
	}
	return l.store.Sync()
}

// watchIdle does not wake while the setting is off.
func (d *Device) watchIdle(ctx context.Context) {
	l := &d.idle
	var seen uint64
	for quietSince := time.Now(); ; {
		var look <-chan time.Time
		after := time.Duration(l.after.Load())
		if after > 0 {
			look = time.After(after / looks)
		}
		select {
		case <-ctx.Done():
			return
		case <-l.changed:
			quietSince = time.Now()
			continue
		case <-look:
		}
		hasPassphrase, locked := l.store.Sealing()
		if uses := l.store.SealedUses() + l.locks.Load(); uses != seen || locked || !hasPassphrase {
			seen, quietSince = uses, time.Now()
		} else if time.Since(quietSince) >= after {
			d.config.Kernel.Logf("keyring: locking the store, which has not been used for %v", after)
			if err := l.store.Lock(); err != nil {
				d.config.Kernel.Logf("keyring: %v", err)
			}
		}
	}
}
