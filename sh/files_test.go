package sh

import (
	"io/fs"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

func TestRmTakesATreeOfAnyDepth(t *testing.T) {
	m := newMachine(t)
	for _, dir := range []string{"/tmp", "/store"} {
		for _, name := range []string{"d", strings.Repeat("d", ns.MaxName)} {
			// Each turn puts the tree inside a new top, so no name that is used is long.
			testkit.Must(t, m.init.Mkdir(dir+"/top", 0o777))
			for range 2 * ns.MaxDepth {
				testkit.Must(t, m.init.Mkdir(dir+"/new", 0o777))
				testkit.Must(t, m.init.WriteFile(dir+"/new/file", nil))
				testkit.Must(t, m.init.Rename(dir+"/top", dir+"/new/"+name))
				testkit.Must(t, m.init.Rename(dir+"/new", dir+"/top"))
			}
			m.expect("owner", "cd "+dir+"; rm -r top; echo $?; ls -a", "0\n")
		}
	}
}

func TestCpKeepsHoles(t *testing.T) {
	m := newMachine(t)
	f, err := m.init.Create("/store/sparse")
	testkit.Must(t, err)
	// To read a hole of this size would take days.
	_, err = f.WriteAt([]byte("end\n"), 60<<40)
	testkit.Must(t, err)
	testkit.Must(t, f.Close())
	m.expect("owner", `cd /store; cp sparse copy; tail -c 4 copy; stat copy | grep -E '^(size|used)'`, "end\nsize 65970697666564\nused 4096\n")
}

func TestListingsShowSpecialBits(t *testing.T) {
	m := newMachine(t)
	for mode, want := range map[fs.FileMode]string{
		fs.ModeSetuid | 0o755: "4755 -rwsr-xr-x",
		fs.ModeSetgid | 0o644: "2644 -rw-r-Sr--",
		fs.ModeSticky | 0o777: "1777 -rwxrwxrwt",
	} {
		testkit.Must(t, m.init.WriteFile("/tmp/f", nil))
		testkit.Must(t, m.init.Change("/tmp/f", ns.Change{Fields: ns.SetMode, Mode: mode}))
		_, letters, _ := strings.Cut(want, " ")
		m.expect("owner", "stat f | grep ^mode; ls -l f", "mode "+want+"\n"+letters+" … f\n")
	}
}

func TestRestoreLeavesNoFileLessSecret(t *testing.T) {
	newMachine(t).expect("owner", `cd /store; echo 1 >f; snapshot s; echo 2 >f; relabel owner f 2>/tmp/said; restore s f; label f; cat f`, ownersLabel+"\n1\n")
}
