package sdcard

import (
	"errors"
	"fmt"
	"time"

	"github.com/kyu-os/kyu/dev/hw"
)

const (
	// detectLimit bounds one search for a card, in which the driver can wait for ever.
	detectLimit = 5 * time.Second
	detectTries = 3

	// A transfer is tried for retryLimit, well over the half second for which a card may be busy,
	// and at least minTries times, in case another goroutine kept the processor meanwhile.
	retryLimit = 3 * time.Second
	minTries   = 4
	maxPause   = 16 * time.Millisecond

	// A transfer waits restartLimit for a card to be started again. TamaGo's driver does that,
	// and gives up whenever another goroutine keeps the processor for 10 ms, so one failure means little.
	restartLimit = 30 * time.Second
	restartPause = 100 * time.Millisecond
)

var errHung = fmt.Errorf("the card did not answer in %v", detectLimit)

type detection struct {
	info Info
	err  error
}

// detect starts the card. A card that has once answered is not called absent.
func (c *Card) detect() (info Info, err error) {
	failure := errAbsent
	for range detectTries {
		info, err = c.detectOnce()
		if err == nil || errors.Is(err, errHung) { // a hung driver still has the controller
			return info, err
		}
		if info.Present {
			failure = err
		}
	}
	return Info{}, failure
}

// detectOnce runs the driver's Detect, and never two at once.
func (c *Card) detectOnce() (Info, error) {
	if c.detecting == nil {
		done := make(chan detection, 1)
		c.detecting = done
		go func() {
			info, err := c.driver.Detect()
			done <- detection{info, err}
		}()
	}
	select {
	case r := <-c.detecting:
		c.detecting = nil
		return r.info, r.err
	case <-time.After(detectLimit):
		return Info{}, errHung
	}
}

// transfer makes a transfer, with as much recovery as it takes. If tries alone do not help, it starts the card anew.
func (c *Card) transfer(do func(block int, p []byte) error, p []byte, off int64) error {
	if c.stopped {
		if err := c.restart(0); err != nil {
			return err
		}
	}
	try := func() error { return do(int(off/hw.SectorSize), p) }
	ready, err := c.retry(try)
	// A card that does not answer may have been out, and changed elsewhere: what the store remembers of it is not safe
	// to write. One that is busy may be programming, which a restart would cut short.
	if err == nil || !ready {
		return err
	}
	if failure := c.restart(restartLimit); failure != nil {
		return fmt.Errorf("%w; then %w", err, failure)
	}
	_, err = c.retry(try)
	return err
}

// retry returns the last try's error, and whether the card was then ready for another.
func (c *Card) retry(try func() error) (ready bool, err error) {
	start, pause := time.Now(), time.Millisecond
	for tries := 1; ; tries++ {
		if err = try(); err == nil {
			return true, nil
		}
		trouble := c.driver.Recover()
		if tries >= minTries && time.Since(start) >= retryLimit {
			if trouble != nil {
				return false, trouble
			}
			return true, err
		}
		time.Sleep(pause)
		pause = min(2*pause, maxPause)
	}
}

// restart tries to start the same card again, at least once and for as long as limit.
func (c *Card) restart(limit time.Duration) error {
	for start := time.Now(); ; time.Sleep(restartPause) {
		info, err := c.detect()
		if err == nil && info != c.info {
			err = errors.New("it is not the same card")
		}
		if c.stopped = err != nil; !c.stopped {
			return nil
		}
		if time.Since(start) >= limit {
			return fmt.Errorf("the card could not be started again: %w", err)
		}
	}
}
