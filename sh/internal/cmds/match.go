package cmds

// Matching the patterns of grep. Package regexp compiles them but does not run them: it has no \< or \>,
// its words are ASCII, and on a long line it could neither yield nor be interrupted.

import (
	"bytes"
	"context"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/yield"
)

const (
	stepsPerLook = 256    // at the clock
	noChar       = -1     // what lies before and after a line
	strayBytes   = 0xdc00 // plus a byte that is not UTF-8 gives a number that no character has
)

// decodeChar is utf8.DecodeRune, but tells one stray byte from another, and gives noChar at the end of text.
func decodeChar(text []byte) (char rune, size int) {
	if len(text) == 0 {
		return noChar, 0
	}
	char, size = utf8.DecodeRune(text)
	if char == utf8.RuneError && size == 1 {
		char = strayBytes + rune(text[0])
	}
	return char, size
}

// charBefore returns the character that ends at line[pos], or noChar at the start.
func charBefore(line []byte, pos int) rune {
	_, size := utf8.DecodeLastRune(line[:pos])
	char, _ := decodeChar(line[pos-size : pos])
	return char
}

func isWordChar(char rune) bool {
	return char == '_' || unicode.IsLetter(char) || unicode.IsNumber(char) || char >= utf8.RuneSelf && unicode.IsMark(char)
}

// anchorsBetween returns the anchors that match between two characters.
func anchorsBetween(before, after rune) (anchors syntax.EmptyOp) {
	if before == noChar {
		anchors |= syntax.EmptyBeginText
	}
	if after == noChar {
		anchors |= syntax.EmptyEndText
	}
	switch inWord := isWordChar(after); {
	case inWord == isWordChar(before):
		return anchors | syntax.EmptyNoWordBoundary
	case inWord:
		return anchors | syntax.EmptyWordBoundary | syntax.EmptyBeginLine // wordStart
	}
	return anchors | syntax.EmptyWordBoundary | syntax.EmptyEndLine // wordEnd
}

// A matcher finds a pattern in lines. It reads a line once, and follows every way through the pattern at the same time,
// so that its work is at most the length of the line times the size of the pattern.
type matcher struct {
	prog       *syntax.Prog
	prefix     []byte // that every match starts with
	wholeWords bool   // a match may have no word's character on either side
	longest    bool   // the caller needs to know where the match is, and not only that there is one

	ready, waiting []thread // before and after the instructions that read nothing
	reached        []uint64 // for each instruction, the last round in which a thread came to it
	round          uint64   // counts the places in lines that have been looked at
	steps          int      // since the last yield
}

// A thread is one way through the pattern: the instruction that it has come to, and where in the line it began.
type thread struct {
	pc    uint32
	start int
}

func newMatcher(re *syntax.Regexp, wholeWords, longest bool) (*matcher, error) {
	prog, err := syntax.Compile(re.Simplify())
	if err != nil {
		return nil, err
	}
	prefix, _ := prog.Prefix()
	prefix, _, _ = strings.Cut(prefix, string(utf8.RuneError)) // which is what a stray byte becomes there
	return &matcher{prog: prog, prefix: []byte(prefix), wholeWords: wholeWords, longest: longest, reached: make([]uint64, len(prog.Inst))}, nil
}

// find returns the leftmost match that starts at line[pos] or later. Start is -1 if there is none, or if ctx ends first.
func (m *matcher) find(ctx context.Context, line []byte, pos int) (start, end int) {
	start, m.ready = -1, m.ready[:0]
	for before := charBefore(line, pos); start < 0 || m.longest && len(m.ready) > 0; {
		if len(m.ready) == 0 && len(m.prefix) > 0 {
			skip := bytes.Index(line[pos:], m.prefix)
			if skip < 0 {
				break
			}
			pos += skip
			before = charBefore(line, pos)
		}
		char, size := decodeChar(line[pos:])
		if start < 0 && !(m.wholeWords && isWordChar(before)) {
			m.ready = append(m.ready, thread{uint32(m.prog.Start), pos})
		}
		m.round++
		m.waiting = m.waiting[:0]
		for _, t := range m.ready {
			m.follow(t, before, char)
		}
		m.ready = m.ready[:0]
		for _, t := range m.waiting { // in the order of their starts
			switch inst := &m.prog.Inst[t.pc]; {
			case start >= 0 && t.start > start:
			case inst.Op == syntax.InstMatch && !(m.wholeWords && isWordChar(char)):
				start, end = t.start, pos
			case inst.Op != syntax.InstMatch && char != noChar && inst.MatchRune(char):
				m.ready = append(m.ready, thread{inst.Out, t.start})
			}
		}
		if char == noChar {
			break
		}
		if m.pause(ctx) != nil {
			return -1, 0
		}
		before, pos = char, pos+size
	}
	return start, end
}

// follow takes t through the instructions that read nothing, and adds what it comes to to m.waiting.
// Of two threads that come to one instruction, the first is kept, since it began further left.
func (m *matcher) follow(t thread, before, after rune) {
	for m.reached[t.pc] != m.round {
		m.reached[t.pc] = m.round
		m.steps++
		inst := &m.prog.Inst[t.pc]
		switch inst.Op {
		case syntax.InstFail:
			return
		case syntax.InstNop, syntax.InstCapture:
		case syntax.InstAlt, syntax.InstAltMatch:
			m.follow(thread{inst.Arg, t.start}, before, after)
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^anchorsBetween(before, after) != 0 {
				return
			}
		default:
			m.waiting = append(m.waiting, t)
			return
		}
		t.pc = inst.Out
	}
}

// pause yields now and then, since goroutines may not be preempted, and returns why matching must stop.
func (m *matcher) pause(ctx context.Context) error {
	m.steps++
	if m.steps < stepsPerLook {
		return nil
	}
	m.steps = 0
	yield.IfDue()
	return ctx.Err()
}
