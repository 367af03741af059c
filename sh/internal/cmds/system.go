package cmds

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const storeControl = "/dev/storectl"

var systemCommands = []Command{
	{Name: "sync", Usage: "[PATH...]", Summary: "make the store, or the files, safe from a power cut", Most: Many, Run: syncStore},
	{Name: "snapshot", Usage: "[-l | -d NAME | NAME]", Options: "ld", Most: 1, Run: snapshot,
		Summary: "take a snapshot of the store, to be seen in /dump; -l lists them and -d deletes one"},
	{Name: "unlock", Summary: "give the passphrase, so that secret files can be read", Run: unlock},
	{Name: "lock", Summary: "forget the store's key until unlock", Run: func(c *Call) error { return c.tellStore("lock") }},
	{Name: "passphrase", Usage: "[-d]", Summary: "set the store's passphrase; -d does away with it", Options: "d", Run: setPassphrase},
	{Name: "date", Usage: "[+FORMAT | SECONDS | RFC3339-TIME]", Options: "us", Most: 1, Run: date,
		Summary: "show or set the time, in UTC; a format may have %Y %y %m %b %B %d %e %j %a %A %H %M %S %D %F %R %T %Z %z %s %N"},
	{Name: "reboot", Summary: "make the store safe and start again", Run: func(c *Call) error { return c.asOwner("/dev/reboot", "reboot") }},
	{Name: "halt", Summary: "make the store safe and stop", Run: func(c *Call) error { return c.asOwner("/dev/reboot", "halt") }},
}

var errNotOwner = ns.ErrPermission.With("permission denied: only the owner can do that")

// asOwner writes to a control file that others cannot see.
func (c *Call) asOwner(name, message string) error {
	err := c.control(name, message)
	if errors.Is(err, ns.ErrNotExist) && c.Priv() < ns.HostOwner {
		return pathError(name, errNotOwner)
	}
	return err
}

func (c *Call) tellStore(message string) error { return c.asOwner(storeControl, message) }

func syncStore(c *Call) error {
	if len(c.Operands) == 0 {
		return c.syncPath("/store")
	}
	return c.each(c.Operands, c.syncPath)
}

func (c *Call) syncPath(name string) error { return taskfs.Sync(c.Ctx, c.Task, name) }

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

// askSecret asks the terminal for a passphrase, without echo.
func (c *Call) askSecret(question string) (string, error) {
	line, err := prompt.ReadLine(c.Ctx, c.Stdin(), prompt.Request{Text: question, Kind: prompt.Secret})
	secret := text.Line([]byte(line))
	if secret == "" && (err == nil || err == io.EOF) {
		err = errors.New("no passphrase was given")
	}
	return secret, err
}

// askNewSecret asks the terminal for a new passphrase, twice.
func (c *Call) askNewSecret() (string, error) {
	secret, err := c.askSecret("new passphrase: ")
	if err := cmp.Or(err, passphrase.CheckNew(secret)); err != nil {
		return "", err
	}
	again, err := c.askSecret("the same again: ")
	if err == nil && passphrase.Normalize(again) != passphrase.Normalize(secret) {
		err = errors.New("the two differ; nothing was changed")
	}
	return secret, err
}

// mayTellStore fails before a passphrase is asked for in vain.
func (c *Call) mayTellStore() error {
	_, err := c.Stat(storeControl)
	if err != nil && c.Priv() < ns.HostOwner {
		return pathError(storeControl, errNotOwner)
	}
	return err
}

func unlock(c *Call) (err error) {
	if err := c.mayTellStore(); err != nil {
		return err
	}
	var secret string
	if prompt.IsTerminal(c.Stdin()) {
		secret, err = c.askSecret("passphrase: ")
	} else {
		secret, err = passphrase.Read(stream{c.Ctx, c.Stdin()})
	}
	if err != nil {
		return err
	}
	err = c.tellStore("unlock " + secret)
	if errors.Is(err, ns.ErrPermission) {
		return errors.New(Explain(err) + passphrase.Hint(secret))
	}
	return err
}

func setPassphrase(c *Call) (err error) {
	if err := c.mayTellStore(); err != nil {
		return err
	}
	var secret string
	switch {
	case c.Has('d'):
		return c.tellStore("nopassphrase")
	case prompt.IsTerminal(c.Stdin()):
		secret, err = c.askNewSecret()
	default:
		secret, err = passphrase.ReadNew(stream{c.Ctx, c.Stdin()})
	}
	if err != nil {
		return err
	}
	return c.tellStore("passphrase " + secret)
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
