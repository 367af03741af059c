package label

import (
	"fmt"
	"strings"
)

// MaxName is the most bytes in a principal's name.
const MaxName = 32

// Principals is the set of principals that a task speaks for. The zero value is the empty set.
type Principals struct {
	all formula // their conjunction
}

// Everyone returns the set of all principals.
func Everyone() Principals { return Principals{nobody} }

// NewPrincipals returns the set with the given names.
func NewPrincipals(names ...string) (Principals, error) {
	for _, name := range names {
		if err := CheckName(name); err != nil {
			return Principals{}, err
		}
	}
	all, err := conjoin(append([]string(nil), names...))
	if err != nil {
		return Principals{}, err
	}
	return Principals{all}, nil
}

// Covers reports whether p includes every principal of q.
func (p Principals) Covers(q Principals) bool { return p.all.implies(q.all, anyone) }

// Secrets returns the most secret label that p may release in full.
func (p Principals) Secrets() Label { return Label{read: p.all} }

// String returns the names with commas between, or "*" for Everyone.
func (p Principals) String() string {
	if p.all == nobody {
		return "*"
	}
	return strings.ReplaceAll(string(p.all), "&", ",")
}

// CheckName says why name cannot be a principal, or returns nil.
// A name is ASCII letters, digits, '_', '-' and '.', and starts with neither of the last two.
func CheckName(name string) error {
	switch name {
	case "":
		return fmt.Errorf("a principal's name is missing")
	case "public", "anyone", "nobody", "none":
		return fmt.Errorf("%q is a reserved word, not a principal", name)
	}
	if len(name) > MaxName {
		return fmt.Errorf("principal %.32q... is longer than %d bytes", name, MaxName)
	}
	for i, c := range name {
		word := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_'
		if !word && (i == 0 || c != '-' && c != '.') {
			return fmt.Errorf("principal %q may not have %q there", name, c)
		}
	}
	return nil
}
