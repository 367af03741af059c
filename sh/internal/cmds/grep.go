package cmds

import (
	"bytes"
	"errors"
	"fmt"
	"regexp/syntax"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/yield"
	"github.com/kyu-os/kyu/kernel"
)

const (
	maxPattern      = 1024 // bytes in all of grep's patterns
	maxPatternSize  = 4096 // instructions, once their repetitions are written out
	instructionCost = 2 * limits.RecordCost
	unicodeSetCost  = 8 << 10 // bytes in the table of a set such as \pL
)

// A search is one run of grep.
type search struct {
	*Call
	matcher *matcher
	ignored []byte // at the end of a line: a carriage return, unless the pattern has one
	found   bool
}

// parsePatterns parses grep's patterns, one to a line, as the alternatives of one.
func (c *Call) parsePatterns(lines string) (*syntax.Regexp, error) {
	if len(lines) > maxPattern {
		return nil, usagef("the pattern is longer than %d bytes", maxPattern)
	}
	either := &syntax.Regexp{Op: syntax.OpAlternate}
	for pattern := range strings.SplitSeq(lines, "\n") {
		re, err := c.parsePattern(pattern)
		if err != nil {
			return nil, err
		}
		either.Sub = append(either.Sub, re)
	}
	size := patternSize(either)
	if size > maxPatternSize {
		return nil, usagef("the pattern repeats too much")
	}
	if c.Has('x') {
		either = &syntax.Regexp{Op: syntax.OpConcat, Sub: []*syntax.Regexp{{Op: syntax.OpBeginText}, either, {Op: syntax.OpEndText}}}
	}
	return either, c.charge(size * instructionCost)
}

func (c *Call) parsePattern(pattern string) (_ *syntax.Regexp, err error) {
	var expr string
	if c.Has('F') {
		expr = translateText(pattern)
	} else if expr, err = translatePattern(pattern, c.Has('E')); err != nil {
		return nil, usagef("%v", err)
	}
	if err := c.charge(strings.Count(expr, `\pL`) * unicodeSetCost); err != nil {
		return nil, err
	}
	flags := syntax.Perl
	if c.Has('i') {
		flags |= syntax.FoldCase
	}
	re, err := syntax.Parse(expr, flags)
	if bad, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, usagef("%.80s: %s", pattern, bad.Code)
	}
	return re, err
}

// patternSize estimates the instructions that re compiles to. It stops counting above maxPatternSize.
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

func (c *Call) newSearch(patterns string) (*search, error) {
	re, err := c.parsePatterns(patterns)
	if err != nil {
		return nil, err
	}
	s := &search{Call: c}
	if !strings.Contains(patterns, "\r") {
		s.ignored = []byte("\r")
	}
	s.matcher, err = newMatcher(re, c.Has('w'), c.Has('o'))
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

// inputs searches files, and if named is set puts the name of each before its lines.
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
	for number := int64(1); lines.Scan() && s.stopped() == nil; number++ {
		yield.IfDue()
		line := bytes.TrimSuffix(lines.Bytes(), s.ignored)
		start, _ := s.matcher.find(s.Ctx, line, 0)
		if matches := start >= 0; matches == s.Has('v') {
			continue
		}
		place := prefix
		if s.Has('n') {
			place += fmt.Sprintf("%d:", number)
		}
		count++
		switch {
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

// showMatches prints each part of line that matches and is not empty, after place.
func (s *search) showMatches(place string, line []byte) {
	for pos := 0; pos < len(line) && s.stopped() == nil; {
		start, end := s.matcher.find(s.Ctx, line, pos)
		if start < 0 {
			return
		}
		if end > start {
			s.Printf("%s%s\n", place, line[start:end])
		}
		_, size := decodeChar(line[start:])
		pos = max(end, start+size)
	}
}
