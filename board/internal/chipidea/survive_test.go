package chipidea_test

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/board/internal/usbrig/host"
	"github.com/kyu-os/kyu/board/internal/usbrig/model"
)

var getConfiguration = request(usb.GetDescriptor, 0x200, 0, 255) // its answer takes two packets

// midTransfer leaves a transfer part done in each direction, with more queued. It returns the rest of the host's.
func (b *bench) midTransfer() (unsent []byte) {
	b.Helper()
	b.toHost(b.makeFrames(slices.Repeat([]int{1514}, 2+b.random.IntN(12))...))
	size := b.host.PacketSize(cdc.OutEndpoint) * (1 + b.random.IntN(2)) // so that the toggles are at either value
	_, err := b.host.Read(b.ctx, cdc.InEndpoint, size)
	b.must(err)
	whole := block(b.makeFrames(1514))
	_, err = b.host.Write(b.ctx, cdc.OutEndpoint, whole[:size])
	b.must(err)
	return whole[size:]
}

func (b *bench) finishTransfer(unsent []byte) {
	b.Helper()
	_, err := b.host.Write(b.ctx, cdc.OutEndpoint, unsent)
	b.must(err)
}

func (b *bench) expectError(want, got error) {
	b.Helper()
	if !errors.Is(got, want) {
		b.Fatalf("the transfer ended with %v, want %v", got, want)
	}
}

func (b *bench) expectAnswer(r usb.Request, want ...byte) {
	b.Helper()
	if got := b.control(r); !bytes.Equal(got, want) {
		b.Fatalf("request %+v has the answer %x, want %x", r, got, want)
	}
}

// tryEndpoint makes a transfer that is expected to fail.
func (b *bench) tryEndpoint(endpoint uint8) (err error) {
	if endpoint&usb.ToHost != 0 {
		_, err = b.host.Read(b.ctx, endpoint, usb.MaxTransfer)
	} else {
		_, err = b.host.Write(b.ctx, endpoint, nil)
	}
	return err
}

func pick[T any](b *bench, choices ...T) T { return choices[b.random.IntN(len(choices))] }

// Each mishap comes in the middle of transfers, and ends with what a host would do to go on.
var mishaps = map[string]func(b *bench, unsent []byte){
	"bus reset": func(b *bench, _ []byte) { b.enumerate() },

	"host's reboot": func(b *bench, _ []byte) {
		b.chip.Suspend(true)
		time.Sleep(3 * time.Second)
		speed := b.host.Speed
		b.host.Speed = speed.Other() // its firmware looks at the device, and starts a request that it never ends
		_, err := b.host.Enumerate(b.ctx)
		b.must(err)
		b.control(request(usb.SetConfiguration, 1, 0, 0))
		b.must(b.host.Setup(b.ctx, getConfiguration))
		b.host.Speed = speed
		b.host.Reset()
		b.enumerate()
	},

	"suspension": func(b *bench, unsent []byte) {
		before := b.link.Suspends.Load()
		b.chip.Suspend(true)
		frames := b.makeFrames(100)
		b.toHost(frames)
		time.Sleep(3 * time.Second)
		b.chip.Suspend(false)
		b.finishTransfer(unsent)
		b.expect(b.atHost, frames)
		if b.link.Suspends.Load() != before+1 {
			b.Error("the suspension was not counted once")
		}
	},

	"abandoned control transfer": func(b *bench, unsent []byte) {
		var err error
		switch stages := b.random.IntN(3); pick(b, "in", "out") {
		case "in":
			b.must(b.host.Setup(b.ctx, getConfiguration))
			if stages > 0 {
				_, err = b.host.Read(b.ctx, usb.ToHost, []int{1: 64, 2: 255}[stages])
			}
		case "out":
			b.must(b.host.Setup(b.ctx, request(cdc.SetPacketFilter, 0, 0, 128)))
			if stages > 0 {
				_, err = b.host.Write(b.ctx, 0, make([]byte, 64*stages))
			}
		}
		b.must(err)
		time.Sleep(time.Duration(b.random.IntN(20)) * packetTime)
		b.expectAnswer(request(usb.GetInterface, 0, cdc.DataInterface, 1), 1)
		b.finishTransfer(unsent)
	},

	"early status stage": func(b *bench, unsent []byte) { // as Windows does with the first request
		b.must(b.host.Setup(b.ctx, getConfiguration))
		_, err := b.host.Read(b.ctx, usb.ToHost, 64)
		b.must(err)
		_, err = b.host.Write(b.ctx, 0, nil)
		b.must(err)
		b.expectAnswer(request(usb.GetConfiguration, 0, 0, 1), 1)
		b.finishTransfer(unsent)
	},

	"refused request": func(b *bench, unsent []byte) {
		r := pick(b, request(usb.GetDescriptor, 0x3ee, 0, 18), request(usb.SetConfiguration, 2, 0, 0),
			request(setInputSize, 0, 0, 4), request(usb.SetInterface, 2, 1, 0), request(usb.SetEndpointFeature, 0, 0x87, 0))
		_, err := b.host.Control(b.ctx, r, make([]byte, r.Length))
		b.expectError(host.ErrStall, err)
		b.expectAnswer(request(usb.GetConfiguration, 0, 0, 1), 1)
		b.finishTransfer(unsent)
	},

	"stall": func(b *bench, unsent []byte) {
		endpoint := pick[uint8](b, cdc.InEndpoint, cdc.OutEndpoint, cdc.NotifyEndpoint)
		status := request(usb.GetEndpointStatus, 0, int(endpoint), 2)
		if pick(b, true, false) { // a host may also clear a stall that is not there
			b.control(request(usb.SetEndpointFeature, 0, int(endpoint), 0))
			b.expectError(host.ErrStall, b.tryEndpoint(endpoint))
			b.expectAnswer(status, 1, 0)
		}
		b.control(request(usb.ClearEndpointFeature, 0, int(endpoint), 0))
		b.expectAnswer(status, 0, 0)
		if endpoint == cdc.NotifyEndpoint {
			b.awaitLink()
		}
		if endpoint != cdc.OutEndpoint {
			b.finishTransfer(unsent)
		}
	},

	"error in a bulk transfer": func(b *bench, unsent []byte) {
		before := b.link.Errors.Load()
		b.chip.FailTransfer(cdc.InEndpoint, pick(b, model.TransactionError, model.BufferError))
		b.chip.FailTransfer(cdc.OutEndpoint, pick(b, model.TransactionError, model.BufferError))
		b.finishTransfer(unsent)
		b.exchange(200)
		if n := b.link.Errors.Load() - before; n != 2 {
			b.Errorf("%d errors were counted, want 2", n)
		}
	},

	"error in a notification": func(b *bench, _ []byte) {
		b.chip.FailTransfer(cdc.NotifyEndpoint, model.TransactionError)
		b.selectData()
	},

	"error in a control transfer": func(b *bench, unsent []byte) {
		r, endpoint := getConfiguration, uint8(usb.ToHost)
		if pick(b, true, false) {
			r, endpoint = request(cdc.SetPacketFilter, 0, 0, 8), 0
		}
		b.chip.FailTransfer(endpoint, model.BufferError)
		_, err := b.host.Control(b.ctx, r, make([]byte, r.Length))
		b.expectError(host.ErrStall, err)
		b.control(r, make([]byte, r.Length)...)
		b.finishTransfer(unsent)
	},

	"oversized packet": func(b *bench, unsent []byte) {
		b.must(b.host.Setup(b.ctx, request(cdc.SetPacketFilter, 0, 0, 8)))
		_, err := b.host.Write(b.ctx, 0, make([]byte, 9))
		b.must(err)
		b.expectError(host.ErrStall, b.tryEndpoint(usb.ToHost))
		b.finishTransfer(unsent)
	},

	"SET_INTERFACE": func(b *bench, _ []byte) {
		if pick(b, true, false) {
			b.control(request(usb.SetInterface, 0, cdc.DataInterface, 0))
			b.expectError(host.ErrSilence, b.tryEndpoint(cdc.InEndpoint))
			b.control(request(usb.SetInterface, 0, cdc.ControlInterface, 0))
		}
		b.selectData()
	},

	"reconfiguration": func(b *bench, _ []byte) {
		if pick(b, true, false) {
			b.control(request(usb.SetConfiguration, 0, 0, 0))
			b.expectError(host.ErrSilence, b.tryEndpoint(cdc.NotifyEndpoint))
		}
		b.control(request(usb.SetConfiguration, 1, 0, 0))
		b.selectData()
	},
}

func (b *bench) survive(name string) {
	b.Helper()
	defer func() {
		if b.Failed() {
			b.Fatal("after: " + name)
		}
	}()
	mishaps[name](b, b.midTransfer())
	b.exchange(14+b.random.IntN(1501), 60)
}

func TestSurvivesEachMishap(t *testing.T) {
	for name := range mishaps {
		t.Run(name, func(t *testing.T) {
			onBus(t, func(b *bench) {
				for range 20 {
					b.survive(name)
				}
			})
		})
	}
}

// There are enough rounds for every ring to wrap, and for anything that leaked to run out.
func TestSurvivesMishapsInAnyOrder(t *testing.T) {
	names := slices.Sorted(maps.Keys(mishaps))
	onBus(t, func(b *bench) {
		for range 400 {
			b.survive(pick(b, names...))
		}
	})
}

// interrupt sends a setup packet, and stops the driver at its nth access to a register while the host does something.
// It reports whether the driver made that many.
func (b *bench) interrupt(r usb.Request, n int, meanwhile func()) bool {
	b.Helper()
	time.Sleep(time.Millisecond) // until the driver rests
	stopped, resume := make(chan struct{}), make(chan struct{})
	hook := func() {
		n--
		if n == -1 {
			close(stopped)
			<-resume
		}
	}
	b.onAccess.Store(&hook)
	defer b.onAccess.Store(nil)
	defer close(resume)
	b.must(b.host.Setup(b.ctx, r))
	select {
	case <-stopped:
		meanwhile()
		return true
	case <-time.After(time.Millisecond):
		return false
	}
}

func TestANewRequestAtEveryMoment(t *testing.T) {
	second := request(usb.GetInterface, 0, cdc.DataInterface, 1)
	onBus(t, func(b *bench) {
		refused := request(usb.GetDescriptor, 0x3ee, 0, 18)
		for _, first := range slices.Repeat([]usb.Request{getConfiguration, refused, request(setInputSize, 0, 0, 4)}, 5) {
			n := 0
			for ; b.interrupt(first, n, func() { b.must(b.host.Setup(b.ctx, second)) }); n++ {
				if got, err := b.host.Read(b.ctx, usb.ToHost, 1); err != nil || !bytes.Equal(got, []byte{1}) {
					b.Fatalf("at access %d of request %+v, the next has the answer %x: %v", n, first, got, err)
				}
			}
			if n < 10 {
				b.Fatalf("only %d moments were tried", n)
			}
		}
	})
}

// The driver may be late for a reset: it goes on when the reset has begun, when it has ended, or when the host is waiting.
func TestABusResetAtEveryMoment(t *testing.T) {
	onBus(t, func(b *bench) {
		for _, first := range []usb.Request{getConfiguration, request(usb.SetConfiguration, 1, 0, 0), request(usb.SetInterface, 1, 1, 0)} {
			for _, late := range []time.Duration{time.Millisecond, 15 * time.Millisecond, 25 * time.Millisecond} {
				addressed := make(chan error)
				reset := func() {
					go func() { addressed <- b.host.Address(b.ctx) }()
					time.Sleep(late)
				}
				for n := 0; b.interrupt(first, n, reset); n++ {
					if err := <-addressed; err != nil {
						b.Fatalf("at access %d of request %+v, and %v late: %v", n, first, late, err)
					}
					b.expectAnswer(request(usb.GetConfiguration, 0, 0, 1), 0)
					b.control(request(usb.SetConfiguration, 1, 0, 0))
					b.selectData()
					b.exchange(60)
				}
				b.enumerate()
			}
		}
	})
}

func TestAHostThatHasNotUsedTheLinkIsToldOfItAgain(t *testing.T) {
	onBus(t, func(b *bench) {
		b.selectData()
		b.awaitLink()
	})
}
