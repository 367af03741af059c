package sh

// Scripts as people type and save them: with bytes that are not UTF-8, and characters that only look like the shell's own.

import (
	"sort"
	"strings"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/internal/text"
)

// The parser takes only UTF-8, but to a shell a script is bytes. So the parser is given each stray byte as
// the character standIns+byte, which is for private use, and the tree gets the bytes back.
const standIns = 0x10ff00

// hideBytes replaces the bytes that are not UTF-8 by their stand-ins. So it does those of a real stand-in, to get that back too.
func hideBytes(source string) string {
	var out strings.Builder
	for source != "" {
		char, size := utf8.DecodeRuneInString(source)
		if char == utf8.RuneError || char >= standIns {
			char, size = standIns+rune(source[0]), 1
		}
		out.WriteRune(char)
		source = source[size:]
	}
	return out.String()
}

// showBytes undoes hideBytes.
func showBytes(hidden string) string {
	if !strings.ContainsFunc(hidden, func(char rune) bool { return char >= standIns }) {
		return hidden
	}
	var out []byte
	for _, char := range hidden {
		if char >= standIns {
			out = append(out, byte(char-standIns))
		} else {
			out = utf8.AppendRune(out, char)
		}
	}
	return string(out)
}

// showBytesIn undoes hideBytes in all the text of a tree.
func showBytesIn(tree *syntax.File) {
	syntax.Walk(tree, func(node syntax.Node) bool {
		switch node := node.(type) {
		case *syntax.Lit:
			node.Value = showBytes(node.Value)
		case *syntax.SglQuoted:
			node.Value = showBytes(node.Value)
		}
		return true
	})
}

// blameBlank looks for a false blank, such as a no-break space, without which source would parse.
// The parser takes one for part of a word, and so complains of something else, often many lines away.
// It returns the line of that blank and a description, or "".
func (sh *shell) blameBlank(source string) (line uint, what string) {
	isFalseBlank := func(char rune) bool { return text.IsFalseBlank(char) || char == standIns+0xa0 }
	source = hideBytes(source)
	parsesIfMendedFrom := func(start int) bool {
		defer sh.releaseTo(sh.held)
		mended := strings.Map(func(char rune) rune {
			if isFalseBlank(char) {
				return ' '
			}
			return char
		}, source[start:])
		_, _, err := sh.parseTree(showBytes(source[:start]+mended), nil)
		return err == nil
	}
	var blanks []int
	for i, char := range source {
		if isFalseBlank(char) {
			blanks = append(blanks, i)
		}
	}
	// The first few may be harmless, as in a comment. The culprit is the first that has to be mended.
	last := sort.Search(len(blanks), func(i int) bool { return !parsesIfMendedFrom(blanks[i]) }) - 1
	if last < 0 {
		return 0, ""
	}
	culprit := blanks[last]
	return uint(strings.Count(source[:culprit], "\n") + 1), text.Lookalike(showBytes(source[culprit:]))
}
