package exec

// Waiting for time and for semaphores.

import (
	"slices"
	"time"

	"github.com/kyu-os/kyu/ns"
)

const forever = -1

// pause waits until the thread is woken or so many milliseconds have passed, and reports whether it was woken.
// It is called with p.mu held, which it lets go of meanwhile.
func (th *thread) pause(milliseconds int32) (woken bool, _ error) {
	th.idle = true
	th.p.mu.Unlock()
	defer func() {
		th.p.mu.Lock()
		th.idle = false
	}()
	var expired <-chan time.Time
	if milliseconds != forever {
		span := time.Duration(milliseconds) * time.Millisecond
		if th.timer == nil {
			th.timer = time.NewTimer(span)
		} else {
			th.timer.Reset(span)
		}
		defer th.timer.Stop()
		expired = th.timer.C
	}
	select {
	case <-th.woken:
		return true, nil
	case <-expired:
		return false, nil
	case <-th.ctx.Done():
		return false, ns.ErrInterrupted
	}
}

func (th *thread) sleep(a arguments) (int, error) {
	if int32(a[0]) <= 0 {
		th.p.r.awaitTurn(th)
		return 0, nil
	}
	th.p.mu.Lock()
	defer th.p.mu.Unlock()
	_, err := th.pause(int32(a[0]))
	return 0, err
}

func (th *thread) semacquire(a arguments) (int, error) {
	if a[1] == 0 {
		return th.acquire(a[0], 0)
	}
	return th.acquire(a[0], forever)
}

func (th *thread) tsemacquire(a arguments) (int, error) { return th.acquire(a[0], max(int32(a[1]), 0)) }

// acquire takes one from the word at an address once that is above zero, and returns 1; or 0 if the time is over first.
func (th *thread) acquire(address uint32, milliseconds int32) (int, error) {
	p := th.p
	p.mu.Lock()
	defer p.mu.Unlock()
	value, err := th.word(address)
	switch {
	case err != nil:
		return 0, err
	case int32(value) > 0:
		return 1, th.setWords(address, value-1)
	case milliseconds == 0:
		return 0, nil
	}
	th.semaphore, p.sleepers = address, append(p.sleepers, th)
	woken, err := th.pause(milliseconds)
	if i := slices.Index(p.sleepers, th); i >= 0 {
		p.sleepers = slices.Delete(p.sleepers, i, i+1)
		return 0, err
	}
	if !woken {
		<-th.woken // it came too late to end the pause, but it counts
	}
	return 1, nil
}

// semrelease adds to a semaphore, and returns its new value. What those who wait would take goes straight to them.
func (th *thread) semrelease(a arguments) (int, error) {
	address, p := a[0], th.p
	p.mu.Lock()
	defer p.mu.Unlock()
	value, err := th.word(address)
	if err != nil {
		return 0, err
	}
	raised := int32(value) + int32(a[1])
	if int32(a[1]) < 0 || raised < 0 {
		return 0, ns.ErrInvalid
	}
	left := raised
	p.sleepers = slices.DeleteFunc(p.sleepers, func(sleeper *thread) bool {
		if left == 0 || sleeper.semaphore != address {
			return false
		}
		left--
		sleeper.woken <- struct{}{}
		return true
	})
	return int(raised), th.setWords(address, uint32(left))
}

// nsec stores the time of day.
func (th *thread) nsec(a arguments) (int, error) {
	now := th.p.t.Now().UnixNano()
	return 0, th.setWords(a[0], uint32(now), uint32(now>>32))
}
