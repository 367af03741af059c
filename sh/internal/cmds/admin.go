package cmds

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/taskfs"
)

const ninepFile = admin.SettingsDir + "/" + settings.NinepFile

var adminCommands = []Command{
	{Name: "ninep", Usage: "[on | readonly | off]", Summary: "show or set what port 564 lets strangers do", Most: 1, Run: ninepPort},
}

func (c *Call) haveSettings() error {
	_, err := c.Stat(admin.SettingsDir)
	if c.Priv() < ns.HostOwner {
		return pathError(admin.SettingsDir, errNotOwner)
	} else if l, _ := c.LabelOf(admin.SettingsDir); l != settings.Label && (err == nil || errors.Is(err, ns.ErrNotExist)) {
		return pathError(admin.SettingsDir, errors.New("the store's settings are not bound here"))
	}
	return err
}

// setNinep ends the port's connections when it closes the port. An idle one would not notice,
// and would keep the room of the removed files that it has open.
func (c *Call) setNinep(setting string) error {
	if err := taskfs.Install(c.Task, ninepFile, []byte(setting+"\n"), 0o644); err != nil || setting != "off" {
		return err
	}
	for _, pid := range c.Pids() {
		if p, err := c.Proc(pid); err == nil && c.servesStranger(p) {
			p.Kill()
		}
	}
	return nil
}

// servesStranger reports whether p is the task of a connection to port 564.
func (c *Call) servesStranger(p *kernel.Proc) bool {
	info, err := p.Info()
	if err != nil || info.User != kernel.Anonymous {
		return false
	}
	parent, err := c.Proc(info.Parent)
	if err != nil {
		return false
	}
	server, err := parent.Info()
	return err == nil && server.Name == "9p" && server.Priv == ns.Admin
}

func ninepPort(c *Call) error {
	if len(c.Operands) > 0 && !slices.Contains(settings.NinepModes, settings.NinepMode(c.Operands[0])) {
		return usagef("unknown setting %.40q", c.Operands[0])
	}
	if err := c.haveSettings(); err != nil {
		return err
	}
	if len(c.Operands) > 0 {
		return c.setNinep(c.Operands[0])
	}
	data, err := c.ReadFile(ninepFile)
	if errors.Is(err, ns.ErrNotExist) {
		data = []byte("on")
	} else if err != nil {
		return err
	}
	mode, err := settings.ParseNinep(data)
	if err != nil {
		return pathError(ninepFile, fmt.Errorf("%w, so the port is off", err))
	}
	c.Printf("%s\n", mode)
	return nil
}
