package cmds

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
)

var printCommands = []Command{
	{Name: "echo", Usage: "[-en] [WORD...]", Summary: "print words; -n without a newline, -e with \\ escapes", Verbatim: true, InShell: true, Most: Many, Run: echo},
	{Name: "printf", Usage: "FORMAT [ARG...]", Summary: "print by a format; it may have %s %b %c %d %u %o %x and \\ escapes",
		Verbatim: true, InShell: true, Least: 1, Most: Many, Run: printf},
	{Name: "seq", Usage: "[FIRST [STEP]] LAST", Summary: "count, a number to a line", Verbatim: true, Least: 1, Most: 3, Run: seq},
	{Name: "basename", Usage: "PATH [SUFFIX]", Summary: "print the last element of a name", Least: 1, Most: 2, Run: basename},
	{Name: "dirname", Usage: "PATH", Summary: "print all of a name but its last element", Least: 1, Most: 1, Run: dirname},
}

func echo(c *Call) error {
	words, options := c.Operands, ""
	for ; len(words) > 0 && slices.Contains([]string{"-n", "-e", "-ne", "-en"}, words[0]); words = words[1:] {
		options += words[0]
	}
	line, cut := strings.Join(words, " "), false
	if strings.Contains(options, "e") {
		line, cut = unescape(line, true)
	}
	if !strings.Contains(options, "n") && !cut {
		line += "\n"
	}
	if prompt.IsTerminal(c.Stdout()) { // for the sake of "echo *"; printf can still drive a terminal
		parts := strings.Split(strings.ReplaceAll(line, "\r\n", "\n"), "\n")
		for i, part := range parts {
			parts[i] = text.Printable(part)
		}
		line = strings.Join(parts, "\n")
	}
	if path.Base(c.Stdout().Name()) == "ctl" {
		c.checkUsersAfter("create-label ", line)
	}
	c.out.Write([]byte(line)) // in one write, for control files
	return nil
}

func seq(c *Call) error {
	var numbers []int64
	for _, operand := range c.Operands {
		n, err := strconv.ParseInt(operand, 10, 63)
		if err != nil {
			return usagef("%.40q is not a number", operand)
		}
		numbers = append(numbers, n)
	}
	last := numbers[len(numbers)-1]
	withDefaults := append(numbers[:len(numbers)-1], 1, 1)
	first, step := withDefaults[0], withDefaults[1]
	if step == 0 {
		return usagef("the step is 0")
	}
	for n := first; (n == last || (n < last) == (step > 0)) && c.stopped() == nil; n += step {
		c.Printf("%d\n", n)
	}
	return nil
}

func basename(c *Call) error {
	name := c.Operands[0]
	if name != "" {
		name = path.Base(name)
	}
	if len(c.Operands) > 1 && name != c.Operands[1] {
		name = strings.TrimSuffix(name, c.Operands[1])
	}
	c.printText(name)
	return nil
}

func dirname(c *Call) error {
	name := c.Operands[0]
	dir, _ := path.Split(strings.TrimRight(name, "/"))
	if dir = strings.TrimRight(dir, "/"); dir == "" && strings.HasPrefix(name, "/") {
		dir = "/"
	}
	c.printText(cmp.Or(dir, "."))
	return nil
}
