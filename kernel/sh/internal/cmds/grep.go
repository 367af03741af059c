package cmds

import (
	"bytes"
	"fmt"
	"regexp"
	"regexp/syntax"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
)

const (
	// MaxPattern is the most bytes in a regular expression or a shell's pattern.
	MaxPattern      = 1024
	maxPatternSize  = 4096 // once its repetitions are written out
	instructionCost = 128  // bytes for each unit of that
	matchCost       = 64   // bytes for each part of a line that -o finds
)

// patternSize estimates the program that re compiles to.
func patternSize(re *syntax.Regexp) int {
	size := 1
	if re.Op == syntax.OpLiteral {
		size = len(re.Rune)
	}
	for _, sub := range re.Sub {
		size += patternSize(sub)
	}
	return min(size*max(1, re.Min, re.Max), maxPatternSize+1)
}

func (c *Call) compile(pattern string) (*regexp.Regexp, error) {
	if len(pattern) > MaxPattern {
		return nil, usagef("the pattern is longer than %d bytes", MaxPattern)
	}
	if c.Has('F') {
		pattern = regexp.QuoteMeta(pattern)
	}
	if c.Has('x') {
		pattern = `^(?:` + pattern + `)$`
	} else if c.Has('w') {
		pattern = `\b(?:` + pattern + `)\b`
	}
	if c.Has('i') {
		pattern = "(?i)" + pattern
	}
	if re, err := syntax.Parse(pattern, syntax.Perl); err != nil {
		return nil, usagef("%v", err)
	} else if size := patternSize(re); size > maxPatternSize {
		return nil, usagef("the pattern repeats too much")
	} else if err := c.charge(size * instructionCost); err != nil {
		return nil, err
	}
	return regexp.Compile(pattern)
}

func grep(c *Call) error {
	re, err := c.compile(c.Operands[0])
	if err != nil {
		return err
	}
	names, found := c.Operands[1:], false
	c.silent = c.Has('s')
	err = c.eachInput(names, func(name string, f *kernel.File) error {
		prefix := ""
		if len(names) > 1 && !c.Has('h') {
			prefix = text.Printable(name) + ":"
		}
		count, err := c.search(re, f, prefix)
		found = found || count > 0
		switch {
		case err != nil || c.Has('q'):
		case c.Has('l') && count > 0:
			c.Printf("%s\n", text.Printable(name))
		case c.Has('c'):
			c.Printf("%s%d\n", prefix, count)
		}
		return lineError(name, err)
	})
	switch {
	case err != nil:
		return err
	case c.failed && !(found && c.Has('q')):
		return kernel.ExitCode(2)
	case !found:
		return kernel.ExitCode(1)
	}
	c.failed = false
	return nil
}

// search shows the lines of f that grep selects, and returns how many there are.
func (c *Call) search(re *regexp.Regexp, f *kernel.File, prefix string) (count int64, _ error) {
	lines := c.scanLines(f)
	for number := int64(1); lines.Scan(); number++ {
		line := bytes.TrimSuffix(lines.Bytes(), []byte("\r"))
		if re.Match(line) == c.Has('v') {
			continue
		}
		place := prefix
		if c.Has('n') {
			place += fmt.Sprintf("%d:", number)
		}
		switch count++; {
		case c.Has('q') || c.Has('l'):
			return count, nil
		case c.Has('c'):
		case c.Has('o'):
			if err := c.need(len(line) * matchCost); err != nil {
				return count, err
			}
			for _, part := range re.FindAll(line, -1) {
				if len(part) > 0 {
					c.Printf("%s%s\n", place, part)
				}
			}
		default:
			c.Printf("%s%s\n", place, lines.Bytes())
		}
	}
	return count, lines.Err()
}
