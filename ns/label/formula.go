package label

import (
	"errors"
	"slices"
	"strings"
)

// MaxFormula is the most bytes in the canonical text of one formula.
const MaxFormula = 512

// maxProduct bounds the work of an or. It is above the pairs that two full formulas of alternatives make.
const maxProduct = 8192

// ErrTooLarge reports a formula whose text would pass MaxFormula.
var ErrTooLarge = errors.New("label formula is longer than 512 bytes")

// A formula is a conjunction of clauses, each a disjunction of principals,
// kept as sorted text without parentheses so that equal formulas are equal strings.
type formula string

const (
	anyone formula = ""       // true: no clause
	nobody formula = "nobody" // false
)

// clauses returns the parts of f that must all be satisfied, each as "a|b".
func (f formula) clauses() []string {
	if f == anyone {
		return nil
	}
	return strings.Split(string(f), "&")
}

// clauseImplies reports whether every principal of clause a is in clause b.
func clauseImplies(a, b string) bool {
	if b == UsersName {
		return true
	}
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
		size += len(c)
		if size > MaxFormula {
			return nobody, ErrTooLarge
		}
		kept = append(kept, c)
	}
	return canonical(kept)
}

// canonical is conjoin for clauses of which none implies another.
func canonical(clauses []string) (formula, error) {
	slices.Sort(clauses)
	f := formula(strings.Join(clauses, "&"))
	if len(f) > MaxFormula/2 && len(f.String()) > MaxFormula {
		return nobody, ErrTooLarge
	}
	return f, nil
}

// split returns the clauses of f that g implies, and the rest.
func (f formula) split(g formula) (implied, rest []string) {
	for _, c := range f.clauses() {
		if g.impliesClause(c) {
			implied = append(implied, c)
		} else {
			rest = append(rest, c)
		}
	}
	return implied, rest
}

// and and or return canonical formulas. They fail only with ErrTooLarge.
func (f formula) and(g formula) (formula, error) {
	switch {
	case f.implies(g, anyone):
		return f, nil
	case g.implies(f, anyone):
		return g, nil
	}
	_, added := g.split(f)
	_, kept := f.split(formula(strings.Join(added, "&")))
	return canonical(append(kept, added...))
}

func (f formula) or(g formula) (formula, error) {
	switch {
	case f.implies(g, anyone):
		return g, nil
	case g.implies(f, anyone):
		return f, nil
	}
	// A clause that both imply stands as it is, and covers all its pairs.
	ofF, restOfF := f.split(g)
	ofG, restOfG := g.split(f)
	if len(restOfF)*len(restOfG) > maxProduct {
		return nobody, ErrTooLarge
	}
	product := append(ofF, ofG...)
	for _, a := range restOfF {
		for _, b := range restOfG {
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
