package label

import (
	"errors"
	"slices"
	"strings"
)

// MaxFormula is the most bytes in the canonical text of one formula.
const MaxFormula = 512

// ErrTooLarge reports a formula whose text would pass MaxFormula.
var ErrTooLarge = errors.New("label formula is longer than 512 bytes")

// A formula is a conjunction of clauses, each a disjunction of principals,
// kept as sorted text without parentheses so that equal formulas are equal strings.
type formula string

const (
	anyone formula = ""       // true: no clause
	nobody formula = "nobody" // false
)

func (f formula) clauses() []string {
	if f == anyone {
		return nil
	}
	return strings.Split(string(f), "&")
}

// clauseImplies reports whether every principal of clause a is in clause b.
func clauseImplies(a, b string) bool {
next:
	for p := range strings.SplitSeq(a, "|") {
		for q := range strings.SplitSeq(b, "|") {
			if p == q {
				continue next
			}
		}
		return false
	}
	return true
}

func (f formula) impliesClause(clause string) bool {
	if f == anyone || f == nobody {
		return f == nobody
	}
	for own := range strings.SplitSeq(string(f), "&") {
		if clauseImplies(own, clause) {
			return true
		}
	}
	return false
}

// implies reports whether f and privs together imply g.
func (f formula) implies(g, privs formula) bool {
	switch {
	case g == anyone || f == g || f == nobody || privs == nobody:
		return true
	case g == nobody:
		return false
	}
	for clause := range strings.SplitSeq(string(g), "&") {
		if !f.impliesClause(clause) && !privs.impliesClause(clause) {
			return false
		}
	}
	return true
}

// conjoin returns the canonical form of clauses: sorted, and none implied by another.
func conjoin(clauses []string) (formula, error) {
	slices.SortFunc(clauses, func(a, b string) int { return len(a) - len(b) })
	var kept []string
	size := 0
	for _, c := range clauses {
		if slices.ContainsFunc(kept, func(k string) bool { return clauseImplies(k, c) }) {
			continue
		}
		if size += len(c); size > MaxFormula {
			return nobody, ErrTooLarge
		}
		kept = append(kept, c)
	}
	slices.Sort(kept)
	f := formula(strings.Join(kept, "&"))
	if len(f.String()) > MaxFormula {
		return nobody, ErrTooLarge
	}
	return f, nil
}

func (f formula) and(g formula) (formula, error) {
	switch {
	case f.implies(g, anyone):
		return f, nil
	case g.implies(f, anyone):
		return g, nil
	}
	return conjoin(append(f.clauses(), g.clauses()...))
}

func (f formula) or(g formula) (formula, error) {
	switch {
	case f.implies(g, anyone):
		return g, nil
	case g.implies(f, anyone):
		return f, nil
	}
	var product []string
	for _, a := range f.clauses() {
		for _, b := range g.clauses() {
			names := strings.Split(a+"|"+b, "|")
			slices.Sort(names)
			product = append(product, strings.Join(slices.Compact(names), "|"))
		}
	}
	return conjoin(product)
}

// without returns f less the clauses that privs satisfies.
func (f formula) without(privs formula) formula {
	if anyone.implies(f, privs) {
		return anyone
	}
	if f == nobody || privs == anyone {
		return f
	}
	return formula(strings.Join(slices.DeleteFunc(f.clauses(), privs.impliesClause), "&"))
}

func (f formula) String() string {
	clauses := f.clauses()
	if len(clauses) < 2 {
		return string(f)
	}
	for i, c := range clauses {
		if strings.Contains(c, "|") {
			clauses[i] = "(" + c + ")"
		}
	}
	return strings.Join(clauses, "&")
}
