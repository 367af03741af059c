package sh

import (
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestScriptsThatAreNotUTF8(t *testing.T) {
	m := newMachine(t)
	const script = "# caf\xe9 \x93x\x94\nx=\xe9; echo $x '\xe8' \"\xff$x\" \U0010ffe9\ufffd ${y:-\xe0} # \xe9 \\\ncat <<\xe9\n\xe7a\n\xe9\n"
	const want = "\xe9 \xe8 \xff\xe9 \U0010ffe9\ufffd \xe0\n\xe7a\n"
	m.expect("owner", "touch s", "")
	testkit.Must(t, m.init.WriteFile("/tmp/s", []byte(script)))
	m.expect("owner", "sh s", want)
	m.expect("owner", "sh <s", want)
	m.expect("owner", script, want)
}

func TestLookalikesAreNamed(t *testing.T) {
	expectAll(t, [][2]string{
		{"# a\u00a0b\necho 'c\u00a0d'\nfor i in 1;\u00a0do\n:\ndone\n# \u00a0", "sh: line 3: syntax error: the line has a no-break space (U+00A0)…"},
		{"for i in 1; do\n:\n\u00a0\u00a0done", "sh: line 3: …no-break space…"},
		{"while\u202ftrue; do\n:\ndone", "sh: syntax error: …no-break space (U+202F)…"},
		{"if true; then :\n\xa0fi", "sh: line 2: …no-break space (byte 0xa0…"},
		{"if true; then :\nfi\u200b", "sh: line 2: …invisible character (U+200B)\n"},
		{"cat <<E\u3000\nx\nE\n", "sh: syntax error: …Unicode space (U+3000)…"},
		{"echo a # \u00a0\nif", "sh: line 2: `if` must be followed by a statement list\n"},
		{"echo “a (b)”", "sh: …; the line has the curly quote “…"},
		{"echo \"a”", "sh: …; the line has the curly quote ”…"},
		{"x=‘a b’", "sh: b’: command not found; the command has the curly quote ’…"},
		{"ls\u00a0-l", "sh: …command not found; the command has a no-break space…"},
		{"cp a\u00a0b", "cp: too few arguments; the command has a no-break space…"},
		{"[ a = a\u00a0]", "[: the ] is missing; the command has a no-break space…"},
		{"cat “f”", "cat: “f”: file does not exist; the command has the curly quote…"},
		{"cat <f\u00a0", "sh: …file does not exist; the command has a no-break space…"},
		{"cat caf\xe9", "cat: …file does not exist; the command has the byte 0xe9, which is not UTF-8\n"},
		{"x='1\u00a0000'; echo $((x))", "sh: …is not a number; the command has a no-break space…"},
		{"echo a ｜ cat｜wc; true；ls", "a ｜ cat｜wc\nsh: …the full-width ；…"},
		{"mkdir –l owner d; ls", "mkdir: –l is not an option…the dash – (U+2013)…PATH...\n"},
		{"touch ./–l –notes a–b; rm -- –l; ls; echo “a\u00a0b”", "a–b\n–notes\n“a\u00a0b”\n"},
	})
}

func TestGrepKnowsWords(t *testing.T) {
	expectAll(t, [][2]string{
		{`echo 'ab Cd e_f gh' | grep -o '\<[a-z]*\>'`, "ab\ngh\n"},
		{`echo 'café été a' | grep -o -e '\<[a-z]*\>' -e '\<é\w*'`, "été\na\n"},
		{`echo 'naïve Émile' | grep -o '\b[[:upper:]][[:alpha:]]*\b'; echo é | grep -c '\W'`, "Émile\n0\n"},
		{`echo 'a-b ab' | grep -oE '[[:<:]].b[[:>:]]'; echo 'x singing y' | grep -o '\<s.*ing\>'`, "ab\nsinging\n"},
		{`printf 'ab\nba\n' | grep "\\` + "\\`" + `a"; printf 'ab\nba\n' | grep "a\'"; echo a | grep -c -e 'a\<' -e '\>a'`, "ab\nba\n0\n"},
		{`e=$(printf '\351'); printf 'caf\351\ncaf\350\n' | grep -n "f$e"; echo "a$e" | grep -cF "$e"`, "1:caf\xe9\n1\n"},
	})
}

func TestGrepAgreesWithTheHosts(t *testing.T) {
	if version, _ := exec.Command("grep", "--version").Output(); !strings.Contains(string(version), "GNU grep") {
		t.Skip("GNU grep is not installed, so there is nothing to compare with")
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(least, most int, choices ...string) (s string) {
		for range least + random.IntN(most-least+1) {
			s += choices[random.IntN(len(choices))]
		}
		return s
	}
	lines := ""
	for range 60 {
		lines += pick(1, 7, "a", "a", "b", "B", "_", " ", "-") + "\n"
	}
	m := newMachine(t)
	testkit.Must(t, m.init.WriteFile("/tmp/lines", []byte(lines)))
	for range 300 {
		pattern := pick(1, 4, `\<`, `\>`, `\b`, `\B`, "a", "b", ".", "a*", ".*", "[a-z]*", "[^a]", `\w+`, `\W`, "(a|ab)", "(-|b)?", "a{1,2}", " ")
		options := "-nE" + pick(1, 1, "", "o", "i", "x", "v")
		grep := exec.Command("grep", options, "-e", pattern)
		grep.Stdin, grep.Env = strings.NewReader(lines), []string{"LC_ALL=C"}
		want, _ := grep.Output()
		m.expect("owner", "grep "+options+" -e '"+pattern+"' lines", string(want))
	}
}
