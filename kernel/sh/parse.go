package sh

import (
	"errors"
	"fmt"
	"runtime"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/kernel/sh/internal/cmds"
)

const (
	maxFrames  = 6000 // on the stack while parsing
	parseChunk = 128  // bytes that the parser gets between looks at its stack
)

type syntaxError struct {
	text       string
	incomplete bool // more lines could mend it
}

func (e *syntaxError) Error() string { return e.text }

// parse returns the statements of source, whose first line has the given number, and charges for them.
func (sh *shell) parse(file, source string, firstLine uint) ([]*syntax.Stmt, error) {
	if len(source) > maxScript {
		return nil, errScriptTooLong
	}
	if err := sh.charge(syntaxCost(source)); err != nil {
		return nil, err
	}
	tree, err := syntax.NewParser(syntax.Variant(syntax.LangPOSIX)).Parse(shallowReader{strings.NewReader(source)}, "")
	var pos syntax.Pos
	if err == nil {
		if pos, err = check(tree); err == nil {
			return tree.Stmts, nil
		}
	}
	problem := err.Error()
	if bad, ok := errors.AsType[syntax.ParseError](err); ok {
		pos, problem = bad.Pos, bad.Text
	} else if bad, ok := errors.AsType[syntax.LangError](err); ok {
		pos, problem = bad.Pos, bad.Feature+": not in this shell, which is POSIX sh"
	}
	switch line := max(pos.Line(), 1) + firstLine - 1; {
	case file != "":
		problem = fmt.Sprintf("%s:%d: %s", file, line, problem)
	case line > 1:
		problem = fmt.Sprintf("line %d: %s", line, problem)
	}
	return nil, &syntaxError{problem, syntax.IsIncomplete(err)}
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

// A shallowReader fails once the parser, which has no limit of its own, has recursed too far.
// A stack that overflows would take the whole machine with it.
type shallowReader struct{ source *strings.Reader }

func (r shallowReader) Read(p []byte) (int, error) {
	var beyond [1]uintptr
	if r.source.Size()-int64(r.source.Len()) >= parseChunk && runtime.Callers(maxFrames, beyond[:]) > 0 {
		return 0, errTooDeep
	}
	return r.source.Read(p[:min(len(p), parseChunk)])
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
		if err = checkNode(node); depth == maxNesting {
			err = errTooDeep
		}
		depth++
		return true
	})
	return pos, err
}

func checkNode(node syntax.Node) error {
	switch node := node.(type) {
	case *syntax.ExtGlob:
		return errors.New("extended globs: not in this shell, which is POSIX sh")
	case *syntax.ParamExp:
		if removesPattern(node) && node.Exp.Word.End().Offset()-node.Exp.Word.Pos().Offset() > cmds.MaxPattern {
			return errPatternTooLong
		}
	}
	return nil
}

// removesPattern reports whether p is such as ${name#pattern}.
func removesPattern(p *syntax.ParamExp) bool {
	return p.Exp != nil && p.Exp.Word != nil && strings.ContainsAny(p.Exp.Op.String(), "#%")
}
