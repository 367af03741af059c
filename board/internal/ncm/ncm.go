// Package ncm is Ethernet over USB with many frames to a transfer: the Network Control Model, CDC-NCM 1.0.
//
// ncm.go moves frames between a cdc.Link and a usb.Controller; read it first. control.go has the descriptors and
// answers the host's requests, block.go is the format of a transfer, and assemble.go finds transfers among packets.
package ncm

import (
	"context"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/dev/hw"
)

// checkInterval is how often the controller is looked at unasked, in case it has stopped without an interrupt.
const checkInterval = time.Second

// holdLimit is how long a block that is not full may wait for the rest of a stream.
const holdLimit = 10 * time.Millisecond

// A function is the usb.Function of one attachment to the bus.
type function struct {
	link       *cdc.Link
	controller usb.Controller
	device     *usb.Device

	active     bool // the host has selected the data interface's endpoints
	packetSize int  // of those endpoints

	inputSize int // the longest block that the host takes
	sequence  uint16
	block     []byte           // the one being built
	streaming bool             // the last block was full, and the wait for more since then has not run out
	held      <-chan time.Time // ends that wait; nil unless a block is being held

	assembler   assembler
	undelivered [][]byte // frames of the last block, for which the link had no room
}

// Serve puts the device on the bus and carries link's frames, until ctx ends or the controller fails.
// It then takes the device off the bus. The link is announced as soon as the host asks for it.
func Serve(ctx context.Context, controller usb.Controller, link *cdc.Link) error {
	f := &function{link: link, controller: controller, inputSize: maxBlock}
	f.device = &usb.Device{Description: describe(link), Endpoints: controller, Function: f, Counters: &link.Counters}
	defer controller.Detach()
	if err := controller.Attach(); err != nil {
		return err
	}
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for {
		if err := controller.Poll(f.device); err != nil {
			return err
		}
		var filled, drained <-chan struct{}
		if f.active {
			f.receive()
			f.send()
			filled = link.Filled()
		}
		if len(f.undelivered) > 0 {
			drained = link.Drained()
		}
		select {
		case <-controller.Interrupt():
		case <-filled:
		case <-drained:
		case <-f.held:
			f.streaming, f.held = false, nil
		case <-check.C:
			if link.Stage() == cdc.Selected && f.active && controller.Idle(cdc.NotifyEndpoint) {
				f.announce() // a host that has missed the news would never use the link
			}
		case <-ctx.Done():
			return nil
		}
	}
}

// receive passes the host's frames to the link, for as long as it has room.
func (f *function) receive() {
	if f.deliver() {
		f.controller.Receive(cdc.OutEndpoint, f.takePacket)
	}
}

// deliver reports whether the link has taken every frame of the last block.
func (f *function) deliver() bool {
	f.undelivered = f.undelivered[f.link.Deliver(f.undelivered...):]
	return len(f.undelivered) == 0
}

func (f *function) takePacket(packet []byte, intact bool) (more bool) {
	if !intact {
		f.assembler.abandon()
		return true
	}
	block, err := f.assembler.add(packet, len(packet) < f.packetSize)
	if block != nil {
		f.link.TransfersIn.Add(1)
		f.undelivered, err = parse(block)
	}
	if err != nil {
		f.link.Malformed.Add(1)
	}
	return f.deliver()
}

// send queues every block that it can fill, and one that is not full unless more frames are likely to join it.
func (f *function) send() {
	var waiting [maxFramesIn][]byte
	for f.controller.Room(cdc.InEndpoint) > 0 {
		frames := waiting[:f.link.Outgoing(waiting[:])]
		n, full := fit(frames, f.inputSize)
		if n == 0 || !full && f.holdBack(frames[n-1]) {
			return
		}
		f.block = build(f.block[:0], f.sequence, frames[:n], f.packetSize, f.inputSize)
		f.sequence++
		f.streaming, f.held = full, nil
		f.link.Sent(n)
		f.controller.Send(cdc.InEndpoint, f.block)
	}
}

// holdBack reports whether a block that ends with the given frame, and is not full, should wait. It loses nothing
// by waiting while the endpoint is busy. And if it follows a full block and ends with a full frame, then TCP has
// paused in mid-stream for the host's acknowledgment. A lone frame, or the end of a reply, waits for no timer.
func (f *function) holdBack(last []byte) bool {
	if !f.controller.Idle(cdc.InEndpoint) {
		return true
	}
	if !f.streaming || len(last) < hw.MaxFrame {
		return false
	}
	if f.held == nil {
		f.held = time.After(holdLimit)
	}
	return true
}
