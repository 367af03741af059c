package cmds

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var labelCommands = []Command{
	{Name: "label", Usage: "[PATH...]", Summary: "show the labels of files; with none, one's own label, clearance and principals",
		InShell: true, Most: Many, Run: showLabel},
	{Name: "confine", Usage: "[-p PRINCIPAL,...] [-c CLEARANCE] [-l LABEL] [-k KEY] COMMAND [ARG...]", Options: "p:c:l:k:",
		Summary: "run a command with less authority: without # names, speaking for no one or only for -p, with a lower clearance or a raised label, and with no key but those that each -k grants",
		Wrapper: true, Least: 1, Most: Many, Run: confine},
}

func showLabel(c *Call) error {
	if len(c.Operands) == 0 {
		c.Printf("label %s\nclearance %s\nprincipals %s\n", c.Label(), c.Clearance(), cmp.Or(c.Principals().String(), "none"))
	}
	return c.each(c.Operands, func(name string) error {
		l, err := c.LabelOf(name)
		switch {
		case err != nil:
		case len(c.Operands) == 1:
			c.Printf("%s\n", l)
		default:
			c.Printf("%s: %s\n", text.Printable(name), l)
		}
		return err
	})
}

func confine(c *Call) error {
	var names []string
	if list := c.option('p'); list != "" && list != "none" {
		names = strings.Split(list, ",")
	}
	principals, err := label.NewPrincipals(names...)
	if err != nil {
		return usagef("%v", err)
	}
	clearance, err1 := c.secrecyOption('c')
	current, err2 := c.secrecyOption('l')
	if err := cmp.Or(err1, err2); err != nil {
		return err
	}
	attr := kernel.Attr{NoAttach: true, Principals: &principals, Clearance: clearance, Label: current, Keys: c.options['k']}
	if !slices.Contains(names, c.User()) {
		attr.Priv = ns.None // or it could reach secrets through the tasks that it outranks
		attr.NoDelegate = true
		c.Unmount("", "/adm") // which no label keeps private, and which most namespaces lack
	}
	return c.wrap(c.Ctx, attr)
}

// secrecyOption takes only a label's read= part, so that "-l alice" gives a task no right to write as alice.
func (c *Call) secrecyOption(option byte) (*label.Label, error) {
	l, err := c.labelOption(option)
	if l != nil {
		*l = l.Secrecy()
	}
	return l, err
}
