package browser

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

const (
	passphrase = "a long walk"
	picture    = `<svg xmlns="http://www.w3.org/2000/svg" width="320" height="200"><script>console.log("ran")</script>` +
		`<circle cx="160" cy="100" r="80" fill="teal"/></svg>`
)

// A visit is someone at one machine's page. Each step leaves the files that the next expects.
type visit struct {
	tab
	machine *vm.Machine
	owner   *vm.Login
	origin  string
}

func TestABrowserIsEnough(t *testing.T) {
	b := newTab(t)
	disk := &vm.Disk{Path: filepath.Join(t.TempDir(), "disk.img"), Owner: vm.NewKey(t)}
	vm.Exec(t, exec.Command(vm.Tool(t, "cmd/image"), "disk", "-o", disk.Path, "-size", "256M", "-unclaimed"))
	m := vm.Boot(t, vm.Config{Disk: disk})
	v := &visit{tab: b, machine: m, origin: "https://" + m.Addr(emulator.WebPort)}
	for _, step := range []func(){
		v.setUp, v.addUser, v.uploadAwkwardNames, v.replaceFiles, v.stopAnUpload, v.previewAndSearch, v.workByKeyboard,
		v.share, v.publishAndRestore, v.stopAJob, v.freeRoom, v.backUp, v.cancelAnUpdate, v.useKeys, v.lockAndComeBack,
	} {
		step()
	}
}

// hostFiles makes a folder on the host.
func hostFiles(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		name = filepath.Join(dir, name)
		testkit.Must(t, os.MkdirAll(filepath.Dir(name), 0o755))
		testkit.Must(t, os.WriteFile(name, []byte(content), 0o644))
	}
	return dir
}

func (v *visit) open(path string) {
	v.t.Helper()
	v.do(chromedp.Navigate(v.origin + path))
}

func (v *visit) wantOutput(command, want string) {
	v.t.Helper()
	if got := strings.TrimSpace(v.owner.Run(v.t, command)); got != want {
		v.t.Fatalf("%s printed %q, want %q", command, got, want)
	}
}
