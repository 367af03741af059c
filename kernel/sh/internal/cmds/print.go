package cmds

import (
	"cmp"
	"fmt"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
)

// maxWidth is the widest field that printf pads to.
const maxWidth = 4096

var printCommands = []Command{
	{Name: "echo", Usage: "[-en] [WORD...]", Summary: "print words; -n without a newline, -e with \\ escapes", Verbatim: true, InShell: true, Most: Many, Run: echo},
	{Name: "printf", Usage: "FORMAT [ARG...]", Summary: "print by a format, with %s %b %c %d %u %o %x and \\ escapes",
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
	line := strings.Join(words, " ")
	if strings.Contains(options, "e") {
		line = unescape(line)
	}
	if !strings.Contains(options, "n") {
		line += "\n"
	}
	if prompt.IsTerminal(c.Stdout()) { // for the sake of "echo *"; printf can still drive a terminal
		parts := strings.Split(strings.ReplaceAll(line, "\r\n", "\n"), "\n")
		for i, part := range parts {
			parts[i] = text.Printable(part)
		}
		line = strings.Join(parts, "\n")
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
	given := append(slices.Clone(numbers[:len(numbers)-1]), 1, 1)
	first, step, last := given[0], given[1], numbers[len(numbers)-1]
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

func printf(c *Call) error {
	operands := c.Operands
	if operands[0] == "--" && len(operands) > 1 {
		operands = operands[1:]
	}
	for format, args := operands[0], operands[1:]; c.stopped() == nil; runtime.Gosched() {
		rest, err := c.format(format, args)
		if err != nil || len(rest) == 0 || len(rest) == len(args) {
			return err
		}
		args = rest
	}
	return nil
}

// format goes through a format once, and returns the arguments that it did not use.
func (c *Call) format(format string, args []string) ([]string, error) {
	for {
		plain, rest, found := strings.Cut(format, "%")
		if c.out.WriteString(unescape(plain)); !found {
			return args, nil
		}
		format = strings.TrimLeft(rest, "-+ #.0123456789")
		if format == "" {
			return nil, usagef("the format ends in %%")
		}
		spec, verb := rest[:len(rest)-len(format)], format[0]
		if format = format[1:]; verb == '%' {
			c.out.WriteByte('%')
			continue
		}
		arg := ""
		if len(args) > 0 {
			arg, args = args[0], args[1:]
		}
		if err := c.formatOne(spec, verb, arg); err != nil {
			return nil, err
		}
	}
}

func (c *Call) formatOne(spec string, verb byte, arg string) error {
	for number := range strings.SplitSeq(strings.TrimLeft(spec, "-+ #0"), ".") {
		if n, err := strconv.Atoi("0" + number); err != nil || n > maxWidth {
			return usagef("bad field %%%.20s%c: a width is a number up to %d", spec, verb, maxWidth)
		}
	}
	switch verb {
	case 's':
	case 'b':
		arg = unescape(arg)
	case 'c':
		_, n := utf8.DecodeRuneInString(arg)
		arg = arg[:n]
	case 'd', 'i', 'u', 'o', 'x', 'X':
		n, err := strconv.ParseInt(strings.TrimSpace(arg), 0, 64)
		if err != nil && arg != "" {
			c.Warn(fmt.Errorf("%.40q is not a number", arg))
		}
		if verb == 'd' || verb == 'i' {
			c.Printf("%"+spec+"d", n)
		} else {
			c.Printf("%"+spec+strings.Replace(string(verb), "u", "d", 1), uint64(n))
		}
		return nil
	default:
		return usagef("unknown format %%%c", verb)
	}
	c.Printf("%"+spec+"s", arg)
	return nil
}

func unescape(s string) string {
	var out []byte
	for {
		plain, rest, _ := strings.Cut(s, `\`)
		if rest == "" {
			return string(out) + s
		}
		out = append(out, plain...)
		number := func(text, digits string, most, base int) bool {
			n := min(most, len(text)) - len(strings.TrimLeft(text[:min(most, len(text))], digits))
			value, err := strconv.ParseUint(text[:n], base, 16)
			if err == nil {
				out, s = append(out, byte(value)), text[n:]
			}
			return err == nil
		}
		if i := strings.IndexByte(`abefnrtv\`, rest[0]); i >= 0 {
			out, s = append(out, "\a\b\x1b\f\n\r\t\v\\"[i]), rest[1:]
		} else if !number(rest, "01234567", 3, 8) && !(rest[0] == 'x' && number(rest[1:], "0123456789abcdefABCDEF", 2, 16)) {
			out, s = append(out, '\\'), rest
		}
	}
}
