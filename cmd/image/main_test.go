package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// invoke runs a command line with the given input, requires its exit status and that it prints want,
// and returns all that it printed.
func invoke(t *testing.T, input string, status int, want string, args ...string) string {
	t.Helper()
	var out strings.Builder
	if got := dispatch(stdio{strings.NewReader(input), &out, &out}, args); got != status || !strings.Contains(out.String(), want) {
		t.Fatalf("image %s: status %d, want %d and %q:\n%s", strings.Join(args, " "), got, status, want, &out)
	}
	return out.String()
}

func scratchFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func bytesOf(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestHelpAndUsage(t *testing.T) {
	for _, c := range commands {
		name := c.name
		invoke(t, "", 0, "  "+name+" ", "--help")
		invoke(t, "", 0, "usage: image "+name, "help", name)
		invoke(t, "", 2, "usage: image "+name, name, "-nonesuch")
	}
	invoke(t, "", 2, "usage: image COMMAND")
	invoke(t, "", 2, `no command "dsik"`, "dsik")
	invoke(t, "", 0, "Kyu ", "--version")
	invoke(t, "", 1, "open -h", "inspect", "--", "-h")
}

func TestByteSize(t *testing.T) {
	for text, want := range map[string]byteSize{
		"512": 512, "4k": 4 << 10, "256M": 256 << 20, "8GiB": 8 << 30, "2TB": 2 << 40,
		"": 0, "M": 0, "0": 0, "-1M": 0, "1,5G": 0, "9999999999T": 0,
	} {
		var got byteSize
		if err := got.Set(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q is %d, %v", text, got, err)
		}
	}
}
