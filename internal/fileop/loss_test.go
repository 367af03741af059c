package fileop_test

import (
	"context"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/ns"
)

// dump takes one, and returns its name.
func (u user) dump() string {
	u.control("/dev/snapshots", "undo none")
	text, err := u.ReadFile("/dev/snapshots")
	must(u.t, err)
	return strings.Trim(string(text[strings.LastIndexByte(string(text), ' '):]), " \"\n")
}

func TestARestoreThatDoesNotFitKeepsItsDumps(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/home/big=" + strings.Repeat("x", 9<<20))
	dump := alice.dump()
	must(t, alice.Remove("/home/big"))
	alice.make("/home/newer=1")
	wantError(t, alice.job().Copy("/dump/"+dump+"/home/big", "/home/big"), ns.ErrNoSpace)
	job := alice.job()
	wantError(t, job.Restore(dump, "/home/big"), ns.ErrNoSpace)
	for _, name := range []string{dump + "/home/big", job.Result().Dump + "/home/newer"} {
		if _, err := alice.Stat("/dump/" + name); err != nil {
			t.Error(err)
		}
	}
}

func TestReplacingAFileThatHasASecretCopyKeepsItsPast(t *testing.T) {
	_, alice, _ := start(t)
	alice.make("/store/f=monday")
	monday := alice.dump()
	alice.make("/store/f=tuesday")
	tuesday := alice.dump()
	alice.make("/store/f=today")
	must(t, alice.job().Copy("/store/f", "/home/f.bak"))
	must(t, alice.job().Restore(monday, "/store/f"))
	must(t, alice.job().Copy("/store/f", "/home/f.bak"))
	must(t, alice.Rename("/store/f", "/store/f~")) // as an editor saves
	alice.make("/store/f=edited")
	alice.dump()
	must(t, alice.Remove("/store/f~"))
	must(t, alice.job().Restore(tuesday, "/store/f"))
	alice.want("/dump/"+tuesday+"/store", "f=tuesday")
}

func TestAStoppedCopyLeavesAnothersSharedFileWhole(t *testing.T) {
	_, alice, bob := start(t)
	alice.make("/shared/f=old alice|bob")
	bob.make("/home/f=new")
	wantError(t, bob.stoppedJob().Copy("/home/f", "/shared/f"), context.Canceled)
	alice.want("/shared", "f=old alice|bob")
	must(t, bob.job().Copy("/home/f", "/shared/f"))
	alice.want("/shared", "f=new alice|bob")
}
