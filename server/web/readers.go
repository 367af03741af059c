package web

import (
	"slices"
	"strings"

	"github.com/kyu-os/kyu/ns/label"
)

// An audience says in words who can read a file, and who can change it.
type audience struct {
	Words   string // as "Only you" or "You and bob"
	Writers string // likewise
	Kind    string // "private", "shared" or "public", for its colour and picture
}

// formulas returns the two parts of a label. One that restricts nothing is "anyone".
func formulas(l label.Label) (readers, writers string) {
	readers, writers = "anyone", "anyone"
	if l.Secret() {
		readers = strings.TrimPrefix(l.Secrecy().String(), "read=")
	}
	if l.Guarded() {
		text := l.String()
		writers = text[strings.LastIndex(text, "=")+1:]
	}
	return readers, writers
}

// audienceOf describes l to user.
func audienceOf(l label.Label, user string) (a audience) {
	readers, writers := formulas(l)
	a.Words, a.Kind = people(readers, user)
	a.Writers, _ = people(writers, user)
	return a
}

func people(formula, user string) (words, kind string) {
	names := strings.FieldsFunc(formula, func(r rune) bool { return r == '|' || r == '&' })
	if i := slices.Index(names, user); i >= 0 {
		names = slices.Insert(slices.Delete(names, i, i+1), 0, "you")
	}
	switch {
	case formula == "anyone":
		return "Anyone", "public"
	case formula == "nobody":
		return "No one", "private"
	case formula == label.UsersName:
		return "All users", "shared"
	case strings.Contains(formula, "("):
		return "Only " + strings.NewReplacer("|", " or ", "&", " together with ").Replace(formula), "shared"
	case len(names) == 1:
		return "Only " + names[0], "private"
	case strings.Contains(formula, "&"):
		return "Only " + enumerate(names) + " together", "shared"
	case names[0] == "you":
		return "Y" + enumerate(names)[1:], "shared"
	}
	return "Only " + enumerate(names), "shared"
}

func (r *request) audience(l label.Label) audience { return audienceOf(l, r.session.user) }

// InSentence returns the words for the middle of a sentence.
func (a audience) InSentence() string { return strings.ToLower(a.Words[:1]) + a.Words[1:] }
