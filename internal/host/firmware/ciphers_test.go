package firmware

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The library's tests run together with those that lie beside our assembly.
func TestTheLibrarysOwnTestsPassOnARM(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("qemu-arm"); err != nil {
		t.Skip("it needs qemu-arm, from Debian's qemu-user")
	}
	const library = "golang.org/x/crypto/"
	names := []string{library + "chacha20", library + "internal/poly1305", library + "chacha20poly1305"}
	packages, err := Recipe{}.list(names...)
	if err != nil {
		t.Fatal(err)
	}
	var log bytes.Buffer
	args := append([]string{"-exec", "qemu-arm -cpu cortex-a7", "-trimpath", "-short", "-v", "-vet=asmdecl"}, names...)
	err = Recipe{}.runWithCiphers(packages, &log, "test", args...)
	if err != nil || strings.Count(log.String(), "PASS: TestAssemblyAgrees") != 2 {
		t.Fatal("the tests of the assembly have not all passed:", err, "\n", &log)
	}
}

// userModule makes firmware that uses the library, and a module of its user's own that lies beside it.
func userModule(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	sums, err := os.ReadFile("../../../go.sum")
	required, unknown := output(Go("list", "-m", "-f", "require {{.Path}} {{.Version}}", "golang.org/x/crypto", "golang.org/x/sys"))
	if err != nil || unknown != nil {
		t.Fatal(err, unknown)
	}
	all := map[string]string{
		"app/go.sum":  string(sums),
		"app/go.mod":  "module app\ngo 1.26.0\ngodebug panicnil=1\nreplace lib => ../lib\nrequire lib v0.0.0\n" + required,
		"app/main.go": `package main; import ("lib"; "golang.org/x/crypto/chacha20"); func main() { new(chacha20.Cipher).XORKeyStream(lib.B, lib.B) }`,
		"lib/go.mod":  "module lib\ngo 1.26.0",
		"lib/lib.go":  "package lib; var B []byte",
	}
	for _, set := range []map[string]string{all, files} {
		for name, text := range set {
			name = filepath.Join(dir, name)
			if os.MkdirAll(filepath.Dir(name), 0o777) != nil || os.WriteFile(name, []byte(text), 0o666) != nil {
				t.Fatal("cannot write", name)
			}
		}
	}
	return filepath.Join(dir, "app")
}

// program builds the package in dir as a kernel would be, but for its entry.
func program(t *testing.T, dir string) (elf []byte, said string) {
	t.Helper()
	t.Chdir(dir)
	var log bytes.Buffer
	packages, err := Recipe{}.list(".")
	if err == nil {
		err = Recipe{}.runWithCiphers(packages, &log, "build", "-trimpath", "-buildvcs=false", "-v", "-o", "out", ".")
	}
	if err == nil {
		elf, err = os.ReadFile("out")
	}
	if err != nil {
		t.Fatal(err, "\n", &log)
	}
	return elf, log.String()
}

const assemblyMark = "chacha20.xorBlocks"

func TestUsersBuildsGetTheAssembly(t *testing.T) {
	t.Setenv("GOWORK", "")
	t.Setenv("GOFLAGS", "")
	t.Setenv("GOPROXY", "off")
	first, second := userModule(t, nil), userModule(t, nil)
	unrelated := t.TempDir()
	if err := os.WriteFile(filepath.Join(unrelated, "go.mod"), []byte("module unrelated"), 0o666); err != nil {
		t.Fatal(err)
	}
	inWorkspace := userModule(t, map[string]string{
		"go.work":      "go 1.26.0\nuse ./app\nreplace lib => ./other\nuse " + unrelated,
		"other/go.mod": "module lib\ngo 1.26.0",
		"other/lib.go": `package lib; var B = []byte("from the workspace")`,
	})
	vendored := userModule(t, nil)
	overlaid := userModule(t, map[string]string{
		"app/overlay.json": `{"Replace": {"../lib/lib.go": "../new.go"}}`, "new.go": `package lib; var B = []byte("from the overlay")`,
	})

	elf, _ := program(t, first)
	if !bytes.Contains(elf, []byte(assemblyMark)) || !bytes.Contains(elf, []byte("panicnil=1")) {
		t.Error("a module's build lacks the assembly, or the module's own settings")
	}
	if _, said := program(t, first); said != "" {
		t.Errorf("with nothing changed, it built again:\n%s", said)
	}
	if again, _ := program(t, second); !bytes.Equal(again, elf) {
		t.Error("the same sources gave other bytes in another folder")
	}
	if elf, _ := program(t, inWorkspace); !bytes.Contains(elf, []byte(assemblyMark)) || !bytes.Contains(elf, []byte("from the workspace")) {
		t.Error("a workspace's build lacks the assembly, or the workspace's own replacement")
	}

	t.Chdir(vendored)
	if _, err := output(Go("mod", "vendor")); err != nil {
		t.Fatal(err)
	}
	if elf, _ := program(t, vendored); !bytes.Contains(elf, []byte(assemblyMark)) {
		t.Error("a vendored library lacks the assembly")
	}
	if err := os.WriteFile("vendor/golang.org/x/crypto/chacha20/new.go", []byte("package chacha20"), 0o666); err != nil {
		t.Fatal(err)
	}
	if elf, said := program(t, vendored); bytes.Contains(elf, []byte(assemblyMark)) || !strings.Contains(said, "chacha20 is built plainly") {
		t.Errorf("a library that has changed was given the assembly, or it was not said:\n%s", said)
	}

	t.Setenv("GOFLAGS", "-overlay=overlay.json")
	if elf, said := program(t, overlaid); !bytes.Contains(elf, []byte("from the overlay")) || !strings.Contains(said, "built plainly") {
		t.Errorf("the user's own overlay was dropped, or it was not said that ours was:\n%s", said)
	}
}
