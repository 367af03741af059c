package sh

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"strings"
	"unicode/utf8"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/kernel/sh/internal/cmds"
	"github.com/kyu-os/kyu/ns"
)

// patternWeight is how much dearer text is where it may be both a pattern and what that is matched against.
const patternWeight = 32

var errPatternTooLong = ns.ErrTooBig.With("a pattern has at most %d bytes", cmds.MaxPattern)

// An expander expands one word. It is the environment that package expand sees,
// and charges for all that it hands over, since that package has no limits.
type expander struct {
	*shell
	weight int
	err    error // the first that Get could not return
	globber
}

// withExpander runs one of package expand's functions on word.
func (sh *shell) withExpander(word *syntax.Word, run func(*expander, *expand.Config) error) (err error) {
	e := &expander{shell: sh, weight: 1}
	for _, part := range word.Parts {
		syntax.Walk(part, e.weigh)
	}
	defer func() {
		if cause := recover(); cause != nil { // it does on some patterns and arithmetic that parse
			err = fmt.Errorf("cannot expand a word: %.200v", cause)
		}
	}()
	cfg := &expand.Config{Env: e, CmdSubst: e.substitute, NoUnset: sh.has('u')}
	if !sh.has('f') {
		cfg.ReadDir2 = e.readDir
	}
	err = run(e, cfg)
	return cmp.Or(e.err, err)
}

func (e *expander) weigh(node syntax.Node) bool {
	switch node := node.(type) {
	case *syntax.ParamExp:
		if removesPattern(node) && node.Exp.Word.Lit() == "" {
			e.weight = patternWeight
		}
	case *syntax.Lit:
		e.notePattern(node.Value)
	case *syntax.SglQuoted:
		e.notePattern(node.Value)
	case *syntax.CmdSubst:
		return false // its subshell pays
	}
	return true
}

// fields expands words into arguments.
func (sh *shell) fields(words []*syntax.Word) (fields []string, _ error) {
	for _, word := range words {
		if plain := word.Lit(); plain != "" && !strings.ContainsAny(plain, `\*?[{~`) || plain == "[" {
			fields = append(fields, plain)
			continue
		}
		if err := checkBraces(word); err != nil {
			return nil, err
		}
		err := sh.withExpander(word, func(e *expander, cfg *expand.Config) error {
			for field, err := range expand.FieldsSeq(cfg, word) {
				if err = cmp.Or(err, e.err, sh.pause(), sh.charge(wordCost/2+len(field))); err != nil {
					return err
				}
				// Anyone can name a public file "#Lowner". It must not lead the owner's "rm -r *" to that device.
				if first, _, _ := strings.Cut(field, "/"); e.devices[first] {
					field = "./" + field
				}
				fields = append(fields, field)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return fields, nil
}

func checkBraces(word *syntax.Word) error {
	braces := 0
	for _, part := range word.Parts {
		if lit, ok := part.(*syntax.Lit); ok {
			braces += strings.Count(lit.Value, "{")
		}
	}
	if braces > maxBraces {
		return ns.ErrTooBig.With("a word has at most %d braces", maxBraces)
	}
	return nil
}

// text expands a word that is neither split nor globbed, by expand.Literal, Pattern or Document.
func (sh *shell) text(word *syntax.Word, how func(*expand.Config, *syntax.Word) (string, error)) (text string, err error) {
	if word == nil {
		return "", nil
	}
	err = sh.withExpander(word, func(_ *expander, cfg *expand.Config) (err error) {
		text, err = how(cfg, word)
		return err
	})
	return text, err
}

// literal is expand.Literal, but takes away the backslashes that quote a character, which that leaves in.
func literal(cfg *expand.Config, word *syntax.Word) (string, error) {
	var parts []syntax.WordPart
	for _, part := range word.Parts {
		lit, ok := part.(*syntax.Lit)
		if !ok {
			parts = append(parts, part)
			continue
		}
		for rest := lit.Value; rest != ""; {
			plain, escaped, _ := strings.Cut(rest, `\`)
			_, n := utf8.DecodeRuneInString(escaped)
			parts, rest = append(parts, &syntax.Lit{Value: plain}), escaped[n:]
			if n > 0 {
				parts = append(parts, &syntax.SglQuoted{Value: escaped[:n]})
			}
		}
	}
	return expand.Literal(cfg, &syntax.Word{Parts: parts})
}

// admit charges for text that is about to be copied, split into words and perhaps compiled as a pattern.
func (e *expander) admit(text string) bool {
	separators, ok := e.t.Getenv("IFS")
	if !ok {
		separators = " \t\n"
	}
	costly := [256]bool{'*': true, '?': true, '[': true}
	for i := range len(separators) {
		costly[separators[i]] = true
	}
	e.notePattern(text)
	cost := int64(len(text))*byteCost + 1
	for i := range len(text) {
		if costly[text[i]] {
			cost += wordCost
		}
	}
	e.err = cmp.Or(e.err, e.pause(), e.charge(int(min(cost*int64(e.weight), maxMemory))))
	return e.err == nil
}

// Get implements expand.Environ.
func (e *expander) Get(name string) expand.Variable {
	if name == "@" || name == "*" {
		if !e.admit(strings.Join(e.params, "*")) {
			return expand.Variable{}
		}
		return expand.Variable{Set: true, Kind: expand.Indexed, List: append([]string{}, e.params...)}
	}
	value, ok := e.variable(name)
	if !ok || !e.admit(value) {
		return expand.Variable{}
	}
	return expand.Variable{Set: true, Kind: expand.String, Str: value}
}

// Each implements expand.Environ. Only bash's expansions call it.
func (e *expander) Each(func(string, expand.Variable) bool) {}

// Set implements expand.WriteEnviron.
func (e *expander) Set(name string, v expand.Variable) error {
	if e.err != nil {
		return e.err
	}
	return e.setVariable(name, v.String())
}

// substitute runs $(...) in a subshell.
func (e *expander) substitute(w io.Writer, subst *syntax.CmdSubst) error {
	if e.err != nil {
		return e.err
	}
	r, out, err := e.pipe()
	if err != nil {
		return err
	}
	p, err := e.subshell(streams{1: out}, func(sub *shell) error { return sub.list(subst.Stmts) })
	if out.Close(); err != nil {
		r.Close()
		return err
	}
	for buf := make([]byte, 2048); err == nil; {
		var n int
		if n, err = r.ReadContext(e.ctx, buf); !e.admit(string(buf[:n])) {
			err = e.err
		}
		w.Write(buf[:n])
	}
	if err != io.EOF && e.ctx.Err() == nil {
		p.Kill()
	}
	r.Close()
	if e.await(p); err != io.EOF {
		return err
	}
	e.substituted = true
	return e.pause()
}

// stepsPerYield keeps a loop that makes no system call from starving the rest where goroutines are not preempted.
const stepsPerYield = 64

// pause is called in every loop. It returns why the shell must stop, or nil.
func (sh *shell) pause() error {
	if sh.steps++; sh.steps%stepsPerYield == 0 {
		runtime.Gosched()
	}
	if sh.ctx.Err() != nil {
		return context.Cause(sh.ctx)
	}
	return nil
}
