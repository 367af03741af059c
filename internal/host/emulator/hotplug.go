package emulator

import (
	"errors"
	"strings"
)

// PlugUSB gives the machine the device that speaks usbredir on a Unix socket, until unplug is called.
func (m *Machine) PlugUSB(socket, id string) (unplug func() error, err error) {
	err = m.command("chardev-add socket,id=" + id + ",path=" + escape(socket))
	if err == nil {
		err = m.command("device_add usb-redir,id=" + id + ",chardev=" + id)
	}
	return func() error { return m.command("device_del " + id) }, err
}

// command runs one of the monitor's commands that print nothing unless they fail.
func (m *Machine) command(line string) error {
	defer m.Guard(m.monitor.conn, Patience)()
	complaint, err := m.monitor.run(line)
	if complaint != "" {
		return errors.New(strings.TrimSpace(complaint))
	}
	return err
}
