package sh

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// A mark says where a byte of a word came from, and so what may still happen to it.
type mark uint8

const (
	quoted   mark = iota // stands for itself
	typed                // may be a wildcard
	expanded             // may be a wildcard, or separate fields
	anchor               // is not text, but makes a field of what would be nothing, as "" does
	boundary             // is not text, but ends a field, as between the parameters of $@
)

// A word is text whose variables and commands have been expanded, with a mark for each byte.
type word struct {
	text  []byte
	marks []mark
}

func (w *word) add(text string, m mark) {
	if text == "" && m == quoted {
		m = anchor
	}
	if m >= anchor {
		text = "\x00"
	}
	w.text, w.marks = append(w.text, text...), slices.Grow(w.marks, len(text))
	for range len(text) {
		w.marks = append(w.marks, m)
	}
}

func (w word) slice(from, to int) word { return word{w.text[from:to], w.marks[from:to]} }

// String returns the text alone.
func (w word) String() string { return w.escaping("") }

// pattern returns the text with a backslash before each quoted character that could mean something in a pattern.
func (w word) pattern() string { return w.escaping(`\*?[]!^-`) }

func (w word) escaping(special string) string {
	var s strings.Builder
	s.Grow(len(w.text))
	for i, b := range w.text {
		if special != "" && w.marks[i] == quoted && strings.IndexByte(special, b) >= 0 {
			s.WriteByte('\\')
		}
		if w.marks[i] < anchor {
			s.WriteByte(b)
		}
	}
	return s.String()
}

func (w word) mayBeGlob() bool {
	for i, b := range w.text {
		if (b == '*' || b == '?' || b == '[') && w.marks[i] != quoted {
			return true
		}
	}
	return false
}

const defaultSeparators = " \t\n"

// separators are the characters of $IFS. Blanks among them separate fields in runs, and each of the others ends one.
type separators string

func (sh *shell) separators() separators {
	ifs, _ := sh.variable("IFS")
	return separators(ifs[:min(len(ifs), maxSeparators)]) // /env/IFS can be written too
}

// at returns the size of the separator at index i of w, or 0 if there is none.
func (s separators) at(w word, i int) (size int, blank bool) {
	switch {
	case i == len(w.text):
	case w.marks[i] == boundary:
		return 1, true
	case w.marks[i] == expanded:
		if r, size := utf8.DecodeRune(w.text[i:]); r != utf8.RuneError && strings.ContainsRune(string(s), r) {
			return size, strings.ContainsRune(defaultSeparators, r)
		}
	}
	return 0, false
}

func (s separators) trimLeft(w word) word {
	for i := 0; ; i++ {
		if _, blank := s.at(w, i); !blank {
			return w.slice(i, len(w.text))
		}
	}
}

func (s separators) trimRight(w word) word {
	for len(w.text) > 0 {
		if _, blank := s.at(w, len(w.text)-1); !blank {
			break
		}
		w = w.slice(0, len(w.text)-1)
	}
	return w
}

// cut returns the first field of w, which has been trimmed on the left, and what follows its separator.
func (s separators) cut(w word) (field, rest word) {
	end := 0
	for ; end < len(w.text); end++ {
		if size, _ := s.at(w, end); size > 0 {
			break
		}
	}
	rest = s.trimLeft(w.slice(end, len(w.text)))
	size, _ := s.at(rest, 0)
	return w.slice(0, end), s.trimLeft(rest.slice(size, len(rest.text)))
}

// splitLine divides a line among n variables as read does: the last has all that is left.
func (s separators) splitLine(line string, raw bool, n int) []string {
	var w word
	for escaped, i := false, 0; i < len(line); i++ {
		switch {
		case escaped:
			w.add(line[i:i+1], quoted)
			escaped = false
		case line[i] == '\\' && !raw:
			escaped = true
		default:
			w.add(line[i:i+1], expanded)
		}
	}
	w = s.trimLeft(w)
	values := make([]string, n)
	for i := range values {
		field, rest := s.cut(w)
		if i == n-1 && len(rest.text) > 0 {
			field = s.trimRight(w)
		}
		values[i], w = field.String(), rest
	}
	return values
}
