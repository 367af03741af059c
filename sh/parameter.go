package sh

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"
)

func errUnbound(name string) error { return fmt.Errorf("%.40s: unbound variable", name) }

// parameter expands $name and the forms of ${name}.
func (e *expander) parameter(p *syntax.ParamExp, q quoting) {
	name, op := p.Param.Value, ""
	if p.Exp != nil {
		op = p.Exp.Op.String()
	}
	values, set := e.params, len(e.params) > 0
	isList := name == "@" || name == "*"
	if !isList {
		values = []string{""}
		values[0], set = e.use(name)
	} else if set {
		e.secret = cmp.Or(e.secret, e.paramsSecret)
	}
	switch {
	case strings.ContainsAny(op, "-=?+"):
		empty := len(values) == 0 || len(values) == 1 && values[0] == ""
		missing := !set || empty && op[0] == ':'
		if usesWord := missing != strings.HasSuffix(op, "+"); usesWord {
			e.alternative(name, op[len(op)-1], p.Exp.Word, q)
			return
		}
		if missing {
			values = []string{""}
		}
	case !set && !isList && e.has('u'):
		e.fail(errUnbound(name))
	case p.Length && isList:
		values = []string{strconv.Itoa(len(values))}
	case p.Length:
		values[0] = strconv.Itoa(utf8.RuneCountInString(values[0]))
	case op != "":
		values = e.trimEach(values, op, p.Exp.Word)
	}
	e.putList(name, values, q)
}

// alternative acts on the word of ${name-word}, or of the same with =, ? or +.
func (e *expander) alternative(name string, op byte, w *syntax.Word, q quoting) {
	inner := inDefault
	if q.text == quoted {
		inner = inQuotedDefault
		e.put("", quoted)
	}
	if op == '-' || op == '+' {
		if w != nil {
			e.parts(w.Parts, inner)
		}
		return
	}
	text, err := e.text(w, inner)
	switch {
	case err != nil:
		e.fail(err)
	case op == '?':
		e.fail(fmt.Errorf("%.40s: %.200s", name, cmp.Or(text, "is empty or not set")))
	default:
		e.fail(e.setVariable(name, text))
		e.put(text, q.results())
	}
}

// trimEach takes the shortest or longest match of a pattern off the start (# and ##) or the end (% and %%) of values.
func (e *expander) trimEach(values []string, op string, w *syntax.Word) (trimmed []string) {
	p, err := e.pattern(w)
	e.fail(cmp.Or(err, e.charge(len(values)*wordCost)))
	for i := 0; i < len(values) && e.err == nil; i++ {
		value, fromEnd := values[i], op[0] == '%'
		n, err := e.match(p, value, fromEnd, len(op) == 2)
		e.fail(err)
		if fromEnd {
			value = value[:len(value)-max(n, 0)]
		} else {
			value = value[max(n, 0):]
		}
		trimmed = append(trimmed, value)
	}
	return trimmed
}

// putList adds the values of $@ or $*, or the one value of any other parameter.
func (e *expander) putList(name string, values []string, q quoting) {
	between, m := " ", q.results()
	if name == "*" {
		ifs := e.separators()
		_, size := utf8.DecodeRuneInString(string(ifs))
		between = string(ifs[:size])
	}
	if name == "*" && m == quoted {
		e.put("", quoted)
	} else if e.splitting {
		m = boundary
	}
	for i := 0; i < len(values) && e.err == nil; i++ {
		if i > 0 {
			e.put(between, m)
		}
		e.put(values[i], q.results())
	}
}
