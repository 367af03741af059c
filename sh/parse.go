package sh

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/text"
)

const (
	maxFrames  = 6000 // on the stack while parsing
	parseChunk = 128  // bytes that the parser gets between looks at its stack
)

// A syntaxError gives its own place.
type syntaxError struct{ error }

// parse returns the statements of source, whose first line has the given number, and charges for them.
// While the last of them is unfinished it calls more, unless that is nil, for another line.
func (sh *shell) parse(file string, firstLine uint, source string, more func() (string, error)) ([]*syntax.Stmt, error) {
	held := sh.held
	tree, source, err := sh.parseTree(source, more)
	if bad, ok := err.(placedError); ok {
		sh.releaseTo(held)
		return nil, sh.explain(bad, file, firstLine, source)
	} else if err != nil {
		return nil, err
	}
	if mended := endComments(tree, source); mended != "" {
		sh.releaseTo(held)
		return sh.parse(file, firstLine, mended, more)
	}
	showBytesIn(tree)
	return tree.Stmts, nil
}

// A placedError is a fault in the syntax of a text, at a line that is counted from the start of that text.
type placedError struct {
	line    uint
	problem string
}

func (e placedError) Error() string { return e.problem }

// parseTree parses source and the lines that more adds, and returns all that text too.
func (sh *shell) parseTree(source string, more func() (string, error)) (_ *syntax.File, whole string, _ error) {
	parser := syntax.NewParser(syntax.Variant(syntax.LangPOSIX), syntax.KeepComments(true))
	in := &parserInput{shell: sh, parser: parser, more: more}
	if err := in.admit(source); err != nil {
		return nil, "", err
	}
	tree, err := parser.Parse(in, "")
	if in.err != nil {
		return nil, "", in.err
	}
	var pos syntax.Pos
	if err == nil {
		pos, err = check(tree)
	}
	if err == nil {
		return tree, in.source.String(), nil
	}
	problem := err.Error()
	if bad, ok := errors.AsType[syntax.ParseError](err); ok {
		pos, problem = bad.Pos, bad.Text
	} else if bad, ok := errors.AsType[syntax.LangError](err); ok {
		pos, problem = bad.Pos, bad.Feature+": not in this shell, which is POSIX sh"
	}
	return nil, in.source.String(), placedError{max(pos.Line(), 1), showBytes(problem)}
}

// explain words a fault in source for the user, and names the character that is to blame if one only looks like ASCII.
func (sh *shell) explain(bad placedError, file string, firstLine uint, source string) syntaxError {
	if line, what := sh.blameBlank(source); what != "" {
		bad = placedError{line, "syntax error: the line has " + what}
	} else if lines := strings.SplitN(source, "\n", int(bad.line)+1); int(bad.line) <= len(lines) {
		code, _, _ := strings.Cut(" "+lines[bad.line-1], " #")
		if what := text.Lookalike(code); what != "" {
			bad.problem += "; the line has " + what
		}
	}
	switch line := bad.line + firstLine - 1; {
	case file != "":
		return syntaxError{fmt.Errorf("%s:%d: %w", file, line, bad)}
	case line > 1:
		return syntaxError{fmt.Errorf("line %d: %w", line, bad)}
	}
	return syntaxError{bad}
}

// endComments returns source with a space after each comment that ends in a backslash, or "" if none does.
// The parser joins the next line to the command before such a comment, which would give "rm a # \" more to remove.
func endComments(tree *syntax.File, source string) string {
	var lines []string
	syntax.Walk(tree, func(node syntax.Node) bool {
		if c, ok := node.(*syntax.Comment); ok && strings.HasSuffix(c.Text, "\\\n") {
			if lines == nil {
				lines = strings.Split(source, "\n")
			}
			lines[c.Hash.Line()-1] += " "
		}
		return true
	})
	return strings.Join(lines, "\n")
}

// syntaxCost bounds the size of source's tree, in which each node needs some punctuation or a blank of its own.
func syntaxCost(source string) int {
	cost := len(source)
	for i := range len(source) {
		if b := source[i]; strings.IndexByte(" \t\n", b) >= 0 && i > 0 && source[i-1] > ' ' || strings.IndexByte(";&|<>()$`'\"+-*/%!~^?,=", b) >= 0 {
			cost += nodeCost
		}
	}
	return cost
}

// A parserInput feeds the parser, which has no limits of its own. A stack that overflowed would end the whole machine.
type parserInput struct {
	*shell
	parser *syntax.Parser
	more   func() (string, error)
	source strings.Builder
	unread string
	given  int   // bytes read since the stack was looked at
	err    error // why there is no more, other than that the input ended
}

func (in *parserInput) admit(source string) error {
	if in.source.Len()+len(source) > maxScript {
		return errScriptTooLong
	}
	in.source.WriteString(source)
	in.unread = hideBytes(source)
	return in.charge(syntaxCost(in.unread))
}

func (in *parserInput) Read(p []byte) (int, error) {
	if in.unread == "" && in.more != nil && in.parser.Incomplete() {
		if line, err := in.more(); err == nil {
			in.err = in.admit(line)
		} else if !errors.Is(err, io.EOF) {
			in.err = err
		}
	}
	if in.given >= parseChunk {
		var beyond [1]uintptr
		in.given = 0
		if runtime.Callers(maxFrames, beyond[:]) > 0 {
			return 0, errTooDeep
		}
	}
	n := copy(p[:min(len(p), parseChunk)], in.unread)
	if in.err = cmp.Or(in.err, in.work(n)); in.err != nil || n == 0 {
		return 0, cmp.Or(in.err, io.EOF)
	}
	in.unread, in.given = in.unread[n:], in.given+n
	return n, nil
}

// check refuses a tree that it would be unsafe to run.
func check(tree *syntax.File) (pos syntax.Pos, err error) {
	depth := 0
	syntax.Walk(tree, func(node syntax.Node) bool {
		if node == nil {
			depth--
			return true
		}
		if err != nil {
			return false
		}
		if stmt, ok := node.(*syntax.Stmt); ok {
			pos = stmt.Pos()
		}
		if _, ok := node.(*syntax.ExtGlob); ok {
			err = errors.New("extended globs: not in this shell, which is POSIX sh")
		} else if depth == maxNesting {
			err = errTooDeep
		}
		depth++
		return true
	})
	return pos, err
}
