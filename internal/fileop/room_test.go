package fileop_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func mebibytes(n int) string { return strings.Repeat("x", n<<20) }

func TestACopyThatCannotFitCostsNoDump(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/home/big="+mebibytes(6), "/home/letter=draft", "/home/empty=")
	for i := range 8 {
		alice.make(fmt.Sprintf("/home/tree/%d=%s", i, mebibytes(1)[:700<<10]))
	}
	oldest := alice.dump()
	alice.make("/home/letter=spoiled")
	newest := alice.dump()
	shared := label.MustParse("alice|bob")
	for what, try := range map[string]func() error{
		"a copy":              func() error { return alice.job().Copy("/home/big", "/home/again") },
		"a copy from a dump":  func() error { return alice.job().Copy("/dump/"+newest+"/home/big", "/home/again") },
		"a copy over a file":  func() error { return alice.job().Copy("/home/big", "/home/letter") },
		"a copy in place":     func() error { return alice.job().Copy("/home/big", "/home/empty") },
		"a relabel of a file": func() error { return alice.job().Relabel("/home/big", shared) },
		"a relabel of a tree": func() error { return alice.job().Relabel("/home/tree", shared) },
		"a move of a tree": func() error {
			job := alice.job()
			job.Label = &shared
			return job.Move("/home/tree", "/shared/tree")
		},
	} {
		wantError(t, try(), ns.ErrNoSpace)
		if _, err := alice.Stat("/dump/" + oldest + "/home/letter"); err != nil { // to read it would protect the dump
			t.Fatalf("after %s: %v", what, err)
		}
	}
}

func TestTheDumpThatACopyReadsIsNotCountedAsRoom(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/home/letter=draft")
	oldest := alice.dump()
	alice.make("/home/letter=spoiled", "/home/big="+mebibytes(9))
	source := alice.dump()
	must(t, alice.Remove("/home/big"))
	wantError(t, alice.job().Copy("/dump/"+source+"/home/big", "/home/big"), ns.ErrNoSpace)
	alice.want("/dump/"+oldest+"/home", "letter=draft")
}

func TestACopyThatFitsIsNotRefused(t *testing.T) {
	owner, alice, _ := start(t)
	shared := label.MustParse("alice|bob")

	must(t, alice.WriteFile("/home/zeros", make([]byte, 9<<20)))
	must(t, alice.job().Copy("/home/zeros", "/home/holes"))
	must(t, alice.Remove("/home/zeros"))

	alice.make("/home/tree/0=" + mebibytes(3))
	for i := 1; i < 8; i++ {
		must(t, alice.Link("/home/tree/0", fmt.Sprint("/home/tree/", i)))
	}
	must(t, alice.job().Relabel("/home/tree", shared))

	alice.make("/home/gone=" + mebibytes(9))
	alice.dump()
	must(t, alice.Remove("/home/gone"))
	must(t, alice.job().Copy("/home/tree/0", "/home/in-the-room-of-a-dump"))

	owner.control("/dev/storectl", fmt.Sprint("quota alice ", 7<<20))
	must(t, alice.job().Copy("/home/tree/0", "/home/in-the-room-of-a-dump"))
	wantError(t, alice.job().Copy("/home/tree/0", "/home/beyond-the-quota"), ns.ErrQuota)
}
