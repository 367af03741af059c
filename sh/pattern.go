package sh

import (
	"cmp"
	"strings"
	"unicode"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"
)

// A pattern is what case, ${name#...} and each element of a glob match text against.
type pattern []element

// An element matches one character, or is a star.
type element struct {
	wildcard byte   // '*', '?', '[' or 0
	char     rune   // for 0
	set      string // for '[': what is between the brackets
}

// firstChar is utf8.DecodeRuneInString, but tells one invalid byte from another.
func firstChar(s string) (r rune, size int) {
	if r, size = utf8.DecodeRuneInString(s); r == utf8.RuneError && size == 1 {
		r = -rune(s[0])
	}
	return r, size
}

func lastChar(s string) (r rune, size int) {
	_, size = utf8.DecodeLastRuneInString(s)
	return firstChar(s[len(s)-size:])
}

// cutChar returns the character that a pattern starts with, which a backslash may quote.
func cutChar(s string) (r rune, rest string) {
	if len(s) > 1 && s[0] == '\\' {
		s = s[1:]
	}
	r, size := firstChar(s)
	return r, s[size:]
}

// pattern expands a word, which may be nil, into a pattern.
func (sh *shell) pattern(w *syntax.Word) (pattern, error) {
	result, err := sh.whole(w, unquoted)
	if err != nil {
		return nil, err
	}
	return sh.compile(result.pattern())
}

// compile takes a [ that is not closed for plain text, as sh does.
func (sh *shell) compile(text string) (pattern, error) {
	if err := sh.charge(len(text) * elementCost); err != nil {
		return nil, err
	}
	p := make(pattern, 0, len(text))
	for text != "" {
		next, rest := element{wildcard: text[0]}, text[1:]
		closed := false
		if next.wildcard == '[' {
			if err := sh.work(len(rest)); err != nil {
				return nil, err
			}
			next.set, rest, closed = cutSet(rest)
		}
		if !closed && next.wildcard != '*' && next.wildcard != '?' {
			next = element{}
			next.char, rest = cutChar(text)
		}
		repeatsStar := next.wildcard == '*' && len(p) > 0 && p[len(p)-1].wildcard == '*'
		if !repeatsStar {
			p = append(p, next)
		}
		text = rest
	}
	return p, nil
}

func cutNegation(set string) (rest string, negated bool) {
	if strings.HasPrefix(set, "!") || strings.HasPrefix(set, "^") {
		return set[1:], true
	}
	return set, false
}

// cutSet divides what follows a [ at the ] that closes it.
func cutSet(s string) (set, rest string, closed bool) {
	rest, _ = cutNegation(s)
	for first := true; rest != ""; first = false {
		if rest[0] == ']' && !first {
			return s[:len(s)-len(rest)], rest[1:], true
		}
		_, rest = cutMember(rest, 0)
	}
	return "", "", false
}

var classes = map[string]func(rune) bool{
	"alpha": unicode.IsLetter, "lower": unicode.IsLower, "upper": unicode.IsUpper,
	"space": unicode.IsSpace, "cntrl": unicode.IsControl, "print": unicode.IsPrint,
	"alnum":  func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) },
	"blank":  func(r rune) bool { return r == ' ' || r == '\t' },
	"digit":  func(r rune) bool { return '0' <= r && r <= '9' },
	"graph":  func(r rune) bool { return unicode.IsPrint(r) && r != ' ' },
	"punct":  func(r rune) bool { return unicode.IsPunct(r) || unicode.IsSymbol(r) },
	"xdigit": func(r rune) bool { return strings.ContainsRune("0123456789abcdefABCDEF", r) },
}

// cutMember takes a character, a range or a class off a set, and reports whether r is in it.
func cutMember(set string, r rune) (has bool, rest string) {
	if strings.HasPrefix(set, "[:") {
		name, _, closed := strings.Cut(set[2:min(len(set), len("[:xdigit:]"))], ":]")
		if class := classes[name]; closed && class != nil {
			return class(r), set[len(name)+len("[::]"):]
		}
	}
	low, rest := cutChar(set)
	high := low
	if len(rest) > 1 && rest[0] == '-' && rest[1] != ']' {
		high, rest = cutChar(rest[1:])
	}
	return low <= r && r <= high, rest
}

func (e element) matches(r rune) bool {
	if e.wildcard != '[' {
		return e.wildcard != 0 || e.char == r
	}
	set, negated := cutNegation(e.set)
	has := false
	for set != "" && !has {
		has, set = cutMember(set, r)
	}
	return has != negated
}

// plain returns the only text that p matches, if it has no wildcards.
func (p pattern) plain() (text string, ok bool) {
	var s []byte
	for _, e := range p {
		if e.wildcard != 0 {
			return "", false
		} else if e.char < 0 {
			s = append(s, byte(-e.char))
		} else {
			s = utf8.AppendRune(s, e.char)
		}
	}
	return string(s), true
}

func (sh *shell) matchesAll(p pattern, text string) (bool, error) {
	n, err := sh.match(p, text, false, true)
	return n == len(text), err
}

// match returns the length of the shortest or longest start of text that p matches, or of such an end, or else -1.
// It reads the text once, and keeps every place in p that what it has read can lead to.
func (sh *shell) match(p pattern, text string, fromEnd, longest bool) (length int, _ error) {
	at := func(place int) element {
		if fromEnd {
			return p[len(p)-1-place]
		}
		return p[place]
	}
	reach := func(places []int, place int) []int {
		if place < len(p) && at(place).wildcard == '*' {
			return append(places[:0], place, place+1) // a star can match all that an earlier place could
		} else if len(places) > 0 && places[len(places)-1] == place {
			return places
		}
		return append(places, place)
	}
	length = -1
	places := reach(nil, 0) // in rising order
	var next []int
	for read := 0; len(places) > 0; places, next = next, places[:0] {
		if places[len(places)-1] == len(p) {
			length, places = read, places[:len(places)-1]
		}
		if read == len(text) || length >= 0 && !longest {
			break
		}
		r, size := firstChar(text[read:])
		if fromEnd {
			r, size = lastChar(text[:len(text)-read])
		}
		read += size
		effort := 0
		for _, place := range places {
			e := at(place)
			effort += cmp.Or(len(e.set), 1)
			if e.wildcard == '*' {
				next = reach(next, place)
			} else if e.matches(r) {
				next = reach(next, place+1)
			}
		}
		if err := sh.work(effort); err != nil {
			return -1, err
		}
	}
	return length, nil
}
