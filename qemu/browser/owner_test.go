package browser

// The steps of a visit that only the owner can take.

import (
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/chromedp/chromedp"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

const alicesPassphrase = "down the hole"

func (v *visit) setUp() {
	v.open("/")
	v.tick("summary")
	v.look("setup")
	v.fill("#passphrase", passphrase, "#again", passphrase, "#key", string(ssh.MarshalAuthorizedKey(v.machine.Config.Disk.Owner.PublicKey())))
	v.doubleClick("button")
	v.wantText("Your recovery code")
	v.look("recovery")
	code := value[string](v.tab, "byId('recovery-code').textContent")
	v.click("a.primary")
	v.back()
	v.lacksText(code)
	v.owner = v.machine.Owner(v.t)
}

func (v *visit) logInAgain(passphrase string) {
	v.t.Helper()
	v.click(".account button")
	v.fill("#passphrase", passphrase)
	v.doubleClick("button")
	v.wantText("Log out")
}

func (v *visit) addUser() {
	v.click("nav a[href='/users']")
	v.fill("#user", "alice", "#passphrase", alicesPassphrase, "#again", alicesPassphrase)
	v.doubleClick("[value=add]")
	v.wantText("Added alice")
	v.look("users")
	v.click("a[href='/users/alice']")
	v.fill("#quota", "50 MB")
	v.click("[value=quota]")
	v.wantText("of 50.0 MiB")
	v.look("user")
}

func (v *visit) freeRoom() {
	v.open("/snapshots")
	v.wantText("Holds 3")
	v.look("snapshots")
	v.click("[href$='delete=tuesday']")
	v.click("button.danger")
	v.wantText("Deleted the snapshot")
}

func (v *visit) backUp() {
	v.open("/machine")
	v.await(`fetch(document.querySelector("[href='/backup']").href).then(answer => answer.bytes()).then(bytes => window.backup = bytes.toBase64())`)
	v.await("window.backup")
	backup, err := base64.StdEncoding.DecodeString(value[string](v.tab, "window.backup"))
	testkit.Must(v.t, err)
	if strings.Contains(string(backup), `<script>console.log("ran")`) || len(backup) > 16<<20 {
		v.t.Errorf("the backup, of %d bytes, is too large or has a secret's text", len(backup))
	}
	dir := hostFiles(v.t, map[string]string{"backup": string(backup), "passphrase": passphrase})
	vm.Exec(v.t, exec.Command(vm.Tool(v.t, "cmd/image"), "extract", "-passphrase-file", dir+"/passphrase", dir+"/backup", dir+"/out"))
	found, _ := filepath.Glob(dir + "/out/*/recipe.html")
	if content, err := os.ReadFile(strings.Join(found, "")); err != nil || !strings.Contains(string(content), "ran") {
		v.t.Errorf("from the backup comes %q, %v", content, err)
	}
}

func (v *visit) cancelAnUpdate() {
	bundle := filepath.Join(v.t.TempDir(), "new.kyu")
	vm.Exec(v.t, exec.Command(vm.Tool(v.t, "cmd/image"), "pack", "-key", v.machine.Config.Disk.Owner.File, "-o", bundle, v.machine.Config.Kernel))
	v.do(chromedp.SetUploadFiles(chromedp.CSS("#bundle"), []string{bundle}))
	v.click("#update button")
	v.wantText("has been installed")
	v.look("machine")
	v.doubleClick("[value=cancel]")
	v.wantText("The next restart runs")
	v.wantOutput("grep -c ^next /dev/update || true", "0")
}

func (v *visit) lockAndComeBack() {
	v.click("[value=lock]")
	v.click("nav a[href='/browse/home']")
	v.wantText("The store is locked")
	v.look("locked")
	v.fill("#passphrase", passphrase)
	v.doubleClick("[value=unlock]")
	v.wantText("notes.txt")
	v.back()
	v.lacksText("is locked")

	// The session ends behind the page's back.
	v.open("/browse/home/Letters")
	v.owner.Run(v.t, "web off && web on")
	v.drop(filepath.Join(hostFiles(v.t, map[string]string{"late": strings.Repeat("x", 900_000)}), "late"))
	v.wantText("Your session has ended")
	v.click("#upload-report a")
	v.look("login")
	v.do(chromedp.Navigate(strings.TrimSpace(v.owner.Run(v.t, "web -a "+strings.TrimPrefix(v.origin, "https://")+" 2>/dev/null"))))
	v.await("location.pathname == '/browse/home/Letters'")
}
