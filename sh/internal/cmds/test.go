package cmds

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
)

// maxTestWords bounds an expression, and with it the recursion that reads one.
const maxTestWords = 256

const testSummary = "check a condition: of files (-e -f -d -b -c -s -x -L -r -w -nt -ot -ef), text (-n -z = != < >) and numbers (-eq -ne -lt -le -gt -ge), with ! -a -o ( )"

var testCommands = []Command{
	{Name: "true", Summary: "succeed", Verbatim: true, InShell: true, Most: Many, Run: func(*Call) error { return nil }},
	{Name: "false", Summary: "fail", Verbatim: true, InShell: true, Most: Many, Run: func(*Call) error { return kernel.ExitCode(1) }},
	{Name: "test", Usage: "EXPRESSION", Summary: testSummary, Verbatim: true, InShell: true, Most: maxTestWords, Run: test},
	{Name: "[", Usage: "EXPRESSION ]", Summary: "the same as test", Verbatim: true, InShell: true, Least: 1, Most: maxTestWords, Run: bracket},
}

func bracket(c *Call) error {
	last := len(c.Operands) - 1
	if c.Operands[last] != "]" {
		return usagef("the ] is missing")
	}
	c.Operands = c.Operands[:last]
	return test(c)
}

func test(c *Call) error {
	e := expression{c: c, words: c.Operands}
	holds := e.whole()
	if len(e.words) > 0 {
		e.fail("unexpected %.40q", e.words[0])
	}
	if e.err == nil && !holds {
		return kernel.ExitCode(1)
	}
	return e.err
}

// An expression is the words of a test that have not been read yet. Reading them evaluates them.
type expression struct {
	c     *Call
	words []string
	err   error
}

func (e *expression) fail(format string, args ...any) { e.err = cmp.Or(e.err, usagef(format, args...)) }

// take reads word if it comes next, and reports whether it did.
func (e *expression) take(word string) bool {
	if len(e.words) == 0 || e.words[0] != word {
		return false
	}
	e.words = e.words[1:]
	return true
}

// whole reads up to four words by their number, as POSIX does, so that an operand may look like an operator.
func (e *expression) whole() bool {
	switch w := e.words; {
	case len(w) == 0:
		return false
	case len(w) == 3 && w[1] == "-a":
		e.words = nil
		return w[0] != "" && w[2] != ""
	case len(w) == 3 && w[1] == "-o":
		e.words = nil
		return w[0] != "" || w[2] != ""
	case len(w) == 1 || len(w) > 4 || len(w) == 3 && comparisons[w[1]] != nil:
	case e.take("!"):
		return !e.whole()
	case w[0] == "(" && w[len(w)-1] == ")":
		e.words = w[1 : len(w)-1]
		return e.whole()
	}
	return e.or()
}

func (e *expression) or() bool {
	holds := e.and()
	for e.take("-o") {
		holds = e.and() || holds
	}
	return holds
}

func (e *expression) and() bool {
	holds := e.primary()
	for e.take("-a") {
		holds = e.primary() && holds
	}
	return holds
}

// comparisons gives, for each operator, the results of compare for which it holds.
var comparisons = map[string][]int{
	"=": {0}, "==": {0}, "!=": {-1, 1}, "<": {-1}, ">": {1}, "-nt": {1}, "-ot": {-1}, "-ef": {0},
	"-eq": {0}, "-ne": {-1, 1}, "-lt": {-1}, "-le": {-1, 0}, "-gt": {1}, "-ge": {0, 1},
}

// primary reads one comparison, test or word, or a negation or an expression in parentheses.
func (e *expression) primary() bool {
	w := e.words
	switch {
	case len(w) == 0:
		e.fail("an operand is missing")
		return false
	case len(w) >= 3 && comparisons[w[1]] != nil:
		e.words = w[3:]
		return slices.Contains(comparisons[w[1]], e.compare(w[0], w[1], w[2]))
	case len(w) == 1:
	case e.take("!"):
		return !e.primary()
	case e.take("("):
		holds := e.or()
		if !e.take(")") {
			e.fail("a ) is missing")
		}
		return holds
	case len(w[0]) == 2 && w[0][0] == '-' && strings.Contains("nztefdbcpSsxLhrw", w[0][1:]):
		e.words = w[2:]
		return e.unary(w[0][1], w[1])
	}
	e.words = w[1:]
	return w[0] != ""
}

func (e *expression) compare(a, op, b string) int {
	switch {
	case op[0] != '-':
		return strings.Compare(a, b)
	case op != "-nt" && op != "-ot" && op != "-ef":
		return cmp.Compare(e.number(a), e.number(b))
	}
	x, err := e.c.Stat(a) // a file that is missing is older than any
	y, _ := e.c.Stat(b)
	if op != "-ef" {
		return x.Mtime.Compare(y.Mtime)
	} else if err != nil {
		return 1
	}
	return cmp.Compare(x.Qid.Path, y.Qid.Path)
}

func (e *expression) number(word string) int64 {
	n, err := strconv.ParseInt(strings.TrimSpace(word), 10, 64)
	if err != nil {
		e.fail("%.40q is not a number", word)
	}
	return n
}

// kindLetters gives, for each test of a file's kind, the letter by which ls shows that kind.
var kindLetters = map[byte]byte{'f': '-', 'd': 'd', 'b': 'b', 'c': 'c', 'p': 'p', 'S': 's', 'L': 'l', 'h': 'l'}

func (e *expression) unary(op byte, operand string) bool {
	switch op {
	case 'n', 'z':
		return (operand == "") == (op == 'z')
	case 't':
		f, err := e.c.File(int(e.number(operand)))
		return err == nil && prompt.IsTerminal(f)
	}
	st, err := e.c.Stat(operand)
	if err != nil || strings.HasSuffix(operand, "/") && !st.Mode.IsDir() {
		return false
	}
	switch op {
	case 'f', 'd', 'b', 'c', 'p', 'S', 'L', 'h':
		return text.KindLetter(st.Mode) == kindLetters[op]
	case 's':
		return st.Size > 0
	case 'x':
		return st.Mode&0o111 != 0
	case 'r':
		l, err := e.c.LabelOf(operand)
		return err == nil && st.Mode&0o444 != 0 && l.Secrecy().FlowsTo(e.c.Clearance().Secrecy(), e.c.Principals())
	case 'w':
		l, err := e.c.LabelOf(operand)
		return err == nil && (st.Hidden || st.Mode&0o222 != 0) && e.c.Label().FlowsTo(l, e.c.Principals())
	}
	return true
}
