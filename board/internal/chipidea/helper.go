package chipidea

import (
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/internal/mmio"
)

// A Helper works on the registers of a controller that TamaGo's driver is running, to do what that leaves undone.
// It is the usb.Endpoints of such a controller: the other driver still sets the address, and enables the endpoints.
type Helper struct{ c Controller }

// NewHelper returns a helper for one attachment to the bus.
func NewHelper(r mmio.Device) *Helper { return &Helper{Controller{hardware: Hardware{Device: r}}} }

// Tune makes the settings that Attach does and the other driver does not. It needs to reach that driver's queue heads.
// It returns their address.
func (h *Helper) Tune(memory mmio.Device) (heads uint32) {
	h.c.change(usbMode, 0, noStreaming)
	h.c.change(usbCmd, interruptThreshold, 0)
	h.c.hardware.Write(usbIntr, events)
	heads = h.c.hardware.Read(endptListAddr)
	capabilities := uintptr(heads + headOffset(controlIn) + headCapabilities)
	memory.Write(capabilities, memory.Read(capabilities)|noEmptyPacket)
	return heads
}

// Speed returns the speed of the port.
func (h *Helper) Speed() usb.Speed { return h.c.speed() }

// Events reports which of a bus reset and a suspension the driver has yet to acknowledge. It also looks for a failure.
func (h *Helper) Events() (reset, suspension bool) {
	status := h.c.hardware.Read(usbSts)
	// The other driver may have acknowledged the error unseen, but the controller stays stopped.
	if status&systemError != 0 || h.c.hardware.Read(usbCmd)&run == 0 {
		h.c.fail(errMemory)
	}
	return status&busReset != 0, status&suspended != 0
}

// RequestWaiting reports whether a setup packet has come that the driver has yet to take.
func (h *Helper) RequestWaiting() bool { return h.c.requestWaiting() }

// CancelControl takes back the descriptors of endpoint 0.
func (h *Helper) CancelControl() { h.c.flush(controlEndpoints) }

// StallControl refuses the current request, whichever way its data goes.
func (h *Helper) StallControl() { h.c.stallControl() }

// CancelData takes back the descriptors of the other endpoints, and forgets what they have completed.
func (h *Helper) CancelData() {
	h.c.flush(allEndpoints &^ controlEndpoints)
	h.c.acknowledge(endptComplete, allEndpoints&^controlEndpoints)
}

// Detach is Controller.Detach.
func (h *Helper) Detach() { h.c.Detach() }

// Err returns the controller's first failure.
func (h *Helper) Err() error { return h.c.err }

// Open ends an endpoint's stall and resets its data toggle. What the driver has queued stays.
func (h *Helper) Open(e usb.Endpoint, _ usb.Speed) {
	h.c.changeEndpoint(e.Address, stalled, resetToggle)
}

// Stall implements usb.Endpoints.
func (h *Helper) Stall(endpoint uint8) { h.c.Stall(endpoint) }

// Close does nothing: the driver runs the endpoints of every setting at once.
func (h *Helper) Close(uint8) {}

// SetAddress leaves it to the driver.
func (h *Helper) SetAddress(uint8) {}
