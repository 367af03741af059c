package ecm

// A USB host and TamaGo's device controller, as the endpoint functions see them.

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/kyu-os/kyu/dev/hw"
)

const (
	packetSize      = 512
	defaultTransfer = 20 << 10 // what the driver expects until an endpoint function says otherwise
	minFrame        = 14
)

// An endpoint is a function of the kind that TamaGo's driver calls.
type endpoint = func(p []byte, last error) ([]byte, error)

// A fakeHost is the far end of a pair of bulk endpoints.
type fakeHost struct {
	Out, In  endpoint
	transfer []byte // what the controller is filling
}

// Send carries a frame as packets, the last of them short or empty. Like the controller, it ends a transfer
// at such a packet or a full buffer; like the driver, it passes on only those that hold something.
func (h *fakeHost) Send(frame []byte) error {
	for {
		if h.transfer == nil {
			h.transfer = make([]byte, 0, defaultTransfer)
		}
		packet := frame[:min(packetSize, len(frame))]
		if len(packet) > cap(h.transfer)-len(h.transfer) {
			return fmt.Errorf("a packet overruns a transfer of %d bytes", cap(h.transfer))
		}
		h.transfer, frame = append(h.transfer, packet...), frame[len(packet):]
		short := len(packet) < packetSize
		if len(h.transfer) > 0 && (short || len(h.transfer) == cap(h.transfer)) {
			next, err := h.Out(h.transfer, nil)
			if err != nil {
				return err
			}
			h.transfer = next[:0:len(next)]
		}
		if short {
			return nil
		}
	}
}

// Receive returns the device's next frame. An endpoint that returns nothing would be called again at once.
func (h *fakeHost) Receive() ([]byte, error) {
	frame, err := h.In(nil, nil)
	if err == nil && len(frame) == 0 {
		err = errors.New("the IN endpoint polls")
	}
	return frame, err
}

// Sweep carries a frame of every length each way between h and an idle link, and returns how many lengths it tried.
// Each is followed by another, so that two frames run together would show.
func (h *fakeHost) Sweep(link hw.Link) (lengths int, err error) {
	buf := make([]byte, hw.MaxFrame)
	for length := minFrame; length <= hw.MaxFrame; length++ {
		frames := [][]byte{pattern(length), pattern(60)}
		for _, f := range frames {
			if err := h.Send(f); err != nil {
				return lengths, err
			}
			if err := link.Send(f); err != nil {
				return lengths, err
			}
		}
		for _, f := range frames {
			if n, err := link.Receive(buf); err != nil || !bytes.Equal(buf[:n], f) {
				return lengths, fmt.Errorf("the host sent %d bytes, and the device got %d others (error %v)", len(f), n, err)
			}
			if got, err := h.Receive(); err != nil || !bytes.Equal(got, f) {
				return lengths, fmt.Errorf("the device sent %d bytes, and the host got %d others (error %v)", len(f), len(got), err)
			}
		}
		lengths++
	}
	return lengths, nil
}

func pattern(length int) []byte {
	p := make([]byte, length)
	for i := range p {
		p[i] = byte(length + i*7 + i>>8)
	}
	return p
}
