package cmds

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/rc"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// Home is where cd and ~ lead unless $HOME says otherwise.
const Home = "/home"

var namespaceCommands = []Command{
	{Name: "cd", Usage: "[DIR | -]", Summary: "change the working directory", InShell: true, Most: 1, Run: cd},
	{Name: "pwd", Summary: "show the working directory", InShell: true, Run: pwd},
	{Name: "bind", Usage: "[-abcq] NEW OLD", Options: "abcq", InShell: true, Most: 2, Run: bind,
		Summary: "make NEW appear at OLD: -b before what is there, -a after it, -c taking new files, -q if it exists"},
	{Name: "mount", Usage: "[-abcq] SERVER OLD [ANAME]", Options: "abcq", InShell: true, Least: 2, Most: 3, Run: mount,
		Summary: "make a 9P server appear at OLD, as bind does; it is tcp!HOST!PORT, /srv/NAME or /fd/N"},
	{Name: "unmount", Usage: "[NEW] OLD", Summary: "undo one bind or mount on OLD, or all", InShell: true, Least: 1, Most: 2, Run: unmount},
	{Name: "ns", Usage: "[PID]", Summary: "show a namespace, as the commands that would build it", InShell: true, Most: 1, Run: showNamespace},
	{Name: "newns", Usage: "FILE", Summary: "replace the namespace by one built from a file", InShell: true, Least: 1, Most: 1, Run: newns},
}

// newns refuses an empty file, which is what is left when "ns >FILE" has failed.
func newns(c *Call) error {
	name := c.Operands[0]
	st, err := c.Stat(name)
	if err == nil && st.Mode.IsRegular() && !st.Hidden && !isSynthetic(st.Qid) && st.Size == 0 {
		return pathError(name, ns.ErrInvalid.With("is empty, and would leave no files and no commands"))
	}
	if err := c.Newns(name); err != nil {
		return err
	}
	if !c.hasEntries("/bin") {
		c.advise("the new namespace has nothing in /bin, so only the shell's own commands are left; exit ends this shell")
	}
	return nil
}

func (c *Call) hasEntries(dir string) bool {
	for _, err := range taskfs.Entries(c.Task, dir) {
		return err == nil
	}
	return false
}

func cd(c *Call) error {
	home, _ := c.Getenv("HOME")
	dir, old := c.operandsOr(cmp.Or(home, Home))[0], c.Getwd()
	if dir == "-" {
		previous, _ := c.Getenv("OLDPWD")
		dir = cmp.Or(previous, old)
	}
	err := c.Chdir(dir)
	if err == nil {
		c.Setenv("OLDPWD", old) // a full environment must not make cd seem to fail
	}
	return err
}

// printText prints what a script needs exactly, but a terminal must get without control characters.
func (c *Call) printText(line string) {
	if prompt.IsTerminal(c.Stdout()) {
		line = text.Printable(line)
	}
	c.Printf("%s\n", line)
}

func pwd(c *Call) error {
	c.printText(c.Getwd())
	return nil
}

func (c *Call) bindFlag() (flag ns.BindFlag) {
	for option, bit := range map[byte]ns.BindFlag{'b': ns.Before, 'a': ns.After, 'c': ns.Create} {
		if c.Has(option) {
			flag |= bit
		}
	}
	return flag
}

// unlessQuiet returns err, or nil if it is about something missing and -q was given.
func (c *Call) unlessQuiet(err error) error {
	if c.Has('q') && (errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrNoDevice)) {
		return nil
	}
	return err
}

func bind(c *Call) error {
	if len(c.Operands) < 2 {
		return usagef("too few arguments (a # starts a comment: quote a device's name, as in '#c')")
	}
	c.checkUsersAfter("#L", c.Operands[0])
	c.checkUsersAfter("#|", c.Operands[0])
	return c.unlessQuiet(c.Bind(c.Operands[0], c.Operands[1], c.bindFlag()))
}

func mount(c *Call) error {
	args := append(c.Operands, "")
	return c.unlessQuiet(c.Mount(args[0], args[1], c.bindFlag(), args[2]))
}

func unmount(c *Call) error {
	if len(c.Operands) == 1 {
		return c.Unmount("", c.Operands[0])
	}
	return c.Unmount(c.Operands[0], c.Operands[1])
}

// Quote returns s as one word of the shell's.
func Quote(s string) string {
	if rc.Quote(s) == s && s[0] != '~' {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

func showNamespace(c *Call) error {
	p, err := c.procOperand(c.operandsOr(fmt.Sprint(c.Pid()))[0])
	if err != nil {
		return err
	}
	description, err := p.Namespace()
	if err != nil {
		return err
	}
	for line, err := range rc.Commands(description, func(string) (string, bool) { return "", false }) {
		if err := cmp.Or(err, c.stopped()); err != nil {
			return err
		}
		words := []string{line.Name}
		if line.Flags != "" {
			words = append(words, "-"+line.Flags)
		}
		if line.Name == "mount" {
			line.Args[0] = c.serverAddress(p.Pid(), line.Args[0])
		}
		for _, arg := range line.Args {
			words = append(words, Quote(arg))
		}
		c.printText(strings.Join(words, " "))
	}
	return nil
}

// serverAddress turns a connection in a task's namespace, as /net/tcp/3/data, into the address that it leads to,
// which can be dialed again. Any other server it leaves as it is.
func (c *Call) serverAddress(pid ns.Pid, server string) string {
	conversation, isData := strings.CutSuffix(server, "/data")
	if !isData {
		return server
	}
	protocol := path.Base(path.Dir(conversation))
	if pid != c.Pid() && path.IsAbs(conversation) {
		conversation = fmt.Sprintf("/proc/%d/nsmnt%s", pid, conversation)
	}
	remote, err := c.ReadFile(conversation + "/remote")
	if err != nil || !strings.Contains(string(remote), "!") {
		return server
	}
	return protocol + "!" + strings.TrimSpace(string(remote))
}
