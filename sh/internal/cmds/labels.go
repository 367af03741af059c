package cmds

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
	"github.com/kyu-os/kyu/server/taskfs/relabel"
)

var labelCommands = []Command{
	{Name: "label", Usage: "[PATH...]", Summary: "show the labels of files; with none, one's own label, clearance and principals",
		InShell: true, Most: Many, Run: showLabel},
	{Name: "relabel", Usage: "LABEL PATH...", Least: 2, Most: Many, Tidies: true, Run: relabelFiles,
		Summary: "change who may read and write a file or a tree; a copy with that label takes its place"},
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

func relabelFiles(c *Call) error {
	l, err := label.Parse(c.Operands[0])
	if err != nil {
		return usagef("%v", err)
	}
	c.checkUsers(l)
	return c.each(c.Operands[1:], func(name string) error {
		if l != settings.Label && c.isSetting(name) {
			return pathError(name, ns.ErrNotPermitted.With("a setting keeps the label %s, so that logins work while the store is locked", settings.Label))
		}
		left, err := relabel.Relabel(c.Ctx, c.Task, name, l, c.Warn)
		if here, err := c.Stat("."); err == nil && here.Removed && left.Replaced {
			c.advise(fmt.Sprintf("%s: the working directory has been replaced; cd to it again by its full name", name))
		}
		if left.Kept > 0 {
			c.advise(fmt.Sprintf("%s: what has a more secret label of its own keeps that: %s (%d in all)", name, left.FirstKept, left.Kept))
		}
		if left.Linked > 0 {
			c.advise(fmt.Sprintf("%s: hard links from elsewhere still lead to the old files, under their old labels (%d in all)", name, left.Linked))
		}
		if len(left.Snapshots) > 0 {
			c.advise(fmt.Sprintf("%s: these snapshots still hold it under its old label: %s", name, strings.Join(left.Snapshots, ", ")))
		}
		return err
	})
}

// isSetting reports whether name lies below the root of the settings, by whatever bind that is reached.
func (c *Call) isSetting(name string) bool {
	root, err := c.Stat(settings.Path(""))
	if err != nil {
		return false
	}
	for name = taskfs.Absolute(c.Task, name); name != path.Dir(name); name = path.Dir(name) {
		if st, err := c.Stat(name); err == nil && st.Qid.Path == root.Qid.Path {
			return true
		}
	}
	return false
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
