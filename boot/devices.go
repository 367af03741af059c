package boot

import (
	"context"
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/dev/cons"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/dup"
	"github.com/kyu-os/kyu/dev/env"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/ip"
	"github.com/kyu-os/kyu/dev/mnt"
	"github.com/kyu-os/kyu/dev/nsdev"
	"github.com/kyu-os/kyu/dev/pipe"
	"github.com/kyu-os/kyu/dev/proc"
	"github.com/kyu-os/kyu/dev/srv"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const defaultSysname = "kyu"

// addDevices gives the kernel its devices, and then runs the firmware's setups.
func (s *System) addDevices(ctx context.Context) error {
	k, m := s.Kernel, s.machine
	for _, create := range s.firmware.makers {
		s.firmware.devices = append(s.firmware.devices, create(s))
	}
	slash, err := s.rootDevice()
	if err != nil {
		return err
	}
	console := cons.Config{Sysname: defaultSysname, SetTime: s.setTime, AdvanceTime: s.advanceTime, Shutdown: s.beginShutdown}
	if s.terminal != nil {
		console.Terminal = s.terminal.Files()
	}
	s.Drivers = drivers.New(k.Logf)
	devices := []ns.Device{
		slash, cons.New(k, console), env.New(k), proc.New(ctx, k, m.Network), nsdev.New(k),
		dup.New(k), pipe.New(k), srv.New(k), s.tmp, mnt.New(), s.Drivers,
	}
	if m.Network != nil {
		devices = append(devices, ip.New(m.Network))
	}
	if s.store != nil {
		devices = append(devices, s.store)
	}
	for _, d := range s.firmware.devices {
		devices = append(devices, d.Device)
	}
	for _, d := range devices {
		if err := k.AddDevice(d); err != nil {
			return err
		}
	}
	if err := s.registerHardware(console.Terminal); err != nil {
		return err
	}
	for _, setup := range s.firmware.setups {
		if err := setup(s); err != nil {
			return err
		}
	}
	return s.registerUpdates()
}

// registerHardware puts the board's own devices in /dev.
func (s *System) registerHardware(terminal []vtree.File) (err error) {
	minors := map[string]uint32{}
	register := func(name string, kind drivers.Kind, node vtree.File) error {
		driver, err := s.Drivers.Start(name, kind, 0)
		if err != nil {
			return err
		}
		node.Minor = minors[name]
		minors[name]++
		return driver.Register(node)
	}
	for _, f := range terminal {
		if f.Name == "cons" {
			f.Name = "uart"
			err = register("uart", drivers.Char, f)
		}
	}
	if s.machine.Disk != nil {
		err = errors.Join(err, register("disk", drivers.Block, diskFile(s.machine.Disk)))
	}
	for _, f := range s.machine.Files {
		err = errors.Join(err, register(f.Driver, drivers.Char, f.node()))
	}
	return err
}

// diskFile is read-only, so that nothing can write under the store or over a disk that is not ours.
func diskFile(disk hw.Disk) vtree.File {
	read := func(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
		if off >= disk.Size() || len(p) == 0 {
			return 0, nil
		}
		// A disk is read in whole sectors. Any part of one goes through a buffer.
		skip := off % hw.SectorSize
		if whole := min(int64(len(p)), disk.Size()-off) &^ (hw.SectorSize - 1); skip == 0 && whole > 0 {
			return disk.ReadAt(p[:whole], off)
		}
		sector := make([]byte, hw.SectorSize)
		if _, err := disk.ReadAt(sector, off-skip); err != nil {
			return 0, err
		}
		return copy(p, sector[skip:]), nil
	}
	return vtree.File{Name: "disk", Mode: 0o440, Size: disk.Size(), Label: label.MustParse(settings.Owner), Read: read}
}

func (f File) node() vtree.File {
	node := vtree.File{Name: f.Name, Mode: f.Mode & fs.ModePerm}
	if f.Read != nil {
		node.Text = func(context.Context, ns.Caller) (string, error) { return f.Read() }
	}
	if f.Write != nil {
		node.Ctl = func(_ context.Context, _ ns.Caller, line string) error { return f.Write(line) }
	}
	return node
}
