package ns_test

import (
	"testing"

	"github.com/kyu-os/kyu/ns"
)

func TestCleanname(t *testing.T) {
	for name, want := range map[string]string{
		"/a//b///c":  "/a/b/c", // the five rules, in the paper's order
		"./a/./b/.":  "a/b",
		"a/b/../c":   "a/c",
		"/../../a":   "/a",
		"../a/../..": "../..",
		"":           ".",
		"a/..":       ".",
		"#c/../..":   "#c",
		"#c//cons/":  "#c/cons",
		"#/":         "#/",
		"#/dev/..":   "#/",
		"#//dev":     "#/dev",
		"#La.b/../x": "#La.b/x",
		"./#c":       "./#c",
		"a/../#c":    "./#c",
	} {
		if got := ns.Cleanname(name); got != want {
			t.Errorf("Cleanname(%q) = %q, want %q", name, got, want)
		}
	}
}
