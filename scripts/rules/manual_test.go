package rules

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
)

// readManual returns the text of each page, by its file's name.
func readManual(t *testing.T) map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"/*.md", "/docs/*/*.md"} {
		names, _ := filepath.Glob(top + pattern)
		for _, name := range names {
			text, err := os.ReadFile(name)
			testkit.Must(t, err)
			pages[name] = string(text)
		}
	}
	return pages
}

// optionFrame makes a program of an example that shows only an argument of boot.Run.
const optionFrame = `package main

import (
	"context"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

func setPin(context.Context, ns.Caller, string) error { return nil }

var _, _, _ = drivers.Char, vtree.NewDir, kernel.Attr{}

var _ boot.Option = %s

func main() {}
`

// What the manual shows is promised, so it must go on compiling.
func TestTheManualsGoExamplesCompile(t *testing.T) {
	root, err := filepath.Abs(top)
	testkit.Must(t, err)
	dir, overlay := t.TempDir(), map[string]string{}
	var packages []string
	for name, text := range readManual(t) {
		for i, block := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(text, -1) {
			source, pkg := block[1], fmt.Sprintf("manual-%s-%s-%d", filepath.Base(filepath.Dir(name)), filepath.Base(name), i+1)
			if !strings.Contains(source, "package ") {
				source = fmt.Sprintf(optionFrame, source)
			}
			testkit.Must(t, os.WriteFile(filepath.Join(dir, pkg), []byte(source), 0o666))
			overlay[filepath.Join(root, pkg, "main.go")] = filepath.Join(dir, pkg)
			packages = append(packages, "./"+pkg)
		}
	}
	if len(packages) < 2 { // with just one, go build would write a program
		t.Fatalf("the manual has %d examples", len(packages))
	}
	description, err := json.Marshal(struct{ Replace map[string]string }{overlay})
	testkit.Must(t, err)
	testkit.Must(t, os.WriteFile(dir+"/overlay", description, 0o666))
	build := exec.Command("go", append([]string{"build", "-trimpath", "-overlay", dir + "/overlay"}, packages...)...)
	build.Dir, build.Env = root, append(os.Environ(), "GOOS=linux", "GOARCH=arm", "GOARM=7", "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages := readManual(t)
	link, heading := regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor := regexp.MustCompile(`[^a-z0-9_ -]`)
	hasAnchor := func(text, anchor string) bool {
		for _, h := range heading.FindAllStringSubmatch(text, -1) {
			if strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor {
				return true
			}
		}
		return false
	}
	for name, text := range pages {
		for _, m := range link.FindAllStringSubmatch(regexp.MustCompile("(?s)```.*?```").ReplaceAllString(text, ""), -1) {
			target, anchor := name, m[2]
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(name), m[1])
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !hasAnchor(pages[target], anchor) {
				t.Errorf("%s: %s leads nowhere", strings.TrimPrefix(name, top+"/"), m[0][1:])
			}
		}
	}
}
