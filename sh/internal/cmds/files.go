package cmds

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

var fileCommands = []Command{
	{Name: "mkdir", Usage: "[-p] [-l LABEL] PATH...", Options: "pl:", Least: 1, Most: Many, Run: mkdir,
		Summary: "make directories: -p with their parents, -l with a label other than the parent's"},
	{Name: "touch", Usage: "[-l LABEL] PATH...", Options: "l:", Least: 1, Most: Many, Run: touch,
		Summary: "make empty files, or set their times to now; -l makes them with a label"},
	{Name: "rm", Usage: "[-fr] PATH...", Options: "frR", Most: Many, Run: rm,
		Summary: "remove files and empty directories: -r with all inside, -f even if missing"},
	{Name: "rmdir", Usage: "PATH...", Summary: "remove empty directories", Least: 1, Most: Many, Run: rmdir},
	{Name: "chmod", Usage: "MODE PATH...", Summary: "set permissions, as 644 or u+x,go-w", Verbatim: true, Least: 1, Most: Many, Run: chmod},
	{Name: "ln", Usage: "[-fs] TARGET... PATH", Options: "fs", Least: 2, Most: Many, Run: ln,
		Summary: "give files further names: -s makes symbolic links, for clients to follow; -f replaces what is in the way"},
	{Name: "readlink", Usage: "PATH", Summary: "print the text of a symbolic link", Least: 1, Most: 1, Run: readlink},
}

// parseLabel returns the label given with an option, or nil.
func (c *Call) parseLabel(option byte) (*label.Label, error) {
	if !c.Has(option) {
		return nil, nil
	}
	l, err := label.Parse(c.option(option))
	if err != nil {
		return nil, usagef("%v", err)
	}
	return &l, nil
}

// labelOption is parseLabel, and warns of names in the label that are not users'.
func (c *Call) labelOption(option byte) (*label.Label, error) {
	l, err := c.parseLabel(option)
	if l != nil {
		c.checkUsers(*l)
	}
	return l, err
}

func (c *Call) isDir(name string) bool {
	st, err := c.Stat(name)
	return err == nil && st.Mode.IsDir()
}

func mkdir(c *Call) error {
	l, err := c.labelOption('l')
	if err != nil {
		return err
	}
	return c.each(c.Operands, func(name string) error {
		if c.Has('p') {
			return c.newJob(l).MakeDirs(name)
		}
		return c.newJob(l).Make(name, fs.ModeDir)
	})
}

func touch(c *Call) error {
	l, err := c.labelOption('l')
	if err != nil {
		return err
	}
	return c.each(c.Operands, func(name string) error {
		if _, err := c.Stat(name); errors.Is(err, ns.ErrNotExist) {
			return c.newJob(l).Make(name, 0)
		}
		if err := c.newJob(l).HasLabel(name, l); err != nil {
			return err
		}
		return c.Change(name, ns.Change{Fields: ns.SetAtime | ns.SetMtime, Atime: c.Now(), Mtime: c.Now()})
	})
}

func rm(c *Call) error {
	if len(c.Operands) == 0 && !c.Has('f') {
		return usagef("too few arguments")
	}
	return c.each(c.Operands, func(name string) error {
		remove := c.newJob(nil).Remove
		if c.Has('r') || c.Has('R') {
			remove = c.newJob(nil).RemoveAll
		}
		err := c.mayRemove(name)
		if err == nil {
			err = remove(name)
		}
		if c.Has('f') && (errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrNotDir)) {
			return nil
		}
		return err
	})
}

// mayRemove refuses a name that, once the kernel has cleaned it, would stand for more than was meant.
func (c *Call) mayRemove(name string) error {
	if last := path.Base(name); name != "" && (last == "." || last == ".." || last == "/") {
		return pathError(name, ns.ErrInvalid.With("will not remove /, . or .."))
	}
	if strings.HasSuffix(name, "/") {
		if st, err := c.Stat(name); err == nil && !st.Mode.IsDir() {
			return pathError(name, ns.ErrNotDir)
		}
	}
	return nil
}

// eachEntry calls do for the names in a directory, and goes on after those that fail.
func (c *Call) eachEntry(dir string, do func(entry string) error) error {
	for name, err := range taskfs.Entries(c.Task, dir) {
		if err == nil {
			err = c.each([]string{name}, do)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func rmdir(c *Call) error {
	return c.each(c.Operands, func(name string) error {
		if st, err := c.Stat(name); err == nil && !st.Mode.IsDir() {
			return pathError(name, ns.ErrNotDir)
		}
		return c.newJob(nil).Remove(name)
	})
}

func chmod(c *Call) error {
	mode := c.Operands[0]
	if mode == "-h" || mode == "--help" {
		c.Printf("%s", c.command.Help())
		return nil
	}
	if _, ok := changeMode(0, mode); !ok {
		return usagef("bad mode %.40q", mode)
	} else if len(c.Operands) < 2 {
		return usagef("too few arguments")
	}
	return c.each(c.Operands[1:], func(name string) error {
		st, err := c.Stat(name)
		if err != nil {
			return err
		}
		changed, _ := changeMode(st.Mode, mode)
		return c.Change(name, ns.Change{Fields: ns.SetMode, Mode: changed})
	})
}

// changeMode returns mode as the operand of chmod would leave it, and whether that operand is valid.
func changeMode(mode fs.FileMode, how string) (fs.FileMode, bool) {
	if n, err := strconv.ParseUint(how, 8, 9); err == nil {
		return fs.FileMode(n), true
	}
	bits := func(letters string) (all fs.FileMode) {
		for _, l := range letters {
			all |= map[rune]fs.FileMode{'u': 0o700, 'g': 0o070, 'o': 0o007, 'a': 0o777, 'r': 0o444, 'w': 0o222, 'x': 0o111}[l]
		}
		return all
	}
	syntax := regexp.MustCompile(`^([ugoa]*)([-+=])([rwx]*)$`)
	for clause := range strings.SplitSeq(how, ",") {
		m := syntax.FindStringSubmatch(clause)
		if m == nil {
			return 0, false
		}
		whose, what := bits(m[1]), bits(m[3])
		if whose == 0 && m[2] != "-" {
			what &^= 0o022 // as under the usual umask
		}
		whose = cmp.Or(whose, 0o777)
		switch m[2] {
		case "+":
			mode |= whose & what
		case "-":
			mode &^= whose & what
		default:
			mode = mode&^whose | whose&what
		}
	}
	return mode, true
}

func ln(c *Call) error {
	link := c.Link
	if c.Has('s') {
		link = c.Symlink
	}
	return c.eachPair(func(target, name string) error {
		err := link(target, name)
		if !c.Has('f') || !errors.Is(err, ns.ErrExist) {
			return err
		}
		return c.newJob(nil).ReplaceWith(name, func(part string) error { return link(target, part) })
	})
}

func readlink(c *Call) error {
	target, err := c.Readlink(c.Operands[0])
	if err == nil {
		c.printText(target)
	}
	return err
}
