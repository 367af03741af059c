package cmds

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"io"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// maxTextLine is the most bytes in a line that grep or sort reads, and in what tail keeps.
const maxTextLine = 256 << 10

var textCommands = []Command{
	{Name: "cat", Usage: "[FILE...]", Summary: "copy files to the output", Most: Many, Run: cat},
	{Name: "head", Usage: "[-n LINES | -c BYTES] [FILE...]", Summary: "show the start of files", Options: "n:c:", Most: Many, Run: head},
	{Name: "tail", Usage: "[-n LINES | -n +FIRST | -c BYTES] [FILE...]", Summary: "show the end of files", Options: "n:c:", Most: Many, Run: tail},
	{Name: "tee", Usage: "[-a] [FILE...]", Summary: "copy the input to the output and to files; -a adds to them", Options: "a", Most: Many, Run: tee},
	{Name: "sort", Usage: "[-nru] [FILE...]", Summary: "sort lines: -n by number, -r in reverse, -u each once", Options: "nru", Most: Many, Run: sortLines},
	{Name: "wc", Usage: "[-lwc] [FILE...]", Summary: "count lines, words and bytes", Options: "lwc", Most: Many, Run: wc},
	{Name: "sum", Usage: "[FILE...]", Summary: "show the SHA-256 of files", Most: Many, Run: sum},
	{Name: "grep", Usage: "[-cFhilnoqsvwx] PATTERN [FILE...]", Options: "cEFhilnoqsvwx", Least: 1, Most: Many, Run: grep,
		Summary: "show lines that match: -v that do not, -i in any case, -F as plain text, -w as a word, -x as a whole, " +
			"-o the matching parts, -n numbered, -c counted, -l by file, -h without names, -q silently, -s without errors"},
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

func tee(c *Call) error {
	flag := ns.OWrite | ns.OCreate | ns.OTrunc
	if c.Has('a') {
		flag ^= ns.OTrunc | ns.OAppend
	}
	var files []*kernel.File
	for _, name := range c.Operands {
		f, err := c.open(name, flag)
		if c.Warn(err); err == nil {
			files = append(files, f)
		}
	}
	err := c.pass(c.Stdin(), make([]byte, 32<<10), func(p []byte) ([]byte, bool) {
		files = slices.DeleteFunc(files, func(f *kernel.File) bool {
			_, err := io.Copy(stream{c.Ctx, f}, bytes.NewReader(p))
			c.Warn(err)
			return err != nil
		})
		return p, true
	})
	for _, f := range files {
		c.Warn(f.Close())
	}
	return err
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
	digits, shift := c.options[option], 0
	if unit := strings.IndexAny("KMG", strings.ToUpper(digits[max(len(digits)-1, 0):])); unit >= 0 {
		digits, shift = digits[:len(digits)-1], 10*(unit+1)
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n < 0 || n > math.MaxInt64>>shift {
		return 0, usagef("%.40q is not a count", c.options[option])
	}
	return n << shift, nil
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
			end := passLines(p, &left)
			return p[:end], left > 0
		})
	})
}

// passLines counts the lines of p off from left, and returns where it stopped.
func passLines(p []byte, left *int64) (end int) {
	for ; *left > 0 && end < len(p); end++ {
		if p[end] == '\n' {
			*left--
		}
	}
	return end
}

func tail(c *Call) error {
	lines, err1 := c.count('n', 10)
	size, err2 := c.count('c', 0)
	if err := cmp.Or(err1, err2); err != nil {
		return err
	} else if strings.HasPrefix(c.options['c'], "+") {
		return usagef("only -n counts from the start")
	}
	buf := make([]byte, 32<<10)
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		if skip := lines - 1; strings.HasPrefix(c.options['n'], "+") {
			return c.pass(f, buf, func(p []byte) ([]byte, bool) { return p[passLines(p, &skip):], true })
		}
		var kept []byte
		var noRoom error
		cut := false
		err := c.pass(f, buf, func(p []byte) ([]byte, bool) {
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
		if c.Has('c') {
			start = int(max(int64(len(kept))-size, 0))
		}
		if err == nil && cut && start == 0 {
			return pathError(name, ns.ErrTooBig.With("what was asked for comes to more than %d bytes", maxTextLine))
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

// scanLines reads f a line at a time. A line keeps the CR before its end.
func (c *Call) scanLines(f *kernel.File) *bufio.Scanner {
	lines := bufio.NewScanner(flushing{c, f})
	lines.Buffer(nil, maxTextLine)
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		n, _, err := bufio.ScanLines(data, atEOF)
		if n == 0 {
			return 0, nil, c.need(2 * len(data))
		}
		return n, bytes.TrimSuffix(data[:n], []byte("\n")), err
	})
	return lines
}

func lineError(name string, err error) error {
	if err == bufio.ErrTooLong {
		return pathError(name, ns.ErrTooBig.With("a line is longer than %d bytes", maxTextLine))
	}
	return err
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
