// Package rc quotes and splits words as Plan 9's shell does, for namespace files and status lines.
package rc

import (
	"errors"
	"fmt"
	"iter"
	"strings"
	"unicode"
	"unicode/utf8"
)

const special = "`^#*[]=|\\?${}()'\"<>&;"

func needsQuotes(s string) bool {
	return s == "" || !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool {
		return r == ' ' || !unicode.IsPrint(r) || strings.ContainsRune(special, r)
	})
}

// Quote returns s as one word.
func Quote(s string) string {
	if !needsQuotes(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", "''") + "'"
}

// QuoteName is Quote for a file name after a command, where a device's # may stand bare.
func QuoteName(s string) string {
	if !needsQuotes(strings.TrimPrefix(s, "#")) {
		return s
	}
	return Quote(s)
}

// A Command is the words of one line.
type Command struct {
	Line  int
	Name  string
	Flags string // the letters of the unquoted words after Name that start with '-'
	Args  []string
	Size  int // bytes in its words
	// Unquoted is a character in Args that stands for itself, though it was not quoted and a shell would have
	// acted on it, as on ~ or *; or one that an editor may have put there, as a curly quote. It is 0 if there is none.
	Unquoted rune
}

// Limits on one command, once its variables are replaced.
const (
	MaxLine  = 16 << 10
	maxWords = 64
)

// Commands yields the commands of text, and ends with one that has only its Line if there is an error.
// A comment runs from a # that starts a line or stands alone.
// $name or ${name} is replaced by what lookup gives, which is never split or read again.
// As in sh, that happens in double quotes too, and a backslash at the end of a line continues it.
func Commands(text string, lookup func(name string) (string, bool)) iter.Seq2[Command, error] {
	return func(yield func(Command, error) bool) {
		if strings.Contains(text, "\x00") {
			yield(Command{Line: 1}, errors.New("the file holds NUL bytes: save it as UTF-8 text"))
			return
		}
		for s := (scanner{rest: text, line: 1, lookup: lookup}); s.rest != ""; {
			c, err := s.command()
			if err != nil {
				yield(Command{Line: c.Line}, err)
				return
			}
			if c.Name != "" && !yield(c, nil) {
				return
			}
		}
	}
}

// A scanner takes commands from the front of rest.
type scanner struct {
	rest   string
	line   int
	lookup func(string) (string, bool)

	unquoted rune // for the command in progress
}

// isBlank takes in what editors and web pages leave between words: no-break spaces and stray marks.
func isBlank(r rune) bool { return r != '\n' && r != '\r' && unicode.IsSpace(r) || r == '\ufeff' }

func (s *scanner) atWordEnd(skip int) bool {
	r, size := utf8.DecodeRuneInString(s.rest[skip:])
	return size == 0 || r == '\n' || r == '\r' || isBlank(r)
}

func (s *scanner) command() (Command, error) {
	c := Command{Line: s.line}
	s.unquoted = 0
	for words := 0; ; words++ {
		s.rest = strings.TrimLeftFunc(s.rest, isBlank)
		for s.continues() {
			s.rest = strings.TrimLeftFunc(s.rest, isBlank)
		}
		if strings.HasPrefix(s.rest, "#") && (words == 0 || s.atWordEnd(1)) {
			s.rest = strings.TrimLeftFunc(s.rest, func(r rune) bool { return r != '\n' && r != '\r' })
		}
		if s.atWordEnd(0) {
			s.rest = strings.TrimPrefix(strings.TrimPrefix(s.rest, "\r"), "\n")
			s.line++
			c.Unquoted = s.unquoted
			return c, nil
		}
		isFlag := s.rest[0] == '-' && c.Args == nil
		// After an operand, these are likely a flag or a comment that will not be taken for one.
		misplaced := c.Args != nil && (s.rest[0] == '-' || s.rest[0] == '#' && !strings.HasPrefix(s.rest, "#/"))
		if misplaced || s.rest[0] == '~' {
			s.unquoted = rune(s.rest[0])
		}
		word, err := s.word(MaxLine - c.Size)
		c.Size += len(word)
		switch {
		case err != nil:
			return c, err
		case words == maxWords:
			return c, fmt.Errorf("more than %d words", maxWords)
		case words == 0 && word == "":
			return c, errors.New("the command's name is empty")
		case words == 0:
			c.Name = word
		case isFlag:
			c.Flags += word[1:]
		default:
			c.Args = append(c.Args, word)
		}
	}
}

// continues passes over a backslash that ends a line, and reports whether there was one.
func (s *scanner) continues() bool {
	for _, end := range []string{"\\\r\n", "\\\n", "\\\r"} {
		if rest, ok := strings.CutPrefix(s.rest, end); ok {
			s.rest = rest
			s.line++
			return true
		}
	}
	return false
}

// word reads a word of at most room bytes.
func (s *scanner) word(room int) (string, error) {
	var word strings.Builder
	inDoubleQuotes := false
	for inDoubleQuotes || !s.atWordEnd(0) {
		switch {
		case s.rest == "":
			return "", errOpenQuote
		case s.continues():
			continue
		case s.rest[0] == '"':
			s.rest = s.rest[1:]
			inDoubleQuotes = !inDoubleQuotes
			continue
		case s.rest[0] == '\n' || s.rest[0] == '\r':
			return "", errOpenQuote // it would swallow the lines up to the next quote
		}
		part, err := s.part(inDoubleQuotes)
		if err != nil {
			return "", err
		}
		if word.Len()+len(part) > room {
			return "", fmt.Errorf("the line is longer than %d bytes", MaxLine)
		}
		word.WriteString(part)
	}
	return word.String(), nil
}

var errOpenQuote = errors.New("a quote is not closed")

// seemsSpecial are the characters that are noted in Command.Unquoted, beside those that do not print.
// Those of a label's formula are not among them.
const seemsSpecial = "*?[{`;<>\\“”„‘’«»"

// part reads a quotation, a variable or one character.
func (s *scanner) part(inDoubleQuotes bool) (string, error) {
	first, size := utf8.DecodeRuneInString(s.rest)
	part := s.rest[:size]
	s.rest = s.rest[size:]
	escapable := `'"$ `
	if inDoubleQuotes {
		escapable = `"$\`
	}
	switch {
	case first == '$':
		return s.variable()
	case first == '\\' && s.rest != "" && strings.IndexByte(escapable, s.rest[0]) >= 0:
		part, s.rest = s.rest[:1], s.rest[1:]
	case inDoubleQuotes:
	case first == '\'':
		return s.quotation()
	case strings.ContainsRune(seemsSpecial, first) || !unicode.IsPrint(first):
		s.unquoted = first
	}
	return part, nil
}

// quotation reads what follows a single quote.
func (s *scanner) quotation() (string, error) {
	quoted, rest, closed := strings.Cut(s.rest, "'")
	if !closed {
		return "", errOpenQuote
	}
	s.rest = rest
	s.line += strings.Count(quoted, "\n")
	if strings.HasPrefix(rest, "'") {
		quoted += "'" // doubled; the second one opens the next part
	}
	return quoted, nil
}

// variable reads what follows a $.
func (s *scanner) variable() (string, error) {
	start, braced := strings.CutPrefix(s.rest, "{")
	rest := strings.TrimLeftFunc(start, func(r rune) bool { return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) })
	name := start[:len(start)-len(rest)]
	closed := true
	if braced {
		rest, closed = strings.CutPrefix(rest, "}")
	}
	if name == "" || !closed {
		return "", errors.New("a variable is written $name or ${name}; for a $ itself, use single quotes")
	}
	s.rest = rest
	value, ok := s.lookup(name)
	if !ok {
		return "", fmt.Errorf("$%.40s is not set", name)
	}
	return value, nil
}
