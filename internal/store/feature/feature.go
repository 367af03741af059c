// Package feature names the additions to the store's format 1. It has this one file.
//
// Each is a flag in the commit record, which is set when the feature is first used and never cleared.
// So a disk that uses none stays what the first release wrote, and a kernel that lacks one can tell.
package feature

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Set is some features, with the bits that they have in a commit record.
type Set uint64

// The two halves of a Set. A kernel that lacks a feature of the first refuses the store,
// and one that lacks a feature of the second mounts it read-only.
const (
	NeededToRead  Set = 1<<32 - 1
	NeededToWrite Set = NeededToRead << 32
)

// The features. docs/internals/store-format.md says what each adds.
const (
	HardLinks    Set = 1 << 0
	SpecialFiles Set = 1 << 1
	Quotas       Set = 1 << 32
	Passphrases  Set = 1 << 40
	Ledger       Set = 1 << 41
)

// names has every feature that this kernel knows, each a constant with one bit.
// A name is one word, and neither it nor its bit ever changes.
var names = map[Set]string{
	HardLinks:    "links",
	SpecialFiles: "special",
	Quotas:       "quotas",
	Passphrases:  "passphrases",
	Ledger:       "ledger",
}

// Known returns the features that this kernel can read and write.
func Known() (known Set) {
	for f := range names {
		known |= f
	}
	return known
}

// Named returns the features whose names are among the words of list. It passes over words that it does not know,
// since the list may come from a newer kernel.
func Named(list string) (named Set) {
	words := strings.Fields(list)
	for f, name := range names {
		if slices.Contains(words, name) {
			named |= f
		}
	}
	return named
}

// String returns the names of the features in s with spaces between them, or "none". Unknown ones make one number.
func (s Set) String() string {
	var words []string
	for _, f := range slices.Sorted(maps.Keys(names)) {
		if s&f != 0 {
			words = append(words, names[f])
		}
	}
	if unknown := s &^ Known(); unknown != 0 {
		words = append(words, fmt.Sprintf("%#x", uint64(unknown)))
	}
	if len(words) == 0 {
		return "none"
	}
	return strings.Join(words, " ")
}
