package cmds

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	maxTextLine = 256 << 10 // bytes in a line that grep or sort reads, and in what tail keeps of a stream
	passSize    = 32 << 10  // bytes read at a time
)

var textCommands = []Command{
	{Name: "cat", Usage: "[FILE...]", Summary: "copy files to the output", Most: Many, Run: cat},
	{Name: "head", Usage: "[-q] [-n LINES | -c BYTES] [FILE...]", Summary: "show the start of files; -q without their names", Options: "qn:c:#", Most: Many, Run: head},
	{Name: "tail", Usage: "[-q] [-n [+]LINES | -c [+]BYTES] [FILE...]", Options: "qn:c:#",
		Summary: "show the end of files: with + from that line or byte on, -q without their names", Most: Many, Run: tail},
	{Name: "tee", Usage: "[-a] [FILE...]", Summary: "copy the input to the output and to files; -a adds to them", Options: "a", Most: Many, Run: tee},
	{Name: "sort", Usage: "[-nru] [FILE...]", Summary: "sort lines: -n by number, -r in reverse, -u each once", Options: "nru", Most: Many, Run: sortLines},
	{Name: "wc", Usage: "[-lwc] [FILE...]", Summary: "count lines, words and bytes", Options: "lwc", Most: Many, Run: wc},
	{Name: "sum", Usage: "[FILE...]", Summary: "show the SHA-256 of files", Most: Many, Run: sum},
	{Name: "grep", Usage: "[-cEFHhilnoqrsvwx] {PATTERN | -e PATTERN...} [FILE...]", Options: "ce:EFHhilnoqrsvwx", Most: Many, Run: grep,
		Summary: "show lines that match: -v that do not, -i in any case, -E an extended pattern, -F plain text, -w as a word, -x as a whole, " +
			"-o the matching parts, -n numbered, -c counted, -l by file, -r in all below a directory, -H with names, -h without, -q silently, -s without errors"},
}

func cat(c *Call) error {
	buf := make([]byte, passSize)
	return c.eachInput(c.Operands, func(name string, f *kernel.File) error {
		if err := c.notOutput(name, f); err != nil {
			return err
		}
		return c.pass(f, buf, keepAll)
	})
}

// notOutput keeps a command from reading what it writes, until the disk is full.
func (c *Call) notOutput(name string, f *kernel.File) error {
	if in, err := f.Stat(); err == nil && in.Size > 0 {
		if out, err := c.Stdout().Stat(); err == nil && in.Qid.Path == out.Qid.Path {
			return pathError(name, ns.ErrInvalid.With("is the output too"))
		}
	}
	return nil
}

// keepAll is for pass.
func keepAll(p []byte) (part []byte, more bool) { return p, true }

func tee(c *Call) error {
	flag := ns.OWrite | ns.OCreate | ns.OTrunc
	if c.Has('a') {
		flag = ns.OWrite | ns.OCreate | ns.OAppend
	}
	var files []*output
	for _, name := range c.Operands {
		f, err := c.open(name, flag)
		c.Warn(err)
		if err == nil {
			files = append(files, &output{c: c, file: f})
		}
	}
	c.guard.Reads(c.Stdin())
	err := c.pass(c.Stdin(), make([]byte, passSize), func(p []byte) ([]byte, bool) {
		files = slices.DeleteFunc(files, func(f *output) bool {
			_, err := io.Copy(f, bytes.NewReader(p))
			c.Warn(err)
			return err != nil
		})
		return p, true
	})
	for _, f := range files {
		c.Warn(f.file.Close())
	}
	return err
}

// pass writes out, as it comes, the part that keep returns of each piece of f, for as long as it wants more.
func (c *Call) pass(f io.Reader, buf []byte, keep func([]byte) (part []byte, more bool)) error {
	for {
		n, err := f.Read(buf)
		part, more := keep(buf[:n])
		c.out.Write(part)
		err = cmp.Or(c.out.Flush(), err)
		if err == io.EOF {
			return nil
		}
		if err != nil || !more {
			return err
		}
	}
}

func wc(c *Call) error {
	var total [3]int64 // lines, words and bytes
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
	buf := make([]byte, passSize)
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
	lines := bufio.NewScanner(flushingReader{c, f})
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

// A flushingReader sends what has been printed before each read, which may block.
type flushingReader struct {
	c *Call
	f *kernel.File
}

func (r flushingReader) Read(p []byte) (int, error) {
	if err := r.c.out.Flush(); err != nil {
		return 0, err
	}
	return r.f.Read(p)
}
