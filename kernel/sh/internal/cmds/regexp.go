package cmds

import (
	"cmp"
	"errors"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	maxPattern      = 1024 // bytes in all of grep's patterns
	maxPatternSize  = 4096 // once their repetitions are written out
	instructionCost = 256  // bytes for each unit of that
)

// Go has no \< or \>. Two anchors that grep has no other use for stand for them, until wordEdges has checked them.
const (
	wordStart = "(?m:^)"
	wordEnd   = "(?m:$)"
)

// goRegexp rewrites a POSIX regular expression, basic or extended, in Go's syntax. It knows GNU's \| \+ \? \< \> \b \w and \s.
func goRegexp(pattern string, extended bool) (string, error) {
	var out strings.Builder
	for last := "|"; pattern != ""; {
		escaped := pattern[0] == '\\'
		if pattern = strings.TrimPrefix(pattern, `\`); pattern == "" {
			return "", errors.New("the pattern ends in a backslash")
		}
		_, size := utf8.DecodeRuneInString(pattern)
		char, rest := pattern[:size], pattern[size:]
		isOperator := !escaped && strings.Contains(".[*^$", char) || escaped != extended && strings.Contains("(){}|+?", char)
		if !extended && !escaped { // there, these are operators only where they can make sense
			atStart := last == "(?:" || last == "|"
			atEnd := rest == "" || strings.HasPrefix(rest, `\)`) || strings.HasPrefix(rest, `\|`)
			isOperator = isOperator && !(char == "*" && (atStart || last == "^") || char == "^" && !atStart || char == "$" && !atEnd)
		}
		var err error
		switch {
		case isOperator && char == "[":
			char, rest, err = goBrackets(rest)
		case isOperator && char == "(":
			char = "(?:"
		case isOperator && strings.Contains("*+?{", char):
			char, rest, err = goRepetition(last, char, rest, extended)
		case isOperator && char != "}":
		case escaped && escapes[char] != "":
			char = escapes[char]
		case escaped && strings.ContainsAny(char, "123456789"):
			err = errors.New("back-references are not supported")
		case escaped && ('a' <= char[0]|0x20 && char[0]|0x20 <= 'z' || char == "`" || char == "'"):
			err = errors.New(`\` + char + " means nothing in a POSIX pattern")
		default:
			char = regexp.QuoteMeta(char)
		}
		if err != nil {
			return "", err
		}
		out.WriteString(char)
		pattern, last = rest, char
	}
	return out.String(), nil
}

var escapes = map[string]string{
	"<": wordStart, ">": wordEnd, "b": `\b`, "B": `\B`, "w": `\w`, "W": `\W`, "s": "[[:space:]]", "S": "[^[:space:]]",
}

// goRepetition rewrites *, +, ? or the count that a { starts, given what was written last.
func goRepetition(last, operator, s string, extended bool) (repetition, rest string, _ error) {
	if operator == "{" {
		closing := `\}`
		if extended {
			closing = "}"
		}
		count, after, closed := strings.Cut(s, closing)
		least, most, isRange := strings.Cut(count, ",")
		switch isCount := closed && count != "" && strings.Trim(least+most, "0123456789") == ""; {
		case !isCount && extended:
			return `\{`, s, nil
		case !isCount:
			return "", "", errors.New(`a \{ needs a count and a \}`)
		}
		// To Go, a count with a leading zero is plain text.
		number := func(digits string) string { return cmp.Or(strings.TrimLeft(digits, "0"), "0") }
		if operator += number(least); most != "" {
			operator += "," + number(most)
		} else if isRange {
			operator += ","
		}
		operator, s = operator+"}", after
	}
	// Go takes a+? for a+, and Unix's greps disagree about a repeated anchor.
	if strings.Contains("*+?{", last[:1]) || slices.Contains([]string{"^", "$", `\b`, `\B`, wordStart, wordEnd}, last) {
		return "", "", errors.New(operator + " must follow a character or a group")
	}
	return operator, s, nil
}

// wordEdges turns the \< and \> of expr, which parses as re, into \b. It refuses those for which that would match more.
func wordEdges(expr string, re *syntax.Regexp) (string, error) {
	for _, anchor := range []syntax.Op{syntax.OpBeginLine, syntax.OpEndLine} {
		check := edgeCheck{anchor: anchor}
		if check.facesWord(re, false); check.failed {
			return "", errors.New(`what follows \< or precedes \> must be sure to be an ASCII letter, digit or _; try -w or \b`)
		}
	}
	return strings.NewReplacer(wordStart, `\b`, wordEnd, `\b`).Replace(expr), nil
}

// An edgeCheck looks rightwards from each wordStart, or leftwards from each wordEnd.
type edgeCheck struct {
	anchor syntax.Op
	failed bool
}

// facesWord reports whether the first character in that direction is always a word's, given the same of what lies beyond re.
func (c *edgeCheck) facesWord(re *syntax.Regexp, beyond bool) bool {
	nearest := func(i, n int) int {
		if c.anchor == syntax.OpEndLine {
			return n - 1 - i
		}
		return i
	}
	switch re.Op {
	case c.anchor:
		c.failed = c.failed || !beyond
	case syntax.OpLiteral:
		return syntax.IsWordChar(re.Rune[nearest(0, len(re.Rune))])
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return false
	case syntax.OpCharClass:
		for bounds := range slices.Chunk(re.Rune, 2) {
			for r := bounds[0]; r <= bounds[1]; r++ {
				if !syntax.IsWordChar(r) {
					return false
				}
			}
		}
		return true
	case syntax.OpConcat:
		for i := len(re.Sub) - 1; i >= 0; i-- {
			beyond = c.facesWord(re.Sub[nearest(i, len(re.Sub))], beyond)
		}
	case syntax.OpAlternate:
		all := true
		for _, sub := range re.Sub {
			all = c.facesWord(sub, beyond) && all
		}
		return all
	case syntax.OpStar, syntax.OpPlus, syntax.OpQuest, syntax.OpRepeat:
		once := c.facesWord(re.Sub[0], beyond)
		if beyond && !once && re.Op != syntax.OpQuest {
			c.facesWord(re.Sub[0], false) // beyond one round may be another
		}
		return once && (beyond || re.Op == syntax.OpPlus || re.Min > 0)
	}
	return beyond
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
		case strings.Contains(`\[]?`, s[:1]): // with ?, it could spell wordStart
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
