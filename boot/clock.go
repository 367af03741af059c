package boot

import (
	"time"

	"github.com/kyu-os/kyu/ns"
)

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
	s.Kernel.SetTime(now)
	if s.machine.SetClock != nil {
		s.machine.SetClock(now)
	}
	return nil
}
