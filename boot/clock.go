package boot

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/ns"
)

// clockSlack is how far behind a clock must be for advanceTime to move it. A clock chip counts whole seconds.
const clockSlack = 2 * time.Second

// offerAge is how old a client's time may be when it arrives, and still be taken to agree with the clock.
const offerAge = 10 * time.Second

// A clockState remembers whether anyone has set the time since boot.
type clockState struct {
	mu  sync.Mutex // held while the time is being set
	set bool
	// vouched says that someone has set it, or has offered a time that it agreed with.
	vouched atomic.Bool
}

// ClockIsSet reports whether someone has said what time it is since the boot.
// Until then the clock may be far behind, since it does not run without power.
func (s *System) ClockIsSet() bool { return s.clock.vouched.Load() }

// catchUpClock keeps a machine without a battery from starting in its files' past.
func (s *System) catchUpClock() {
	last := s.store.LastCommit()
	behind := last.Sub(s.Kernel.Now())
	if behind > 0 {
		s.Kernel.SetTime(last)
	}
	if behind > time.Second { // less is only a clock chip that counts whole seconds
		s.Kernel.Logf("clock: set forward to the store's last commit, %s", last.UTC().Format(time.RFC3339))
	}
}

// setTime refuses to go behind the store unless forced, which is the way back from a wrong date in the future.
func (s *System) setTime(now time.Time, force bool) error {
	s.clock.mu.Lock()
	defer s.clock.mu.Unlock()
	if s.store != nil && !force {
		last := s.store.LastCommit()
		if now.Before(last.Truncate(time.Second)) {
			return ns.ErrRange.With("that is before the store's last commit, %s; write \"force TIME\" to /dev/time if that was wrong",
				last.UTC().Format(time.RFC3339))
		}
		if now.Before(last) {
			now = last
		}
	}
	s.moveClock(now)
	return nil
}

// advanceTime is for a client that offers its own time unasked. It never undoes what someone chose, nor goes back.
func (s *System) advanceTime(now time.Time) {
	s.clock.mu.Lock()
	defer s.clock.mu.Unlock()
	behind := now.Sub(s.Kernel.Now())
	if -offerAge < behind && behind < clockSlack {
		s.clock.vouched.Store(true)
	}
	if s.clock.set || behind < clockSlack {
		return
	}
	s.moveClock(now)
	s.Kernel.Logf("clock: brought forward to %s", now.UTC().Format(time.RFC3339))
}

// moveClock sets every clock that the machine has. The store's last commit is one: the next boot starts from it.
func (s *System) moveClock(now time.Time) {
	s.clock.set = true
	s.Kernel.SetTime(now)
	s.clock.vouched.Store(true)
	if s.machine.SetClock != nil {
		s.machine.SetClock(now)
	}
	if s.store == nil {
		return
	}
	if err := s.store.RecordTime(); err != nil {
		s.Kernel.Logf("clock: the store could not record the new time: %v", err)
	}
}
