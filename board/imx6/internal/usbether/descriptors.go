package usbether

import (
	imx "github.com/usbarmory/imx-usbnet"
	tamago "github.com/usbarmory/tamago/soc/nxp/usb"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/ecm"
	"github.com/kyu-os/kyu/board/internal/usb"
)

// imx-usbnet's one configuration has three settings, in this order.
const (
	controlSetting = iota
	idleSetting
	dataSetting
)

// newDevice returns imx-usbnet's device for link, with the endpoint functions of f.
func newDevice(link *cdc.Link, f *ecm.Device) (*tamago.Device, error) {
	device := &tamago.Device{}
	imx.ConfigureDevice(device, cdc.Hex(link.MAC()))
	nic := imx.NIC{
		HostMAC:   link.HostMAC(),
		DeviceMAC: link.MAC(),
		Device:    device,
		Link:      &channel.Endpoint{}, // it must have one, which only the functions replaced below would use
		Rx:        f.Rx,
		Tx:        f.Tx,
		Control:   f.Notify,
	}
	if err := nic.Init(); err != nil {
		return nil, err
	}
	return device, conform(device, link)
}

// conform mends the places where imx-usbnet's descriptors depart from the specification.
func conform(device *tamago.Device, link *cdc.Link) error {
	d, q := device.Descriptor, device.Qualifier
	q.DeviceClass, q.DeviceSubClass, q.DeviceProtocol = d.DeviceClass, d.DeviceSubClass, d.DeviceProtocol

	settings := device.Configurations[0].Interfaces
	settings[dataSetting].InterfaceClass = cdc.DataClass
	settings[controlSetting].Endpoints[0].Zero = false // a notification gives its own length

	const ethernet, addressString = 2, 3 // the third functional descriptor's fourth byte
	index, err := device.AddString(cdc.Hex(link.HostMAC()))
	settings[controlSetting].ClassDescriptors[ethernet][addressString] = index
	return err
}

// describe fits device's bulk endpoints to a speed, and returns its descriptors.
func describe(device *tamago.Device, speed usb.Speed) ecm.Descriptors {
	for _, e := range device.Configurations[0].Interfaces[dataSetting].Endpoints {
		e.MaxPacketSize = uint16(usb.Endpoint{Type: usb.Bulk}.PacketSize(speed))
	}
	configuration, _ := device.Configuration(0) // it fails only if there is none
	return ecm.Descriptors{
		Device:        device.Descriptor.Bytes(),
		Qualifier:     device.Qualifier.Bytes(),
		Configuration: configuration,
		Strings:       device.Strings,
	}
}
