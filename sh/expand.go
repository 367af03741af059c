package sh

import (
	"cmp"
	"errors"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

// A quoting is the place in which parts of a word stand.
type quoting struct {
	text      mark   // for what was typed there
	escapable string // what a backslash quotes, where it does not quote everything
}

var (
	unquoted        = quoting{text: typed}
	inDefault       = quoting{text: expanded} // the b of ${a:-b}
	inQuotes        = quoting{quoted, "$`\\\""}
	inQuotedDefault = quoting{quoted, "$`\\\"}"}
	inDocument      = quoting{quoted, "$`\\"}
)

// results returns the mark for what variables and commands give there.
func (q quoting) results() mark {
	if q.text == quoted {
		return quoted
	}
	return expanded
}

// An expander expands one word, and charges its shell for the result. It stops at the first error.
//
// The parser's own package expand is used for braces alone. It loses the quotes in ${a:-"b c"}, drops empty fields,
// counts in machine words, and has no limit on memory.
type expander struct {
	*shell
	out       word
	splitting bool // the word is to be split into fields
	assigning bool // it is a variable's value, in which ~ may follow a colon
	err       error
}

// fields expands words into arguments.
func (sh *shell) fields(words []*syntax.Word) (fields []string, err error) {
	for _, w := range words {
		if plain := w.Lit(); plain != "" && !strings.ContainsAny(plain, `\*?[{~`) || plain == "[" {
			fields = append(fields, plain)
			continue
		}
		if err := checkBraces(w); err != nil {
			return nil, err
		}
		split := *w // the tree is shared with subshells
		syntax.SplitBraces(&split)
		for w, err := range expand.BracesSeq(nil, &split) {
			if err == nil {
				fields, err = sh.appendFields(fields, w)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return fields, nil
}

func checkBraces(w *syntax.Word) error {
	braces := 0
	for _, part := range w.Parts {
		if lit, ok := part.(*syntax.Lit); ok {
			braces += strings.Count(lit.Value, "{")
		}
	}
	if braces > maxBraces {
		return ns.ErrTooBig.With("a word has at most %d braces", maxBraces)
	}
	return nil
}

// appendFields expands one word without braces, splits it and globs the pieces.
func (sh *shell) appendFields(fields []string, w *syntax.Word) (_ []string, err error) {
	e := expander{shell: sh, splitting: true}
	e.parts(w.Parts, unquoted)
	if e.err != nil {
		return nil, e.err
	}
	ifs := sh.separators()
	for rest := ifs.trimLeft(e.out); len(rest.text) > 0; {
		var field word
		var names []string
		field, rest = ifs.cut(rest)
		if field.mayBeGlob() && !sh.has('f') {
			names, err = sh.glob(field.pattern())
		}
		if err = cmp.Or(err, sh.charge(wordCost), sh.work(len(field.text))); err != nil {
			return nil, err
		}
		if len(names) == 0 {
			names = []string{field.String()}
		}
		fields = append(fields, names...)
	}
	return fields, nil
}

// whole expands a word that is neither split nor globbed. It may be nil.
func (sh *shell) whole(w *syntax.Word, q quoting) (word, error) {
	e := expander{shell: sh}
	if w != nil {
		e.parts(w.Parts, q)
	}
	return e.out, e.err
}

func (sh *shell) text(w *syntax.Word, q quoting) (string, error) {
	result, err := sh.whole(w, q)
	return result.String(), err
}

// value expands the right side of an assignment.
func (sh *shell) value(parts []syntax.WordPart) (string, error) {
	e := expander{shell: sh, assigning: true}
	e.parts(parts, unquoted)
	return e.out.String(), e.err
}

// fail keeps err if it is the first. It may be nil.
func (e *expander) fail(err error) { e.err = cmp.Or(e.err, err) }

// put adds text to the word.
func (e *expander) put(text string, m mark) {
	e.fail(e.charge(len(text)*byteCost + 1))
	e.fail(e.work(len(text)))
	if e.err == nil {
		e.out.add(text, m)
	}
}

func (e *expander) parts(parts []syntax.WordPart, q quoting) {
	for i := 0; i < len(parts) && e.err == nil; i++ {
		switch part := parts[i].(type) {
		case *syntax.Lit:
			if next, ok := parts[min(i+1, len(parts)-1)].(*syntax.SglQuoted); ok && part.Value == "$" && q.text != quoted { // $'...'
				e.put(cmds.Unescape(next.Value), quoted)
				i++
			} else {
				e.literal(part.Value, q, i == 0, i == len(parts)-1)
			}
		case *syntax.SglQuoted:
			e.singleQuoted(part.Value, q)
		case *syntax.DblQuoted:
			if len(part.Parts) == 0 {
				e.put("", quoted)
			}
			e.parts(part.Parts, inQuotes)
		case *syntax.ParamExp:
			e.parameter(part, q)
		case *syntax.CmdSubst:
			output, err := e.substitute(part.Stmts)
			e.fail(err)
			e.put(output, q.results())
		case *syntax.ArithmExp:
			e.put(strconv.FormatInt(e.evaluate(part.X), 10), q.results())
		default:
			e.fail(errors.New("this shell cannot expand such a word"))
		}
	}
}

// literal takes the backslashes out of typed text, and replaces a ~ that stands for the home directory.
func (e *expander) literal(text string, q quoting, startsWord, endsWord bool) {
	nameEnds := "/"
	if e.assigning {
		nameEnds = "/:"
	}
	for atName := startsWord && q.text != quoted; text != "" && e.err == nil; {
		plain := strings.IndexAny(text[1:], `\~`) + 1
		switch {
		case atName && text[0] == '~' && (len(text) == 1 && endsWord || len(text) > 1 && strings.Contains(nameEnds, text[1:2])):
			home, _ := e.variable("HOME")
			e.put(home, quoted)
			text, atName = text[1:], false
		case text[0] == '\\' && len(text) > 1 && (q.text != quoted || strings.Contains(q.escapable, text[1:2])):
			_, size := utf8.DecodeRuneInString(text[1:])
			e.put(text[1:1+size], quoted)
			text, atName = text[1+size:], false
		case plain == 0:
			e.put(text, q.text)
			return
		default:
			e.put(text[:plain], q.text)
			text, atName = text[plain:], e.assigning && q.text != quoted && text[plain-1] == ':'
		}
	}
}

func (e *expander) singleQuoted(text string, q quoting) {
	switch {
	case q.text != quoted:
		e.put(text, quoted)
	case strings.ContainsAny(text, "$`\""): // the parser took them for text, which here they are not
		e.fail(errors.New(`in "${name:-'...'}", this shell cannot expand what is between the single quotes`))
	default:
		e.literal("'"+text+"'", q, false, false)
	}
}

// substitute runs $(...) in a subshell, and returns its output less NULs and the last newlines.
func (sh *shell) substitute(stmts []*syntax.Stmt) (string, error) {
	r, w, err := sh.pipe(stmts...)
	if err != nil {
		return "", err
	}
	defer leak.Watch(r, w)()
	p, err := sh.subshell(streams{1: w}, func(sub *shell) error { return sub.list(stmts) })
	w.Close()
	if err != nil {
		r.Close()
		return "", err
	}
	defer sh.releaseTo(sh.held) // the caller charges for what it keeps
	var output strings.Builder
	for buf := make([]byte, 2048); err == nil; {
		var n int
		n, err = r.ReadContext(sh.ctx, buf)
		err = cmp.Or(sh.charge(n*byteCost), sh.work(n), err)
		if n > 0 {
			output.WriteString(strings.ReplaceAll(string(buf[:n]), "\x00", ""))
		}
	}
	if err != io.EOF && sh.ctx.Err() == nil {
		p.Kill()
	}
	sh.secret = cmp.Or(sh.secret, leak.In(sh.t, r))
	r.Close()
	sh.await(p)
	if err != io.EOF {
		return "", err
	}
	sh.substituted = true
	return strings.TrimRight(output.String(), "\n"), sh.pause()
}
