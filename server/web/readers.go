package web

import (
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns/label"
)

// An audience says in words who can read a file.
type audience struct {
	Words string // as "Only you" or "You and bob"
	Kind  string // "private", "shared" or "public", for its colour and picture
	Label string
}

// audienceOf describes the read= part of l to user.
func audienceOf(l label.Label, user string) audience {
	a := audience{Kind: "shared", Label: l.String()}
	formula, secret := strings.CutPrefix(l.Secrecy().String(), "read=")
	names := strings.FieldsFunc(formula, func(r rune) bool { return r == '|' || r == '&' })
	if i := slices.Index(names, user); i >= 0 {
		names = slices.Insert(slices.Delete(names, i, i+1), 0, "you")
	}
	switch {
	case !secret:
		a.Words, a.Kind = "Anyone", "public"
	case formula == "nobody":
		a.Words, a.Kind = "No one", "private"
	case strings.Contains(formula, "("):
		a.Words = "Only " + strings.NewReplacer("|", " or ", "&", " together with ").Replace(formula)
	case len(names) == 1:
		a.Words, a.Kind = "Only "+names[0], "private"
	case strings.Contains(formula, "&"):
		a.Words = "Only " + enumerate(names) + " together"
	case names[0] == "you":
		a.Words = "Y" + enumerate(names)[1:]
	default:
		a.Words = "Only " + enumerate(names)
	}
	return a
}

func (r *request) audience(l label.Label) audience { return audienceOf(l, r.session.user) }

// widens reports whether someone could read what is labeled to who cannot read what is labeled from.
// It decides only whether to ask the user first. What is allowed is the kernel's business.
func widens(from, to label.Label) bool { return !fileop.Covers(to, from) }

// InSentence returns the words for the middle of a sentence.
func (a audience) InSentence() string { return strings.ToLower(a.Words[:1]) + a.Words[1:] }

// enumerate joins two or more names as "a, b and c".
func enumerate(names []string) string {
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
