package text

import "testing"

func TestNormalize(t *testing.T) {
	for name, data := range map[string]string{
		"plain":      "aé\nb",
		"CRLF":       "aé\r\nb",
		"CR":         "aé\rb",
		"UTF-8 mark": "\ufeffaé\nb",
		"UTF-16LE":   "\xff\xfea\x00\xe9\x00\r\x00\n\x00b\x00",
		"UTF-16BE":   "\xfe\xff\x00a\x00\xe9\x00\n\x00b",
	} {
		if got, err := Normalize([]byte(data)); got != "aé\nb" || err != nil {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	for _, data := range []string{"a\x00\n\x00b\x00", "ab\x00c", "\xff\xfe\x00\x00a\x00\x00\x00"} {
		if got, err := Normalize([]byte(data)); err == nil {
			t.Errorf("%q passed for the text %q", data, got)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got := Printable("a\tb\n\x1b[2J\u009b\xffé"); got != "a\tb��[2J��é" {
		t.Errorf("got %q", got)
	}
}
