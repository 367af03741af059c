//go:build linux && arm

package main

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

type sensor struct {
	value, limit atomic.Int64
	events       chan string
}

func newSensor() *sensor {
	s := &sensor{events: make(chan string)}
	s.limit.Store(100)
	return s
}

// report takes a reading, and wakes a reader of the event file if it has just passed the limit.
func (s *sensor) report(value int64) {
	if last, limit := s.value.Swap(value), s.limit.Load(); last <= limit && value > limit {
		select {
		case s.events <- fmt.Sprintf("hot %d\n", value):
		default:
		}
	}
}

func (s *sensor) device() ns.Device {
	value := func(context.Context, ns.Caller) (string, error) { return fmt.Sprintln(s.value.Load()), nil }
	ctl := func(_ context.Context, _ ns.Caller, message string) error {
		var limit int64
		if _, err := fmt.Sscanf(message+"\n", "limit %d\n", &limit); err != nil {
			return ns.ErrInvalid.With("write limit DEGREES")
		}
		s.limit.Store(limit)
		return nil
	}
	event := func(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
		select {
		case line := <-s.events:
			if len(p) < len(line) {
				return 0, ns.ErrRange.With("an event must be read whole")
			}
			return copy(p, line), nil
		case <-ctx.Done(): // the reader was killed, or its 9P request flushed
			return 0, ctx.Err()
		}
	}
	return vtree.NewDevice('T', "sensor", vtree.NewDir(
		vtree.File{Name: "value", Mode: 0o444, Text: value},
		vtree.File{Name: "ctl", Mode: 0o222, Ctl: ctl},
		vtree.File{Name: "event", Mode: 0o444, Observed: true, Read: event},
	))
}
