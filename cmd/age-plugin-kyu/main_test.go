package main

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/withkeyring"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/server/keys"
)

// TestMain lets age run this program as the plugin.
func TestMain(m *testing.M) {
	if strings.HasSuffix(os.Args[0], "/age-plugin-kyu") || os.Args[0] == "age-plugin-kyu" {
		main()
		return
	}
	os.Exit(m.Run())
}

func TestWithStockAge(t *testing.T) {
	if _, err := exec.LookPath("age"); err != nil {
		t.Skip("age is not installed")
	}
	dir := t.TempDir()
	self, err := os.Executable()
	testkit.Must(t, err)
	testkit.Must(t, os.Symlink(self, dir+"/age-plugin-kyu"))
	board, err := hosted.New(hosted.Config{Disk: dir + "/disk", DiskSize: 32 << 20})
	testkit.Must(t, err)
	defer board.Close()
	started := make(chan *kernel.Task, 1)
	system, err := boot.Start(board.Machine, withkeyring.Option(), boot.Task(kernel.Attr{User: "owner"}, func(t *kernel.Task) error {
		started <- t
		<-t.Context().Done()
		return nil
	}))
	testkit.Must(t, err)
	defer system.Halt()
	owner := testkit.Receive(t, started)
	run := func(pattern, script string, args ...string) string {
		t.Helper()
		cmd := exec.Command("sh", append([]string{"-ec", script, "sh"}, args...)...)
		cmd.Dir, cmd.Env = dir, []string{"PATH=" + dir + ":" + os.Getenv("PATH"), "HOME=" + dir}
		out, _ := cmd.CombinedOutput()
		if !regexp.MustCompile(pattern).Match(out) {
			t.Errorf("%s printed %q, want %q", script, out, pattern)
		}
		return string(out)
	}
	testkit.Must(t, owner.Mkdir("/adm/users", 0o755))
	testkit.Must(t, owner.WriteFile("/adm/users/owner", []byte(run("^ssh-", `ssh-keygen -q -N '' -t ed25519 -f login; cat login.pub`))))
	testkit.Must(t, admin.Control(owner, admin.StoreControl, "passphrase sesame"))
	testkit.Must(t, keys.New(owner, "age", "files"))
	recipient, err := keys.Public(owner, "files")
	testkit.Must(t, err)
	addr := board.Addr(boot.SSHPort)

	run("^$", `
		ssh-keyscan -p ${2#*:} 127.0.0.1 >known 2>/dev/null
		age-keygen -o other 2>/dev/null
		echo mine | age -a -r $(age-keygen -y other) -r $1 >mine.age
		echo theirs | age -r $(age-keygen -y other) >theirs.age
		age-plugin-kyu -a owner@$2 -i login -known-hosts known >identity`, recipient, addr)
	run("^mine\n$", `cd /; age -d -i "$HOME/identity" "$HOME/mine.age"`)
	run("^mine\n$", `KYU_ADDR=owner@$1 KYU_KEY=$PWD/login KYU_KNOWN_HOSTS=$PWD/known age -d -j kyu mine.age`, addr)
	run("no identity matched", `age -d -i identity theirs.age`)
	run("^theirs\n$", `age -d -i identity -i other theirs.age`)
	run("keys belong to a user", `age -d -j kyu mine.age`)
	testkit.Must(t, system.Store().Lock())
	run("store is locked", `age -d -i identity mine.age`)
}
