package rc

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func variables(name string) (string, bool) {
	value, ok := map[string]string{"user": "glenda", "odd": "-a 'b' $user\n#c"}[name]
	return value, ok
}

func TestCommands(t *testing.T) {
	const badVariable = "line 1: a variable is written $name or ${name}; for a $ itself, use single quotes"
	for text, want := range map[string]string{
		"bind -a -c #c /dev":                           `1 bind ac ["#c" "/dev"]`,
		"# note\r\n\r\n\tcd\t/x # why":                 `3 cd  ["/x"]`,
		"x 'it''s' '' '''' a'b c'd":                    `1 x  ["it's" "" "'" "ab cd"]`,
		`x 'it'\''s' a\b`:                              `1 x  ["it's" "a\\b"]`,
		"x #L$user /usr/$user/bin":                     `1 x  ["#Lglenda" "/usr/glenda/bin"]`,
		"x $odd '$user' '-a'":                          `1 x  ["-a 'b' $user\n#c" "$user" "-a"]`,
		"x 'a\nb'\ny -q\rz\u00a0/a -b":                 `1 x  ["a\nb"]; 3 y q []; 4 z  ["/a" "-b"]`,
		`x #L${user}s "/a b/$user" "it's \"\$\\\x" ""`: `1 x  ["#Lglendas" "/a b/glenda" "it's \"$\\\\x" ""]`,
		"x a\\ b \\\r\n  c\\\nd\ny":                    `1 x  ["a b" "cd"]; 4 y  []`,
		"x \"open\ny \"":                               "line 1: a quote is not closed",
		`x "open`:                                      "line 1: a quote is not closed",
		"x ${user:-y}":                                 badVariable,
		"x $(pwd)":                                     badVariable,
		"x\ny 'open":                                   "line 2: a quote is not closed",
		"x $nothing":                                   "line 1: $nothing is not set",
		"x " + strings.Repeat("$user", 3000):           "line 1: the line is longer than 16384 bytes",
		strings.Repeat("x ", 65):                       "line 1: more than 64 words",
	} {
		var got []string
		for c, err := range Commands(text, variables) {
			got = append(got, fmt.Sprintf("%d %s %s %q", c.Line, c.Name, c.Flags, c.Args))
			if err != nil {
				got = []string{fmt.Sprintf("line %d: %v", c.Line, err)}
			}
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("Commands(%.40q) = %s, want %s", text, got, want)
		}
	}
}

func FuzzQuote(f *testing.F) {
	for _, s := range []string{"", "#", "#c", "#|", "a b", "it's", "''", "a\r\nb", "$user", "\xff", "\ufeff", "\u00a0", "# x", "\x00"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		var got []string
		for c := range Commands("x first "+Quote(s)+" "+QuoteName(s)+"\n", variables) {
			got = append(got, c.Args...)
		}
		want := []string{"first", s, s}
		if strings.Contains(s, "\x00") { // which no name has, and which marks a file that is not text
			want = nil
		}
		if len(s) < MaxLine/3 && !slices.Equal(got, want) {
			t.Errorf("%q came back as %q", s, got)
		}
	})
}
