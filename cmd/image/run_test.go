package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBuildAndRunSayWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	disk, out := filepath.Join(dir, "disk.img"), filepath.Join(dir, "out.elf")
	for _, c := range []struct {
		args   []string
		status int
		want   string
	}{
		{[]string{"build", "-o", out}, exitUsage, "name one package"},
		{[]string{"build", "-o", out, "../../ns"}, exitFailure, "a kernel is a package main"},
		{[]string{"build", "-o", out, "."}, exitFailure, "imports no board"},
		{[]string{"build", "-o", out, "../../ns/..."}, exitFailure, "exactly one package"},
		{[]string{"build", "-o", out, "./nowhere"}, exitFailure, "nowhere"},
		{[]string{"run", "-disk", disk}, exitUsage, "name one kernel"},
		{[]string{"run", "-disk", disk, "-memory", "64", out}, exitUsage, "from 128 to 2048"},
		{[]string{"run", "-disk", disk, "-9p", "65536", out}, exitUsage, "from 0 to 65535"},
		{[]string{"run", "-disk", disk, "-board", "pdp11", out}, exitUsage, `no board "pdp11"`},
		{[]string{"run", "-disk", disk, out}, exitFailure, "no such file"},
		{[]string{"run", "-disk", disk, "../../LICENSE"}, exitFailure, "is not a kernel"},
	} {
		var said strings.Builder
		if status := dispatch(stdio{nil, &said, &said}, c.args); status != c.status || !strings.Contains(said.String(), c.want) {
			t.Errorf("%q: status %d and %q, want %d and %q", c.args, status, &said, c.status, c.want)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("a refused command left %v", left)
	}
}

func TestMakeKeyKeepsAKeyThatIsThere(t *testing.T) {
	file := filepath.Join(t.TempDir(), "key")
	publicKey := func() []byte {
		if err := makeKey(file); err != nil {
			t.Fatal(err)
		}
		text, err := os.ReadFile(file + ".pub")
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	first := publicKey()
	if !bytes.Equal(publicKey(), first) {
		t.Error("the key was replaced")
	}
	os.Remove(file + ".pub")
	if !bytes.Equal(publicKey(), first) {
		t.Error("the public half was not made from the private one")
	}
	os.Remove(file)
	if bytes.Equal(publicKey(), first) {
		t.Error("a public half was kept whose private one is gone")
	}
}
