package cmds

import (
	"regexp/syntax"
	"testing"
)

// FuzzGrep checks that a match lies in the line, and that asking where it is does not change whether there is one.
func FuzzGrep(f *testing.F) {
	f.Add(`\<\(a\|[[:alpha:]]\{1,2\}\)*\w$`, false, "ab é")
	f.Add(`^(a+|[^]b-d]){2}\b.?`, true, "aa \xff")
	f.Fuzz(func(t *testing.T, pattern string, extended bool, line string) {
		expr, err := translatePattern(pattern, extended)
		if err != nil {
			return
		}
		re, err := syntax.Parse(expr, syntax.Perl)
		if err != nil || patternSize(re) > maxPatternSize {
			return
		}
		found := map[bool]bool{}
		for _, longest := range []bool{false, true} {
			m, err := newMatcher(re, false, longest)
			if err != nil {
				return
			}
			start, end := m.find(t.Context(), []byte(line), 0)
			if start >= 0 && (end < start || end > len(line)) {
				t.Errorf("the match is from %d to %d", start, end)
			}
			found[start >= 0] = true
		}
		if len(found) > 1 {
			t.Error("it matches only with -o, or only without")
		}
	})
}
