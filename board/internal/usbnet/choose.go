package usbnet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
)

const (
	// A host has firstWait to start its driver for a way, and as long again to answer. That doubles at each
	// turn in which it does not, in case it is installing a driver or waiting for its user.
	firstWait = 30 * time.Second
	// longestWait ends the doubling. It is also the wait for a host that has answered before, and is likely rebooting.
	longestWait = 8 * time.Minute
	// A driver that sees no host may be on a charger, or may be blind. The first way then gives up its turn after
	// firstWait, and the second after a glance, so that a host that comes late most likely finds the first.
	glance = 3 * time.Second
	// offBusTime is long enough for the host to see the device go.
	offBusTime = 500 * time.Millisecond
	// failurePause keeps drivers that fail at once from filling the log. It doubles likewise while they do.
	failurePause = time.Second
)

// A way is a driver, and what has been learned about it.
type way struct {
	name     string
	drive    Driver
	wait     time.Duration // how long a host has to take it up
	seen     bool          // a host has reset the bus in its present turn,
	answered bool          // and has answered
}

func newWay(name string, drive Driver) *way { return &way{name: name, drive: drive, wait: firstWait} }

var errStopped = errors.New("the driver stopped")

// choose gives the ways turns on the bus until ctx ends. A way that fails after it has worked has the next turn too.
func (p *Port) choose(ctx context.Context) {
	defer close(p.done)
	pause := failurePause
	lonely := 0 // turns in a row with no host; one round of those is enough for the log, which is on the card
	for i := 0; ; {
		w := p.ways[i%len(p.ways)]
		quiet := lonely >= len(p.ways)
		if !quiet {
			p.log("trying %s", w.name)
		}
		failure := p.turn(ctx, w)
		if ctx.Err() != nil {
			return
		}
		p.restarts.Add(1)
		if w.answered {
			pause = failurePause
		}
		rest := offBusTime
		switch {
		case failure != nil:
			p.log("%s: %v", w.name, failure)
			rest, pause, lonely = pause, min(2*pause, firstWait), 0
		case w.seen:
			p.log("%s: the host has not answered", w.name)
			w.wait, lonely = min(2*w.wait, longestWait), 0
		default:
			if !quiet {
				p.log("%s: no host has reset the bus", w.name)
			}
			lonely++
		}
		if failure == nil || !w.answered {
			i++
		}
		select {
		case <-time.After(rest):
		case <-ctx.Done():
			return
		}
	}
}

// turn runs a way until its driver fails, which it reports, or until a host has left it unused for its whole wait.
func (p *Port) turn(ctx context.Context, w *way) (failure error) {
	p.current.Store(w)
	w.seen, w.answered = false, false
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- w.drive(ctx, p.link) }()

	var clock patience
	switch {
	case len(p.ways) == 1:
	case w == p.ways[0]:
		clock.expired = time.After(firstWait)
	default:
		clock.expired = time.After(glance)
	}
	reported := cdc.NoHost
	report := func(stage cdc.Stage) {
		if stage != reported && p.config.OnStage != nil {
			p.config.OnStage(stage)
		}
		reported = stage
	}
	for {
		select {
		case <-p.link.Changed():
			stage, answered := p.link.Stage(), p.link.Answered()
			report(stage)
			w.seen, w.answered = w.seen || stage > cdc.NoHost, w.answered || answered
			if len(p.ways) > 1 && stage > cdc.NoHost {
				clock.observe(stage, answered, w)
			}
		case <-clock.expired:
			stop()
		case failure = <-ended:
			p.link.SetStage(cdc.NoHost)
			report(cdc.NoHost)
			if failure == nil && ctx.Err() == nil {
				failure = errStopped
			}
			return failure
		}
	}
}

// patience times a host that has yet to answer.
type patience struct {
	since    time.Time        // when it was first seen so, or when it first started its driver after that
	selected bool             // it has done that
	expired  <-chan time.Time // nil while nothing is awaited
}

// observe takes note of a host's progress. Further resets do not start the wait again, or a host that fails
// to take up the device, over and over, would keep the other way from its turn.
func (c *patience) observe(stage cdc.Stage, answered bool, w *way) {
	if answered {
		*c, w.wait = patience{}, firstWait
		return
	}
	if selected := stage >= cdc.Selected; c.since.IsZero() || selected && !c.selected {
		c.since, c.selected = time.Now(), selected
	}
	wait := w.wait
	if w.answered && !c.selected {
		wait = longestWait
	}
	c.expired = time.After(wait - time.Since(c.since))
}

func (p *Port) log(format string, args ...any) {
	if p.config.Log != nil {
		p.config.Log(fmt.Sprintf(format, args...))
	}
}
