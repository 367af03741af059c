package cmds

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"runtime"
	"strings"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
)

// matchStride is how many steps of matching may pass without a yield. A byte takes at most one for each unit of the pattern's size.
const matchStride = 1 << 18

// A search is one run of grep.
type search struct {
	*Call
	first, later *regexp.Regexp // later starts with the character before a match. In both, group 1 is the match.
	stride       int            // bytes that can be matched without a yield
	ignored      []byte         // at the end of a line: a carriage return, unless the pattern has one
	found        bool
}

// patterns returns grep's patterns, one to a line, as one in Go's syntax.
func (c *Call) patterns(lines string) (expr string, size int, _ error) {
	if len(lines) > maxPattern {
		return "", 0, usagef("the pattern is longer than %d bytes", maxPattern)
	}
	all := strings.Split(lines, "\n")
	for i, pattern := range all {
		var err error
		if all[i] = regexp.QuoteMeta(pattern); !c.Has('F') {
			if all[i], err = goRegexp(pattern, c.Has('E')); err != nil {
				return "", 0, usagef("%v", err)
			}
		}
		re, err := syntax.Parse(all[i], syntax.Perl)
		if bad, ok := errors.AsType[*syntax.Error](err); ok {
			return "", 0, usagef("%.80s: %s", pattern, bad.Code)
		}
		if size += patternSize(re); size > maxPatternSize {
			return "", 0, usagef("the pattern repeats too much")
		}
		if all[i], err = wordEdges(all[i], re); err != nil {
			return "", 0, usagef("%v", err)
		}
	}
	return strings.Join(all, "|"), size, c.charge(size * instructionCost)
}

func (c *Call) newSearch(patterns string) (*search, error) {
	expr, size, err := c.patterns(patterns)
	if err != nil {
		return nil, err
	}
	const notWord = `[^\pL\pN_]`
	flags, start, before, after := "", "", `(?s:.)`, ""
	if c.Has('i') {
		flags = "(?i)"
	}
	if c.Has('x') {
		expr = "^(?:" + expr + ")$"
	} else if c.Has('w') {
		start, before, after = "(?:^|"+notWord+")", notWord, "(?:$|"+notWord+")"
	}
	s := &search{Call: c, stride: matchStride / max(size, 1)}
	if !strings.Contains(patterns, "\r") {
		s.ignored = []byte("\r")
	}
	expr = "(" + flags + expr + ")" + after
	if s.first, err = regexp.Compile(start + expr); err == nil && c.Has('o') {
		if s.later, err = regexp.Compile(before + expr); err == nil {
			s.first.Longest()
			s.later.Longest()
		}
	}
	return s, err
}

func grep(c *Call) error {
	patterns, names := c.options['e'], c.Operands
	if len(patterns) == 0 && len(names) == 0 {
		return usagef("too few arguments")
	} else if len(patterns) == 0 {
		patterns, names = names[:1], names[1:]
	}
	s, err := c.newSearch(strings.Join(patterns, "\n"))
	if err != nil {
		return err
	}
	if len(names) == 0 && c.Has('r') {
		names = []string{"."}
	}
	c.silent = c.Has('s')
	switch err := s.inputs(names, len(names) > 1 || c.Has('H')); {
	case err != nil:
		return err
	case c.failed && !(s.found && c.Has('q')):
		return kernel.ExitCode(2)
	case !s.found:
		return kernel.ExitCode(1)
	}
	c.failed = false
	return nil
}

func (s *search) inputs(names []string, named bool) error {
	return s.eachInput(names, func(name string, f *kernel.File) error {
		if st, err := f.Stat(); err == nil && st.Mode.IsDir() && s.Has('r') {
			return s.tree(name, f)
		}
		if err := s.notOutput(name, f); err != nil && !s.Has('q') && !s.Has('l') && !s.Has('c') {
			return err
		}
		prefix := ""
		if named && !s.Has('h') {
			prefix = text.Printable(name) + ":"
		}
		count, err := s.lines(f, prefix)
		s.found = s.found || count > 0
		switch {
		case err != nil || s.Has('q'):
		case s.Has('l'):
			if count > 0 {
				s.Printf("%s\n", text.Printable(name))
			}
		case s.Has('c'):
			s.Printf("%s%d\n", prefix, count)
		}
		return lineError(name, err)
	})
}

// tree searches the files and directories in dir, and passes over links and devices.
func (s *search) tree(name string, dir *kernel.File) error {
	for e, err := range dir.Entries() {
		if err == nil && (e.Type.IsDir() || e.Type.IsRegular()) {
			err = s.inputs([]string{strings.TrimSuffix(name, "/") + "/" + e.Name}, true)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// lines shows the lines of f that grep selects, and returns how many there are.
func (s *search) lines(f *kernel.File, prefix string) (count int64, _ error) {
	lines := s.scanLines(f)
	for number, unbroken := int64(1), 0; lines.Scan() && s.stopped() == nil; number++ {
		line := bytes.TrimSuffix(lines.Bytes(), s.ignored)
		if unbroken += len(line); unbroken > s.stride {
			unbroken = 0
			runtime.Gosched()
		}
		if s.matches(line) == s.Has('v') {
			continue
		}
		place := prefix
		if s.Has('n') {
			place += fmt.Sprintf("%d:", number)
		}
		switch count++; {
		case s.Has('q') || s.Has('l'):
			return count, nil
		case s.Has('c'):
		case s.Has('o'):
			s.showMatches(place, line)
		default:
			s.Printf("%s%s\n", place, lines.Bytes())
		}
	}
	return count, lines.Err()
}

func (s *search) matches(line []byte) bool {
	if len(line) <= s.stride {
		return s.first.Match(line)
	}
	return s.first.MatchReader(&patientReader{Reader: bytes.NewReader(line), search: s})
}

func (s *search) showMatches(place string, line []byte) {
	in := &patientReader{Reader: new(bytes.Reader), search: s}
	for re := s.first; len(line) > 0 && s.stopped() == nil; re = s.later {
		in.Reset(line)
		at := re.FindReaderSubmatchIndex(in)
		if at == nil {
			return
		} else if at[3] > at[2] {
			s.Printf("%s%s\n", place, line[at[2]:at[3]])
			_, size := utf8.DecodeLastRune(line[:at[3]])
			at[3] -= size
		}
		line = line[at[3]:]
	}
}

// A patientReader gives a line to the matcher, which could otherwise neither yield nor be interrupted.
type patientReader struct {
	*bytes.Reader
	search *search
	read   int
}

func (r *patientReader) ReadRune() (rune, int, error) {
	if r.read++; r.read%r.search.stride == 0 {
		runtime.Gosched()
	}
	char, size, err := r.Reader.ReadRune()
	return char, size, cmp.Or(err, r.search.Ctx.Err())
}
