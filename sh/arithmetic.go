package sh

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/sh/internal/cmds"
)

func truth(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// evaluate works out $((...)), which has 64 bits on every machine.
func (e *expander) evaluate(x syntax.ArithmExpr) int64 {
	if e.err != nil {
		return 0
	}
	switch x := x.(type) {
	case *syntax.Word:
		return e.operand(x)
	case *syntax.ParenArithm:
		return e.evaluate(x.X)
	case *syntax.UnaryArithm:
		return e.unary(x)
	case *syntax.BinaryArithm:
		return e.binary(x)
	}
	return 0
}

// operand returns a number, or that in a variable. Nothing counts as 0.
func (e *expander) operand(w *syntax.Word) int64 {
	text, err := e.text(w, inQuotes)
	e.fail(err)
	if syntax.ValidName(text) {
		value, set := e.use(text)
		if !set && e.has('u') {
			e.fail(errUnbound(text))
		}
		text = value
	}
	n, err := cmds.ParseInt(cmp.Or(strings.TrimSpace(text), "0"))
	e.fail(err)
	return n
}

func (e *expander) assignNumber(to syntax.ArithmExpr, n int64) int64 {
	if w, ok := to.(*syntax.Word); !ok {
		e.fail(errors.New("only a variable can be assigned to"))
	} else if e.err == nil {
		e.fail(e.setVariable(w.Lit(), strconv.FormatInt(n, 10)))
	}
	return n
}

func (e *expander) unary(x *syntax.UnaryArithm) int64 {
	n := e.evaluate(x.X)
	switch x.Op {
	case syntax.Not:
		return truth(n == 0)
	case syntax.BitNegation:
		return ^n
	case syntax.Minus:
		return -n
	case syntax.Inc, syntax.Dec:
		stepped := e.assignNumber(x.X, e.apply(x.Op.String()[:1], n, 1))
		if !x.Post {
			return stepped
		}
	}
	return n
}

func (e *expander) binary(x *syntax.BinaryArithm) int64 {
	switch op := x.Op.String(); op {
	case "&&":
		return truth(e.evaluate(x.X) != 0 && e.evaluate(x.Y) != 0)
	case "||":
		return truth(e.evaluate(x.X) != 0 || e.evaluate(x.Y) != 0)
	case "?":
		choices := x.Y.(*syntax.BinaryArithm)
		if e.evaluate(x.X) != 0 {
			return e.evaluate(choices.X)
		}
		return e.evaluate(choices.Y)
	case "=":
		return e.assignNumber(x.X, e.evaluate(x.Y))
	case "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "<<=", ">>=":
		return e.assignNumber(x.X, e.apply(strings.TrimSuffix(op, "="), e.evaluate(x.X), e.evaluate(x.Y)))
	default:
		return e.apply(op, e.evaluate(x.X), e.evaluate(x.Y))
	}
}

func (e *expander) apply(op string, a, b int64) int64 {
	switch {
	case b == 0 && (op == "/" || op == "%"):
		e.fail(errors.New("division by zero"))
		return 0
	case b < 0 && (op == "<<" || op == ">>" || op == "**"):
		e.fail(fmt.Errorf("%s takes no negative number on its right", op))
		return 0
	}
	switch op {
	case "+":
		return a + b
	case "-":
		return a - b
	case "*":
		return a * b
	case "/":
		return a / b
	case "%":
		return a % b
	case "**":
		return power(a, b)
	case "<<":
		return a << b
	case ">>":
		return a >> b
	case "&":
		return a & b
	case "|":
		return a | b
	case "^":
		return a ^ b
	case "<", "<=":
		return truth(a < b || a == b && op == "<=")
	case ">", ">=":
		return truth(a > b || a == b && op == ">=")
	case "==":
		return truth(a == b)
	case "!=":
		return truth(a != b)
	case ",":
		return b
	}
	e.fail(fmt.Errorf("%s: not in this shell, which is POSIX sh", op))
	return 0
}

func power(base, exponent int64) int64 {
	result := int64(1)
	for ; exponent > 0; base, exponent = base*base, exponent/2 {
		if exponent%2 == 1 {
			result *= base
		}
	}
	return result
}
