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

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"bind -a -c #c /dev":                 `1 bind ac ["#c" "/dev"]`,
		"# note\r\n\r\n\tcd\t/x # why":       `3 cd  ["/x"]`,
		"x 'it''s' '' '''' a'b c'd":          `1 x  ["it's" "" "'" "ab cd"]`,
		"x #L$user /usr/$user/bin":           `1 x  ["#Lglenda" "/usr/glenda/bin"]`,
		"x $odd '$user' '-a'":                `1 x  ["-a 'b' $user\n#c" "$user" "-a"]`,
		"x 'a\nb'\ny -q\rz\u00a0/a -b":       `1 x  ["a\nb"]; 3 y q []; 4 z  ["/a" "-b"]`,
		"x\ny 'open":                         "line 2: a quote is not closed",
		"x $nothing":                         "line 1: $nothing is not set",
		"x " + strings.Repeat("$user", 2000): "line 1: a word is longer than 8192 bytes",
		strings.Repeat("x ", 65):             "line 1: more than 64 words",
	} {
		commands, err := Parse(text, variables)
		var got []string
		for _, c := range commands {
			got = append(got, fmt.Sprintf("%d %s %s %q", c.Line, c.Name, c.Flags, c.Args))
		}
		if err != nil {
			got = append(got, err.Error())
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("Parse(%.40q) = %s, want %s", text, got, want)
		}
	}
}

func FuzzQuote(f *testing.F) {
	for _, s := range []string{"", "#", "#c", "#|", "a b", "it's", "''", "a\r\nb", "$user", "\xff", "\ufeff", "\u00a0", "# x"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		commands, err := Parse("x first "+Quote(s)+" "+QuoteName(s)+"\n", variables)
		if len(s) <= MaxWord && (err != nil || len(commands) != 1 || !slices.Equal(commands[0].Args, []string{"first", s, s})) {
			t.Errorf("%q came back as %v, %v", s, commands, err)
		}
	})
}
