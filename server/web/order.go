package web

// The order of a folder's entries.

import (
	"cmp"
	"math/rand/v2"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/kyu-os/kyu/internal/yield"
)

// A sortKey is all that decides an entry's place. Folders come first.
type sortKey struct {
	number int64  // the size or the time, if the order goes by that
	spelt  string // the name, as spell gives it
	Name   string // from the folder that is listed or searched
	isDir  bool
}

// compare orders two entries as the view shows them.
func (v *view) compare(a, b *sortKey) int {
	order := cmp.Compare(a.number, b.number)
	switch {
	case a.isDir && !b.isDir:
		return -1
	case b.isDir && !a.isDir:
		return +1
	case order == 0:
		if order = strings.Compare(a.spelt, b.spelt); order == 0 {
			order = strings.Compare(a.Name, b.Name)
		}
	}
	if v.Descending {
		return -order
	}
	return order
}

// plainLetters spells the letters that Unicode does not take apart into a plain one and an accent.
var plainLetters = strings.NewReplacer("ß", "ss", "æ", "ae", "œ", "oe", "ø", "o", "ł", "l", "đ", "d", "ð", "d", "ı", "i", "ς", "σ")

// fold returns text in lower case and without accents. Package collate would do more, but its tables
// are a tenth of the kernel's size, which every boot would read from the card.
func fold(text string) string {
	text = strings.ToLower(text)
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return text
	}
	return plainLetters.Replace(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFD.String(text)))
}

// spell returns a text whose order by bytes is the order that people expect of names: "é" is with "e",
// and "page 9" comes before "page 10". A number is written as "0", its length, and its digits.
func spell(name string) string {
	name = fold(name)
	spelt := make([]byte, 0, 64)
	for i := 0; i < len(name); {
		start := i
		for i < len(name) && '0' <= name[i] && name[i] <= '9' {
			i++
		}
		if i == start {
			spelt = append(spelt, name[i])
			i++
			continue
		}
		for start < i && name[start] == '0' {
			start++
		}
		spelt = append(append(spelt, '0', byte(i-start)), name[start:i]...)
	}
	return string(spelt)
}

// partition puts at keys[n] the key that a sort would, with all lesser ones before it. It takes linear time.
func (v *view) partition(keys []sortKey, n int) {
	for low, high := 0, len(keys)-1; low < high; {
		yield.IfDue()
		pivot := keys[low+rand.N(high-low+1)]
		i, j := low, high
		for i <= j {
			for v.compare(&keys[i], &pivot) < 0 {
				i++
			}
			for v.compare(&keys[j], &pivot) > 0 {
				j--
			}
			if i <= j {
				keys[i], keys[j] = keys[j], keys[i]
				i, j = i+1, j-1
			}
		}
		if j < n {
			low = i
		}
		if n < i {
			high = j
		}
	}
}
