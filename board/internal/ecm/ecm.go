// Package ecm is Ethernet over USB with one frame to a transfer, CDC-ECM 1.2, for TamaGo's driver.
// It holds what can be tested without that driver; board/imx6/internal/usbether joins the two.
//
// ecm.go answers control requests; read it first. endpoints.go carries frames. The descriptors are imx-usbnet's.
package ecm

import (
	"bytes"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/usb"
)

// A Port is the driver under a Device.
type Port interface {
	usb.Endpoints
	// Describe returns the descriptors as they are at a speed.
	Describe(speed usb.Speed) Descriptors
	// StopEndpoints returns when the driver has stopped calling Rx, Tx and Notify, none of which blocks by then.
	// The driver starts them again when it is passed a request to set the configuration.
	StopEndpoints()
}

// Descriptors are a device's answers to GET_DESCRIPTOR.
type Descriptors struct {
	Device, Qualifier, Configuration []byte
	Strings                          [][]byte
}

// A Device is a link's presence on the bus, for one attachment. Calls of Answer, Reset and Stop are never concurrent.
type Device struct {
	link     *cdc.Link
	port     Port
	standard usb.Device

	stopped       chan struct{} // is closed to make the endpoint functions return
	notifications chan []byte
	in, out       []byte // the buffers of the bulk endpoints
}

// NewDevice returns a device that the host has yet to see.
func NewDevice(link *cdc.Link, port Port) *Device {
	d := &Device{
		link:          link,
		port:          port,
		stopped:       make(chan struct{}),
		notifications: make(chan []byte, 2),
		out:           make([]byte, transferSize),
	}
	d.standard = usb.Device{Endpoints: port, Function: function{d}, Counters: &link.Counters}
	d.standard.Settings = cdc.Settings()
	return d
}

// Reset is called when the host has reset the bus.
func (d *Device) Reset() { d.standard.Reset() }

// Answer is given each request before the driver. The driver's own answers can be longer than the host has asked for,
// or missing, and it then waits for ever. So the caller passes it only the two that set the address
// and the configuration, and those only if Answer has not refused them.
func (d *Device) Answer(r usb.Request, speed usb.Speed) ([]byte, error) {
	switch {
	case r.Sends(): // the driver cannot receive the data
		return nil, usb.ErrRefused
	case r.Kind() == usb.GetDescriptor:
		descriptor := d.descriptor(uint8(r.Value>>8), int(r.Value&0xff), speed)
		if descriptor == nil {
			return nil, usb.ErrRefused
		}
		return descriptor[:min(len(descriptor), int(r.Length))], nil
	}
	return d.standard.Answer(r, nil, speed)
}

func (d *Device) descriptor(kind uint8, index int, speed usb.Speed) []byte {
	all := d.port.Describe(speed)
	if kind == usb.StringDescriptor && index < len(all.Strings) {
		return all.Strings[index]
	}
	if index != 0 {
		return nil
	}
	switch kind {
	case usb.DeviceDescriptor:
		return all.Device
	case usb.QualifierDescriptor:
		return all.Qualifier
	case usb.ConfigurationDescriptor:
		return all.Configuration
	case usb.OtherSpeedDescriptor:
		other := bytes.Clone(d.port.Describe(speed.Other()).Configuration)
		other[1] = kind
		return other
	}
	return nil
}

// Stop ends the driver's calls of the endpoint functions, and drops what waited for them.
func (d *Device) Stop() {
	close(d.stopped)
	d.port.StopEndpoints()
	d.stopped = make(chan struct{})
	d.notifications = make(chan []byte, cap(d.notifications))
	d.link.Discard()
}

// announce tells the host that the cable is in, unless that news is still on its way.
func (d *Device) announce() {
	if len(d.notifications) == 0 {
		for _, notification := range cdc.Announcement(d.standard.Speed()) {
			d.notifications <- notification
		}
	}
}

// function is a Device as a usb.Function.
type function struct{ *Device }

func (f function) Reset() {
	f.Stop()
	f.link.SetStage(cdc.HostSeen)
}

func (f function) Configure(on bool) {
	f.Stop()
	f.link.SetConfigured(on, f.standard.Speed())
}

func (f function) Select(s usb.Setting) {
	switch {
	case s.Interface != cdc.DataInterface:
	case s.Alternate == 0:
		f.link.SetStage(cdc.Configured)
	default:
		f.link.SetStage(cdc.Selected)
		f.announce()
	}
}

func (f function) Restart(uint8) {}

func (f function) Request(r usb.Request, _ []byte) ([]byte, error) {
	if r.Kind() != cdc.SetPacketFilter {
		return nil, usb.ErrRefused
	}
	f.announce() // macOS believes that the cable is out until it is told otherwise
	return nil, nil
}
