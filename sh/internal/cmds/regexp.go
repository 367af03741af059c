package cmds

// Translating the patterns of grep, which are POSIX's, to the syntax that package regexp/syntax parses.

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Go has no \< or \>. Its anchors for lines, which a single line has no use for, stand in for them. See anchorsBetween.
const (
	wordStart = "(?m:^)"
	wordEnd   = "(?m:$)"
)

// wordChars is what isWordChar accepts, as the inside of brackets.
const wordChars = `\pL\pN\pM_`

var (
	// GNU's escapes, by the character after the backslash.
	anchorEscapes = map[rune]string{'<': wordStart, '>': wordEnd, 'b': `\b`, 'B': `\B`, '`': "^", '\'': "$"}
	classEscapes  = map[rune]string{'w': "[" + wordChars + "]", 'W': "[^" + wordChars + "]", 's': "[[:space:]]", 'S': "[^[:space:]]"}

	// The classes of which Go's own know only ASCII.
	letterClasses = map[string]string{"[:alpha:]": `\pL\pM`, "[:alnum:]": `\pL\pM\p{Nd}`, "[:upper:]": `\p{Lu}`, "[:lower:]": `\p{Ll}`}
)

// A tokenKind is what a piece of a pattern is. It decides what may follow the piece.
type tokenKind uint8

const (
	opening    tokenKind = iota // the start of the pattern, of a group or of an alternative
	lineStart                   // ^
	anchor                      // any other that matches a place, and no character
	atom                        // a character, a set of them, or the end of a group
	repetition                  // *, +, ? or a count in braces
)

// A translator reads one pattern from left to right.
type translator struct {
	rest     string    // what has not been read
	extended bool      // the pattern is not a basic one
	last     tokenKind // of the token before rest
}

// translatePattern returns a POSIX pattern, basic or extended, in Go's syntax.
func translatePattern(pattern string, extended bool) (string, error) {
	var out strings.Builder
	t := translator{rest: pattern, extended: extended}
	for t.rest != "" {
		token, kind, err := t.token()
		if err != nil {
			return "", err
		}
		// Go would take a+? for a+, and Unix's greps disagree about a repeated anchor.
		if kind == repetition && t.last != atom {
			return "", fmt.Errorf("%s must follow a character or a group", token)
		}
		out.WriteString(token)
		t.last = kind
	}
	return out.String(), nil
}

// translateText returns a pattern in Go's syntax that matches just text.
func translateText(text string) string {
	var out strings.Builder
	for t := (translator{rest: text}); t.rest != ""; {
		out.WriteString(literal(t.char()))
	}
	return out.String()
}

// literal returns a pattern for one character that means the same inside brackets and outside.
func literal(char rune) string { return fmt.Sprintf(`\x{%x}`, char) }

// char reads one character.
func (t *translator) char() rune {
	char, size := decodeChar([]byte(t.rest[:min(len(t.rest), utf8.UTFMax)]))
	t.rest = t.rest[size:]
	return char
}

// skip reads prefix if it comes next, and reports whether it did.
func (t *translator) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

// operator reads one of ( ) { } | + ?, which takes a backslash in a basic pattern and none in an extended one.
func (t *translator) operator(char string) bool {
	if !t.extended {
		char = `\` + char
	}
	return t.skip(char)
}

// token reads and translates the next piece. In a basic pattern, * ^ and $ are plain where they could mean nothing else.
func (t *translator) token() (string, tokenKind, error) {
	switch {
	case t.operator("("):
		return "(?:", opening, nil
	case t.operator("|"):
		return "|", opening, nil
	case t.operator(")"):
		return ")", atom, nil
	case t.operator("+"):
		return "+", repetition, nil
	case t.operator("?"):
		return "?", repetition, nil
	case t.operator("{"):
		return t.count()
	case (t.extended || t.last != opening && t.last != lineStart) && t.skip("*"):
		return "*", repetition, nil
	case (t.extended || t.last == opening) && t.skip("^"):
		return "^", lineStart, nil
	case (t.extended || t.rest == "$" || strings.HasPrefix(t.rest, `$\)`) || strings.HasPrefix(t.rest, `$\|`)) && t.skip("$"):
		return "$", anchor, nil
	case t.skip("."):
		return ".", atom, nil
	case t.skip("[[:<:]]"): // as BSD writes \<
		return wordStart, anchor, nil
	case t.skip("[[:>:]]"):
		return wordEnd, anchor, nil
	case t.skip("["):
		return t.brackets()
	case t.skip(`\`):
		return t.escape()
	}
	return literal(t.char()), atom, nil
}

// escape reads what follows a backslash.
func (t *translator) escape() (string, tokenKind, error) {
	if t.rest == "" {
		return "", 0, errors.New("the pattern ends in a backslash")
	}
	switch char := t.char(); {
	case anchorEscapes[char] != "":
		return anchorEscapes[char], anchor, nil
	case classEscapes[char] != "":
		return classEscapes[char], atom, nil
	case '1' <= char && char <= '9':
		return "", 0, errors.New("back-references are not supported")
	case 'a' <= char && char <= 'z' || 'A' <= char && char <= 'Z':
		return "", 0, fmt.Errorf(`\%c means nothing in a POSIX pattern`, char)
	default:
		return literal(char), atom, nil
	}
}

// count reads what follows a {, which in an extended pattern is plain unless a count does follow.
func (t *translator) count() (string, tokenKind, error) {
	start := t.rest
	least := t.number()
	bounds := cmp.Or(least, "0")
	isRange := t.skip(",")
	if isRange {
		bounds += "," + t.number()
	}
	switch {
	case (least != "" || isRange) && t.operator("}"):
		return "{" + bounds + "}", repetition, nil
	case t.extended:
		t.rest = start
		return literal('{'), atom, nil
	}
	return "", 0, errors.New(`a \{ needs a count and a \}`)
}

// number reads any digits, and returns them without leading zeros, with which Go would take them for plain text.
func (t *translator) number() string {
	digits := leadingDigits(t.rest)
	if digits == "" {
		return ""
	}
	t.rest = t.rest[len(digits):]
	return cmp.Or(strings.TrimLeft(digits, "0"), "0")
}

// brackets reads what follows a [, up to its ]. There a backslash is plain, and so is a ] that comes first.
func (t *translator) brackets() (string, tokenKind, error) {
	set := "["
	if t.skip("^") {
		set = "[^"
	}
	for first := true; t.rest != ""; first = false {
		switch {
		case !first && t.skip("]"):
			return set + "]", atom, nil
		case strings.HasPrefix(t.rest, "[.") || strings.HasPrefix(t.rest, "[="):
			return "", 0, errors.New("[. .] and [= =] are not supported")
		case strings.HasPrefix(t.rest, "[:") && strings.Contains(t.rest, ":]"):
			class := t.rest[:strings.Index(t.rest, ":]")+len(":]")]
			t.skip(class)
			set += cmp.Or(letterClasses[class], class)
		case t.skip("-"):
			set += "-"
		default:
			set += literal(t.char())
		}
	}
	return "", 0, errors.New("a [ is not closed")
}
