package kernel_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// labelComparisons are the methods of package label with which one could decide whether something is allowed.
var labelComparisons = []string{"FlowsTo", "Covers", "Secret", "Guarded", "WritersRead", "WritersWrite"}

// notLabelChecks are the places that compare labels and forbid nothing by it.
var notLabelChecks = map[string]string{
	"sh/":                 "it foretells the kernel's answer, as in test -w, and chooses labels for copies",
	"server/web/":         "it words labels, and decides whether to ask the user before a change",
	"exec/text.go":        "it erases the code of secret programs",
	"dev/keyring/":        "it chooses the label of a result, and asks whether a task speaks for its user",
	"dev/update/guard.go": "what it calls Guarded is no label",
	"dev/ram/":            "it keeps its last space for guarded files",
	"dev/store/":          "it seals secret files, and keeps its last space for guarded ones",
}

func TestEveryLabelCheckIsInFlow(t *testing.T) {
	inFlow := 0
	check := func(file string, _ fs.DirEntry, err error) error {
		name := strings.TrimPrefix(filepath.ToSlash(file), "../")
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		for place := range notLabelChecks {
			if strings.HasPrefix(name, place) {
				return nil
			}
		}
		positions := token.NewFileSet()
		syntax, err := parser.ParseFile(positions, file, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(syntax) {
			call, ok := node.(*ast.CallExpr)
			if !ok {
				continue
			}
			method, ok := call.Fun.(*ast.SelectorExpr)
			switch {
			case !ok || !slices.Contains(labelComparisons, method.Sel.Name):
			case name == "kernel/flow.go":
				inFlow++
			default:
				t.Errorf("%s: %s belongs in kernel/flow.go, or this place in notLabelChecks", positions.Position(call.Pos()), method.Sel.Name)
			}
		}
		return nil
	}
	for _, dir := range []string{"../boot", "../dev", "../exec", "../kernel", "../server", "../sh"} {
		if err := filepath.WalkDir(dir, check); err != nil {
			t.Fatal(err)
		}
	}
	if inFlow == 0 {
		t.Error("no comparison was found even in flow.go")
	}
}
