package cmds

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"io"
	"regexp"
	"regexp/syntax"
	"runtime"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	maxTextLine = 256 << 10 // bytes in a line that grep reads, and in what tail keeps
	// MaxPattern is the most bytes in a regular expression or a shell's pattern.
	MaxPattern      = 1024
	maxPatternSize  = 4096 // once its repetitions are written out
	instructionCost = 128  // bytes for each unit of that
)

var textCommands = []Command{
	{Name: "cat", Usage: "[FILE...]", Summary: "copy files to the output", Most: Many, Run: cat},
	{Name: "head", Usage: "[-n LINES | -c BYTES] [FILE...]", Summary: "show the start of files", Options: "n:c:", Most: Many, Run: head},
	{Name: "tail", Usage: "[-n LINES] [FILE...]", Summary: "show the end of files", Options: "n:", Most: Many, Run: tail},
	{Name: "wc", Usage: "[-lwc] [FILE...]", Summary: "count lines, words and bytes", Options: "lwc", Most: Many, Run: wc},
	{Name: "sum", Usage: "[FILE...]", Summary: "show the SHA-256 of files", Most: Many, Run: sum},
	{Name: "grep", Usage: "[-cFilnqv] PATTERN [FILE...]", Options: "cEFilnqv", Least: 1, Most: Many, Run: grep,
		Summary: "show lines that match: -v that do not, -i in any case, -F as plain text, -n numbered, -c counted, -l by file, -q silently"},
}

func cat(c *Call) error {
	out, outErr := c.Stdout().Stat()
	buf := make([]byte, 32<<10)
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		if in, err := f.Stat(); cmp.Or(err, outErr) == nil && in.Qid.Path == out.Qid.Path && in.Size > 0 {
			return pathError(name, ns.ErrInvalid.With("is the output too"))
		}
		return c.pass(f, buf, func(p []byte) ([]byte, bool) { return p, true })
	})
}

// pass writes out, as it comes, the part that keep returns of each piece of f, for as long as it wants more.
func (c *Call) pass(f io.Reader, buf []byte, keep func([]byte) (part []byte, more bool)) error {
	for {
		n, err := f.Read(buf)
		part, more := keep(buf[:n])
		c.out.Write(part)
		if err = cmp.Or(c.out.Flush(), err); err == io.EOF {
			return nil
		} else if err != nil || !more {
			return err
		}
	}
}

func (c *Call) count(option byte, otherwise int64) (int64, error) {
	if !c.Has(option) {
		return otherwise, nil
	}
	n, err := strconv.ParseUint(c.options[option], 10, 63)
	if err != nil {
		return 0, usagef("%.40q is not a count", c.options[option])
	}
	return int64(n), nil
}

func head(c *Call) error {
	lines, err1 := c.count('n', 10)
	size, err2 := c.count('c', 0)
	if err := cmp.Or(err1, err2); err != nil {
		return err
	}
	buf := make([]byte, 32<<10)
	return c.eachInput(c.Operands, func(_ string, f *kernel.File) error {
		if c.Has('c') {
			return c.pass(io.LimitReader(f, size), buf, func(p []byte) ([]byte, bool) { return p, true })
		}
		left := lines
		return c.pass(f, buf, func(p []byte) ([]byte, bool) {
			end := 0
			for ; left > 0 && end < len(p); end++ {
				if p[end] == '\n' {
					left--
				}
			}
			return p[:end], left > 0
		})
	})
}

func tail(c *Call) error {
	lines, err := c.count('n', 10)
	if err != nil {
		return err
	}
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		var kept []byte
		var noRoom error
		cut := false
		err := c.pass(f, make([]byte, 32<<10), func(p []byte) ([]byte, bool) {
			if kept = append(kept, p...); len(kept) > 2*maxTextLine {
				kept, cut = append(kept[:0], kept[len(kept)-maxTextLine:]...), true
			}
			noRoom = c.need(cap(kept))
			return nil, noRoom == nil
		})
		if noRoom != nil {
			return noRoom
		}
		start := len(kept)
		for left := lines; left > 0 && start > 0; left-- {
			start = bytes.LastIndexByte(kept[:start-1], '\n') + 1
		}
		if err == nil && cut && start == 0 {
			return pathError(name, ns.ErrTooBig.With("the lines asked for come to more than %d bytes", maxTextLine))
		}
		c.out.Write(kept[start:])
		return err
	})
}

func wc(c *Call) error {
	var total [3]int64
	show := func(counts [3]int64, name string) {
		var words []string
		for i, option := range []byte("lwc") {
			if c.Has(option) || len(c.options) == 0 {
				words = append(words, strconv.FormatInt(counts[i], 10))
			}
		}
		if len(c.Operands) > 0 {
			words = append(words, text.Printable(name))
		}
		c.Printf("%s\n", strings.Join(words, " "))
	}
	buf := make([]byte, 32<<10)
	err := c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		var counts [3]int64
		inWord := false
		err := c.pass(f, buf, func(p []byte) ([]byte, bool) {
			for _, b := range p {
				blank := b == ' ' || '\t' <= b && b <= '\r'
				if b == '\n' {
					counts[0]++
				} else if !blank && !inWord {
					counts[1]++
				}
				inWord = !blank
			}
			counts[2] += int64(len(p))
			return nil, true
		})
		if err == nil {
			show(counts, name)
			for i, n := range counts {
				total[i] += n
			}
		}
		return err
	})
	if len(c.Operands) > 1 {
		show(total, "total")
	}
	return err
}

func sum(c *Call) error {
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		hash := sha256.New()
		_, err := io.Copy(hash, f)
		if err == nil {
			c.Printf("%x  %s\n", hash.Sum(nil), text.Printable(name))
		}
		return err
	})
}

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
	err = c.eachInput(names, func(name string, f *kernel.File) error {
		prefix := ""
		if len(names) > 1 {
			prefix = text.Printable(name) + ":"
		}
		count, err := c.search(re, f, prefix)
		found = found || count > 0
		switch {
		case err == bufio.ErrTooLong:
			return pathError(name, ns.ErrTooBig.With("a line is longer than %d bytes", maxTextLine))
		case err != nil || c.Has('q'):
		case c.Has('l') && count > 0:
			c.Printf("%s\n", text.Printable(name))
		case c.Has('c'):
			c.Printf("%s%d\n", prefix, count)
		}
		return err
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
	lines := bufio.NewScanner(flushing{c, f})
	lines.Buffer(nil, maxTextLine)
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		n, _, err := bufio.ScanLines(data, atEOF)
		if n == 0 {
			return 0, nil, c.need(2 * len(data))
		}
		return n, bytes.TrimSuffix(data[:n], []byte("\n")), err
	})
	for number := int64(1); lines.Scan(); number++ {
		if re.Match(bytes.TrimSuffix(lines.Bytes(), []byte("\r"))) == c.Has('v') {
			continue
		}
		switch count++; {
		case c.Has('q') || c.Has('l'):
			return count, nil
		case c.Has('c'):
		case c.Has('n'):
			c.Printf("%s%d:%s\n", prefix, number, lines.Bytes())
		default:
			c.Printf("%s%s\n", prefix, lines.Bytes())
		}
	}
	return count, lines.Err()
}

// flushing sends what has been printed before each read, which may block.
type flushing struct {
	c *Call
	f *kernel.File
}

func (r flushing) Read(p []byte) (int, error) {
	if err := r.c.out.Flush(); err != nil {
		return 0, err
	}
	runtime.Gosched() // matching is slow beside reading
	return r.f.Read(p)
}
