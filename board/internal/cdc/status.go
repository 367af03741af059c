package cdc

import (
	"sync/atomic"

	"github.com/kyu-os/kyu/board/internal/usb"
)

// A Stage is how far the host has come with the device.
type Stage int32

// The stages, in the order in which a host passes them.
const (
	NoHost     Stage = iota // nothing has reset the bus, as on a charger
	HostSeen                // a host has reset the bus
	Configured              // it has read the descriptors and set the configuration
	Selected                // it has a driver, which has turned the data interface on
	Carrying                // a frame has come from it
	Leased                  // it has taken an address by DHCP
)

func (s Stage) String() string {
	return [...]string{"nohost", "seen", "configured", "selected", "carrying", "leased"}[s]
}

// Status is what the drivers of a link report. Any goroutine may use it.
type Status struct {
	usb.Counters
	FramesIn, TransfersIn   atomic.Uint64 // from the host
	FramesOut, TransfersOut atomic.Uint64
	Malformed               atomic.Uint64 // transfers from the host that were not understood
	Dropped                 atomic.Uint64 // frames for a host that was not reading
	Speed                   atomic.Int32  // the usb.Speed at which the device was last configured

	stage    atomic.Int32
	answered atomic.Bool
	changed  chan struct{}
}

// Stage returns the current stage.
func (s *Status) Stage() Stage { return Stage(s.stage.Load()) }

// Answered reports whether frames have passed both ways since the last SetStage: the host has sent one to the device's
// own address, which it can only have learned from the device. No stage shows that, not even a lease,
// since a host may ask again for the address that it had.
func (s *Status) Answered() bool { return s.answered.Load() }

// Changed delivers, to one receiver, when the stage or Answered may have changed.
func (s *Status) Changed() <-chan struct{} { return s.changed }

// SetStage moves to any stage.
func (s *Status) SetStage(stage Stage) {
	s.stage.Store(int32(stage))
	s.answered.Store(false)
	signal(s.changed)
}

// SetConfigured takes note that the host has set the configuration, or unset it.
func (s *Status) SetConfigured(on bool, speed usb.Speed) {
	s.Speed.Store(int32(speed))
	if on {
		s.SetStage(Configured)
	} else {
		s.SetStage(HostSeen)
	}
}

// Advance moves to a stage from the one before it, and otherwise does nothing:
// news of a frame or a lease may come after the host has started again.
func (s *Status) Advance(stage Stage) {
	if s.stage.CompareAndSwap(int32(stage-1), int32(stage)) {
		signal(s.changed)
	}
}
