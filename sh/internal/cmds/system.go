package cmds

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/taskfs"
)

var systemCommands = []Command{
	{Name: "sync", Usage: "[PATH...]", Summary: "make the store, or the files, safe from a power cut", Most: Many, Run: syncStore},
	{Name: "snapshot", Usage: "[-l | -d NAME | NAME]", Options: "ld", Most: 1, Run: snapshot,
		Summary: "take a snapshot of the store, to be seen in /dump; -l lists them and -d deletes one"},
	{Name: "unlock", Summary: "give your passphrase, so that secret files can be read", Run: unlock},
	{Name: "lock", Summary: "forget the store's key until unlock", Run: func(c *Call) error { return c.tellStore("lock") }},
	{Name: "passphrase", Usage: "[-d] [USER] | -l | -r", Options: "dlr", Most: 1, Run: setPassphrase,
		Summary: "set your passphrase, or a user's; -d does away with it, -l lists who has one, and -r makes a new recovery code"},
	{Name: "date", Usage: "[+FORMAT | SECONDS | RFC3339-TIME]", Options: "us", Most: 1, Run: date,
		Summary: "show or set the time, in UTC; a format may have %Y %y %m %b %B %d %e %j %a %A %H %M %S %D %F %R %T %Z %z %s %N"},
	{Name: "reboot", Summary: "make the store safe and start again", Run: func(c *Call) error { return c.asOwner("/dev/reboot", "reboot") }},
	{Name: "halt", Summary: "make the store safe and stop", Run: func(c *Call) error { return c.asOwner("/dev/reboot", "halt") }},
}

var errNotOwner = ns.ErrPermission.With("permission denied: only the owner can do that")

// asOwner writes to a control file that others cannot see.
func (c *Call) asOwner(name, message string) error {
	err := admin.Control(c.Task, name, message)
	if errors.Is(err, ns.ErrNotExist) && c.Priv() < ns.HostOwner {
		return pathError(name, errNotOwner)
	}
	return err
}

func (c *Call) tellStore(message string) error { return c.asOwner(admin.StoreControl, message) }

func syncStore(c *Call) error {
	return c.each(c.operandsOr("/store"), func(name string) error { return taskfs.Sync(c.Ctx, c.Task, name) })
}

func snapshot(c *Call) error {
	switch named := len(c.Operands) > 0; {
	case c.Has('l') && (named || c.Has('d')), c.Has('d') && !named:
		return usagef("-d takes a name, and -l none")
	case c.Has('l'):
		return c.eachEntry("/dump", func(name string) error {
			c.Printf("%s\n", text.Printable(name))
			return nil
		})
	case c.Has('d'):
		return c.tellStore("delete " + c.Operands[0])
	case named:
		return c.tellStore("snapshot " + c.Operands[0])
	}
	name := c.Now().UTC().Format("2006-01-02T150405")
	err := c.tellStore("snapshot " + name)
	if err == nil {
		c.Printf("%s\n", name)
	}
	return err
}

func date(c *Call) error {
	now := c.Now().UTC()
	if len(c.Operands) == 0 {
		c.Printf("%s\n", now.Format(time.RFC3339))
		return nil
	}
	format, isFormat := strings.CutPrefix(c.Operands[0], "+")
	if !isFormat {
		return c.asOwner("/dev/time", strings.TrimPrefix(format, "@"))
	}
	fields := []string{"%%", "%", "%n", "\n", "%t", "\t", "%s", fmt.Sprint(now.Unix()), "%N", fmt.Sprintf("%09d", now.Nanosecond())}
	for verb, layout := range map[string]string{
		"%Y": "2006", "%m": "01", "%d": "02", "%H": "15", "%M": "04", "%S": "05", "%F": time.DateOnly, "%T": time.TimeOnly,
		"%y": "06", "%j": "002", "%a": "Mon", "%b": "Jan", "%e": "_2", "%Z": "MST", "%z": "-0700",
		"%A": "Monday", "%B": "January", "%D": "01/02/06", "%R": "15:04",
	} {
		fields = append(fields, verb, now.Format(layout))
	}
	const unknown = "\x00"
	result := strings.NewReplacer(append(fields, "%", unknown)...).Replace(format)
	if _, after, found := strings.Cut(result, unknown); found {
		return usagef("unknown format %%%.1s", after)
	}
	c.Printf("%s\n", result)
	return nil
}
