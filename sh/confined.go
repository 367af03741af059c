package sh

// The streams of a command under confine. A pipe has its maker's label, which for a login's shell is public. A confined command
// could then not use it once it had read a secret, and could publish a secret that came through it. So a pipe or
// here-document next to one has the label of the login's own streams: whatever the user may know.

import (
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/ns/label"
)

// labelBetween returns the label of a stream that joins the given commands.
// If one of them has chosen its clearance, it might not be able to read a secret one.
func (sh *shell) labelBetween(commands ...*syntax.Stmt) label.Label {
	confined, ownClearance := false, false
	for _, command := range commands {
		for node := range syntax.Preorder(command) {
			if call, ok := node.(*syntax.CallExpr); ok {
				if i := slices.IndexFunc(call.Args, func(w *syntax.Word) bool { return w.Lit() == "confine" }); i >= 0 {
					confined, ownClearance = true, ownClearance || choosesClearance(call.Args[i+1:])
				}
			}
		}
	}
	own := sh.t.Label().Secrecy()
	if joined, err := own.Join(sh.t.Principals().Secrets()); err == nil && confined && !ownClearance {
		return joined
	}
	return own
}

// choosesClearance reports whether confine's options, each of which has a value, include -c.
func choosesClearance(words []*syntax.Word) bool {
	for len(words) > 0 {
		start, _ := words[0].Parts[0].(*syntax.Lit)
		switch {
		case start == nil || !strings.HasPrefix(start.Value, "-"):
			return false
		case strings.HasPrefix(start.Value, "-c"):
			return true
		case len(words[0].Lit()) == len("-p") && len(words) > 1:
			words = words[1:]
		}
		words = words[1:]
	}
	return false
}
