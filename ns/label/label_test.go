package label

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestCanonicalText(t *testing.T) {
	for text, want := range map[string]string{
		"public":                        "public",
		" public\r\n":                   "public",
		"alice":                         "read=alice write=alice",
		"write=alice\tread=bob | alice": "read=alice|bob write=alice",
		"read=b&a&b":                    "read=a&b",
		"read=a&(a|b)":                  "read=a",
		"read=(c|b)&a":                  "read=a&(b|c)",
		"read=(a&b)|c":                  "read=(a|c)&(b|c)",
		"read=anyone write=a":           "write=a",
		"read=a|anyone":                 "public",
		"read=a&nobody":                 "read=nobody",
		"a|b":                           "read=a|b write=a|b",
	} {
		l, err := Parse(text)
		if err != nil || l.String() != want {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, l, err, want)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "name is missing",
		"read=":                 "name is missing",
		"read=a|b&c":            "need parentheses",
		"read=(a":               ") is missing",
		"read=a read=b":         "unexpected",
		"alice bob":             "unexpected",
		"read=a/b":              "may not have '/'",
		"reed=a":                "may not have '='",
		"-a":                    "may not have '-'",
		"none":                  "reserved",
		"read=public":           "reserved",
		strings.Repeat("a", 33): "longer than 32",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q): %v; want %q", text, err, want)
		}
	}
}

func TestFormulaLimit(t *testing.T) {
	var names, pairs []string
	for i := range 120 {
		names, pairs = append(names, fmt.Sprintf("user%d", i)), append(pairs, fmt.Sprintf("(a%d&b%d)", i, i))
	}
	for _, text := range []string{strings.Join(names, "&"), strings.Join(names, "|"), strings.Join(pairs, "|"), strings.Repeat("(", 1e6)} {
		if _, err := Parse("read=" + text); !errors.Is(err, ErrTooLarge) {
			t.Errorf("Parse(%.30q...): %v", text, err)
		}
	}
	a, b := MustParse(strings.Join(names[:60], "&")), MustParse(strings.Join(names[60:], "&"))
	if _, err := a.Join(b); err != ErrTooLarge {
		t.Errorf("Join: %v", err)
	}
}

// A stranger can have any label parsed. Allocations stand for the work.
func TestLargeFormulasAreCheap(t *testing.T) {
	var names []string
	for i := range 330 {
		names = append(names, string([]byte{'a' + byte(i/26), 'a' + byte(i%26)}))
	}
	a, b := strings.Join(names[:165], "&"), strings.Join(names[165:], "&")
	for text, want := range map[string]error{"(" + a + "&x)|(" + a + "&y)": nil, "(" + a + ")|(" + b + ")": ErrTooLarge} {
		var err error
		if n := testing.AllocsPerRun(1, func() { _, err = Parse(text) }); n > 10000 || !errors.Is(err, want) {
			t.Errorf("Parse(%.30q...) allocates %v times, and gives %v", text, n, err)
		}
	}
}

var people = []string{"a", "b", "c", "d"}

// A table is a formula's value for each of the 16 sets of people: its meaning, worked out apart from the code under test.
type table uint16

func tableOf(person int) (t table) {
	for set := range 16 {
		t |= table(set>>person&1) << set
	}
	return t
}

func randomFormula(r *rand.Rand, depth int) (string, table) {
	switch n := r.IntN(24); {
	case n == 0:
		return "anyone", 0xffff
	case n == 1:
		return "nobody", 0
	case depth == 0 || n < 8:
		person := r.IntN(len(people))
		return people[person], tableOf(person)
	}
	left, l := randomFormula(r, depth-1)
	right, m := randomFormula(r, depth-1)
	if r.IntN(2) == 0 {
		return "(" + left + "&" + right + ")", l & m
	}
	return "(" + left + "|" + right + ")", l | m
}

type sample struct {
	Label
	read, write table
}

func randomLabel(r *rand.Rand) sample {
	read, readTable := randomFormula(r, 3)
	write, writeTable := randomFormula(r, 3)
	return sample{MustParse("read=" + read + " write=" + write), readTable, writeTable}
}

func randomPrincipals(r *rand.Rand) (Principals, table) {
	names, all := []string{}, table(0xffff)
	for i, name := range people {
		if r.IntN(3) == 0 {
			names, all = append(names, name), all&tableOf(i)
		}
	}
	p, _ := NewPrincipals(names...)
	return p, all
}

func TestLatticeLaws(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 9))
	must := func(l Label, err error) Label {
		if err != nil {
			t.Fatal(err)
		}
		return l
	}
	join := func(a, b Label) Label { return must(a.Join(b)) }
	meet := func(a, b Label) Label {
		read, err1 := a.read.or(b.read)
		write, err2 := a.write.and(b.write)
		return must(Label{read, write}, errors.Join(err1, err2))
	}
	flows := func(a, b Label) bool { return a.FlowsTo(b, Principals{}) }
	for range 5000 {
		x, y := randomLabel(r), randomLabel(r)
		a, b, c := x.Label, y.Label, randomLabel(r).Label
		p, privs := randomPrincipals(r)
		for law, holds := range map[string]bool{
			"flow is implication":        flows(a, b) == (y.read&^x.read == 0 && x.write&^y.write == 0),
			"so it is with privileges":   a.FlowsTo(b, p) == (y.read&privs&^x.read == 0 && x.write&privs&^y.write == 0),
			"equal meaning, equal value": (a == b) == (x.read == y.read && x.write == y.write),
			"text round trip":            MustParse(a.String()) == a,
			"reflexive":                  flows(a, a),
			"antisymmetric":              (flows(a, b) && flows(b, a)) == (a == b),
			"transitive":                 !flows(a, b) || !flows(b, c) || flows(a, c),
			"join is the least bound":    flows(join(a, b), c) == (flows(a, c) && flows(b, c)),
			"meet is the greatest bound": flows(c, meet(a, b)) == (flows(c, a) && flows(c, b)),
			"bounds":                     flows(a, join(a, b)) && flows(meet(a, b), a) && flows(a, Top()),
			"commutative":                join(a, b) == join(b, a) && meet(a, b) == meet(b, a),
			"associative":                join(a, join(b, c)) == join(join(a, b), c) && meet(a, meet(b, c)) == meet(meet(a, b), c),
			"absorption":                 join(a, meet(a, b)) == a && meet(a, join(a, b)) == a,
			"distributive":               meet(a, join(b, c)) == join(meet(a, b), meet(a, c)),
			"Less is what p may release": flows(a.Less(p).Secrecy(), b.Secrecy()) == a.Secrecy().FlowsTo(b.Secrecy(), p),
			"everyone may do anything":   a.FlowsTo(b, Everyone()),
		} {
			if !holds {
				t.Fatalf("%s: fails for a=%q b=%q c=%q p=%q", law, a, b, c, p)
			}
		}
	}
}

func TestEveryUserIsOneOfTheUsers(t *testing.T) {
	alice, _ := NewPrincipals("alice")
	if !Users().FlowsTo(Public(), alice) || Users().Secrecy().FlowsTo(Public(), Principals{}) || MustParse("read=bob").FlowsTo(Users().Secrecy(), alice) {
		t.Error("a user, and no one else, is to release what is every user's, and no more")
	}
	if MustParse("alice|_users") != Users() || MustParse("_users&charlotte") != MustParse("charlotte") {
		t.Error("labels that mean the same differ")
	}
}

func TestPrincipals(t *testing.T) {
	names := []string{"bob", "alice", "bob"}
	both, err := NewPrincipals(names...)
	alice, _ := NewPrincipals("alice")
	if err != nil || both.String() != "alice,bob" || !slices.Equal(names, []string{"bob", "alice", "bob"}) {
		t.Errorf("NewPrincipals(%q) = %q, %v", names, both, err)
	}
	if !both.Covers(alice) || alice.Covers(both) || !Everyone().Covers(both) || both.Covers(Everyone()) || !alice.Covers(Principals{}) {
		t.Error("Covers is not inclusion")
	}
	if _, err := NewPrincipals("a|b"); err == nil {
		t.Error("a formula passed for a name")
	}
}

func FuzzParse(f *testing.F) {
	f.Add("read=(a|b)&c write=a")
	f.Fuzz(func(t *testing.T, text string) {
		l, err := Parse(text)
		if again, err2 := Parse(l.String()); err == nil && (err2 != nil || again != l || strings.Contains(l.String(), "/")) {
			t.Errorf("%q became %q and then %q, %v", text, l, again, err2)
		}
	})
}
