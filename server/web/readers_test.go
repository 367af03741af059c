package web

import (
	"testing"

	"github.com/kyu-os/kyu/ns/label"
)

func TestReadersInWords(t *testing.T) {
	for text, want := range map[string]string{
		"public":               "Anyone",
		"write=bob":            "Anyone",
		"_users":               "All users",
		"bob":                  "Only you",
		"alice":                "Only alice",
		"read=alice|bob":       "You and alice",
		"read=alice|bob|carol": "You, alice and carol",
		"read=alice|carol":     "Only alice and carol",
		"read=alice&bob":       "Only you and alice together",
	} {
		if got := audienceOf(label.MustParse(text), "bob").Words; got != want {
			t.Errorf("to bob, %s reads %q, want %q", text, got, want)
		}
	}
}
