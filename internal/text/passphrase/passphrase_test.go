package passphrase

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	for _, c := range []struct{ input, want, refusal string }{ // the refusal is of a new passphrase
		{"one two", "one two", ""},
		{"\ufeff\r\n \t\r\n one\r\n\r\n", " one", ""},
		{"\rone\r\r", "one", ""},
		{"one\none\n", "one", ""},
		{"\xff\xfe\r\x00\n\x00a\x00\n\x4e\r\x00\n\x00", "a上", ""}, // of 上's two bytes, one is a newline
		{"a\x00\n\x00", "", "NUL bytes"},                          // UTF-16 without its mark
		{"one\ntwo\n", "one", "more than one line"},
		{"one \n", "one ", "ends with a space"},
		{"one\u00a0\n", "one\u00a0", "ends with a space"},
		{"\n  \n", "  ", "ends with a space"},
		{"caf\xe9\n", "caf\xe9", "UTF-8"},
		{"a\x1b[D\n", "a\x1b[D", "control characters"},
		{strings.Repeat("x", MaxSize+1), strings.Repeat("x", MaxSize+1), "longer than"},
		{strings.Repeat("\n", maxInput+1), "", "longer than"},
		{"\r\n\n", "", "no passphrase"},
	} {
		if got, err := Read(strings.NewReader(c.input)); got != c.want || (err == nil) != (c.want != "") {
			t.Errorf("Read(%.40q) = %.40q, %v", c.input, got, err)
		}
		got, err := ReadNew(strings.NewReader(c.input))
		if c.refusal == "" && (err != nil || got != c.want) || c.refusal != "" && (err == nil || !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("ReadNew(%.40q) = %.40q, %v", c.input, got, err)
		}
	}
}

func TestReadLeavesTheRest(t *testing.T) {
	in := strings.NewReader("\nsesame\nrest\n")
	Read(in)
	if rest, _ := io.ReadAll(in); string(rest) != "rest\n" {
		t.Errorf("%q is left", rest)
	}
}

func TestEquivalentForms(t *testing.T) {
	for _, spellings := range [][]string{
		{"caf\u00e9", "cafe\u0301"},
		{"\u00c5", "A\u030a", "\u212b"},
		{"\ud55c", "\u1112\u1161\u11ab"},
		{"\u1ec7", "e\u0323\u0302", "e\u0302\u0323", "\u00ea\u0323"},
		{"fi 1", "\ufb01\u00a0\uff11"},
	} {
		for _, set := range spellings {
			for _, typed := range spellings {
				if Forms(typed)[0] != Normalize(set) {
					t.Errorf("%+q does not open %+q at the first try", typed, set)
				}
			}
			if !slices.Contains(Forms(set), set) {
				t.Errorf("%+q is never tried as it was typed", set)
			}
		}
	}
	if forms := Forms("plain"); len(forms) != 1 {
		t.Errorf("a guess in ASCII costs %d tries", len(forms))
	}
}
