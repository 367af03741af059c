package cmds

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

const (
	maxPattern      = 1024 // bytes in all of grep's patterns
	maxPatternSize  = 4096 // once their repetitions are written out
	instructionCost = 256  // bytes for each unit of that
)

// goRegexp rewrites a POSIX regular expression, basic or extended, in Go's syntax. It knows GNU's \| \+ \? \< \> \b \w and \s.
func goRegexp(pattern string, extended bool) (string, error) {
	var out strings.Builder
	for atStart := true; pattern != ""; {
		escaped := pattern[0] == '\\'
		if pattern = strings.TrimPrefix(pattern, `\`); pattern == "" {
			return "", errors.New("the pattern ends in a backslash")
		}
		_, size := utf8.DecodeRuneInString(pattern)
		char, rest := pattern[:size], pattern[size:]
		isOperator := !escaped && strings.Contains(".[*^$", char) || escaped != extended && strings.Contains("(){}|+?", char)
		if !extended && !escaped { // there, these are operators only where they can make sense
			atEnd := rest == "" || strings.HasPrefix(rest, `\)`) || strings.HasPrefix(rest, `\|`)
			isOperator = isOperator && !(char == "*" && atStart || char == "^" && !atStart || char == "$" && !atEnd)
		}
		var err error
		switch {
		case isOperator && char == "[":
			char, rest, err = goBrackets(rest)
		case isOperator && char == "(":
			char = "(?:"
		case isOperator && char == "{" && strings.HasPrefix(rest, ","):
			char = "{0"
		case isOperator:
		case escaped && (char == "<" || char == ">"):
			char = `\b`
		case escaped && strings.Contains("bBsSwW", char):
			char = `\` + char
		case escaped && strings.ContainsAny(char, "123456789"):
			err = errors.New("back-references are not supported")
		case escaped && 'a' <= char[0]|0x20 && char[0]|0x20 <= 'z':
			err = errors.New(`\` + char + " means nothing in a POSIX pattern")
		default:
			char = regexp.QuoteMeta(char)
		}
		if err != nil {
			return "", err
		}
		out.WriteString(char)
		pattern, atStart = rest, char == "(?:" || char == "|" || char == "^"
	}
	return out.String(), nil
}

// goBrackets rewrites what follows a [, up to its ]. In POSIX a backslash there is plain.
func goBrackets(s string) (brackets, rest string, _ error) {
	brackets = "["
	if strings.HasPrefix(s, "^") {
		brackets, s = "[^", s[1:]
	}
	for first := true; s != ""; first = false {
		size := 1
		switch {
		case s[0] == ']' && !first:
			return brackets + "]", s[1:], nil
		case strings.HasPrefix(s, "[.") || strings.HasPrefix(s, "[="):
			return "", "", errors.New("[. .] and [= =] are not supported")
		case strings.HasPrefix(s, "[:") && strings.Contains(s, ":]"):
			size = strings.Index(s, ":]") + 2
		case strings.Contains(`\[]`, s[:1]):
			brackets += `\`
		}
		brackets, s = brackets+s[:size], s[size:]
	}
	return "", "", errors.New("a [ is not closed")
}

// patternSize estimates the program that re compiles to.
func patternSize(re *syntax.Regexp) int {
	size := 1
	if re.Op == syntax.OpLiteral {
		size = len(re.Rune)
	}
	for _, sub := range re.Sub {
		size += patternSize(sub)
	}
	return min(size*max(1, re.Min, re.Max), maxPatternSize+1)
}
