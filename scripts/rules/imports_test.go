package rules

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
)

// layers lists the folders from the top down. A package belongs to the longest folder that holds it,
// and imports only from its own layer and those below.
var layers = [][]string{
	{"cmd", "qemu", "examples", "scripts"},
	{"board"},
	{"boot"},
	{"server", "sh", "exec"},
	{"dev"},
	{"kernel"},
	{"internal"},
	{"ns"},

	// The runtime stands on these, so they can use nothing that needs it.
	{"boot/bare"},
	{"internal/mmio", "internal/update/handover"},
}

func layerOf(pkg string) (layer int, ok bool) {
	for ; pkg != "."; pkg = path.Dir(pkg) {
		for layer, folders := range layers {
			if slices.Contains(folders, pkg) {
				return layer, true
			}
		}
	}
	return 0, false
}

// readImports returns what each package imports from this module. Tests may import anything.
func readImports(t *testing.T, tree fs.FS) map[string][]string {
	imports := make(map[string][]string)
	for _, source := range readSources(t, tree) {
		if source.isTest() {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), source.name, source.text, parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		folder := path.Dir(source.name)
		list := imports[folder]
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			if pkg, ours := strings.CutPrefix(imported, module+"/"); ours && !slices.Contains(list, pkg) {
				list = append(list, pkg)
			}
		}
		imports[folder] = list
	}
	return imports
}

func misdirected(t *testing.T, tree fs.FS) (faults []string) {
	imports := readImports(t, tree)
	for _, pkg := range slices.Sorted(maps.Keys(imports)) {
		own, ok := layerOf(pkg)
		if !ok {
			faults = append(faults, pkg+" is in no layer")
			continue
		}
		for _, imported := range imports[pkg] {
			if other, ok := layerOf(imported); ok && other < own {
				faults = append(faults, fmt.Sprintf("%s imports %s, which is above it", pkg, imported))
			}
		}
	}
	return faults
}

func TestImportsPointDown(t *testing.T) {
	for _, fault := range misdirected(t, os.DirFS(top)) {
		t.Error(fault)
	}
}

// reaches reports whether one package imports another, directly or through any others.
func reaches(imports map[string][]string, from, to string) bool {
	seen := map[string]bool{}
	var visit func(string) bool
	visit = func(pkg string) bool {
		if seen[pkg] {
			return false
		}
		seen[pkg] = true
		return pkg == to || slices.ContainsFunc(imports[pkg], visit)
	}
	return visit(from)
}

func TestFirmwareLinksOnlyTheServersThatItAsksFor(t *testing.T) {
	imports := readImports(t, os.DirFS(top))
	servers := map[string]string{"boot/withsftp": "server/sftp", "boot/withweb": "server/web", "boot/withexec": "exec", "boot/withkeyring": "dev/keyring"}
	for own, server := range servers {
		for _, pkg := range []string{"boot", "board/virt", "board/imx6/armory", "boot/withsftp", "boot/withweb", "boot/withmdns", "boot/withexec", "boot/withkeyring", "boot/stock"} {
			if got, want := reaches(imports, pkg, server), pkg == own || pkg == "boot/stock"; got != want {
				t.Errorf("%s links %s: %t, want %t", pkg, server, got, want)
			}
		}
	}
}

func TestMisdirectedImportsAreFound(t *testing.T) {
	importing := func(pkg string) *fstest.MapFile {
		return &fstest.MapFile{Data: fmt.Appendf(nil, "//go:build tamago\npackage p\nimport %q", module+"/"+pkg)}
	}
	got := misdirected(t, fstest.MapFS{
		"boot/bare/a.go":    importing("ns"),
		"dev/new/a.go":      importing("kernel"),
		"internal/new/a.go": importing("kernel"),
		"new/a.go":          importing("ns"),
		"kernel/a_test.go":  importing("dev/ram"),
		"kernel/cmd/a.go":   importing("dev/ram"),
	})
	want := []string{
		"boot/bare imports ns, which is above it",
		"internal/new imports kernel, which is above it",
		"kernel/cmd imports dev/ram, which is above it",
		"new is in no layer",
	}
	if !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}
