package browser

import (
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

const (
	passphrase = "a long walk"
	picture    = `<svg xmlns="http://www.w3.org/2000/svg" width="320" height="200"><script>console.log("ran")</script>` +
		`<circle cx="160" cy="100" r="80" fill="teal"/></svg>`
)

// A visit is the owner at one machine's page. Each step leaves the files that the next expects.
type visit struct {
	tab
	owner  *vm.Login
	origin string
}

func TestOwnerUsesThePage(t *testing.T) {
	b := newTab(t)
	secret := filepath.Join(hostFiles(t, map[string]string{"passphrase": passphrase}), "passphrase")
	m := vm.Boot(t, vm.Config{Disk: vm.OwnedDisk(t, "-passphrase-file", secret)})
	v := visit{b, m.Owner(t), "https://" + m.Addr(emulator.WebPort)}
	v.logInByPassphrase()
	v.uploadAwkwardNames()
	v.replaceAFile()
	v.preview()
	v.workByKeyboard()
	v.publishAndRestore()
	v.logInByLink()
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

func (v visit) open(path string) {
	v.t.Helper()
	v.do(chromedp.Navigate(v.origin + path))
}

func (v visit) wantOutput(command, want string) {
	v.t.Helper()
	if got := strings.TrimSpace(v.owner.Run(v.t, command)); got != want {
		v.t.Fatalf("%s printed %q, want %q", command, got, want)
	}
}

func (v visit) awaitUpload() {
	v.t.Helper()
	v.await("location.search == '?done=uploaded' && document.readyState == 'complete'")
}

func (v visit) logInByPassphrase() {
	v.open("/")
	v.look("login")
	v.tabTo("#passphrase")
	v.follow(chromedp.KeyEvent(passphrase + kb.Enter))
	v.wantText("This folder is empty")
}

func (v visit) uploadAwkwardNames() {
	names := []string{`<img src=x onerror="console.log('ran')">`, "100% #1?.txt", "a'b&c+d=e;", " spaces  ", "日本語", "%2e%2e", strings.Repeat("long", 60)}
	large := strings.Repeat("0123456789abcdef", 100_000)
	files := map[string]string{"odd/deep/er/large": large}
	for _, name := range names {
		files["odd/"+name] = name
	}
	dir := hostFiles(v.t, files)
	testkit.Must(v.t, os.Mkdir(filepath.Join(dir, "odd", "empty"), 0o755))
	v.drop(filepath.Join(dir, "odd"))
	v.awaitUpload()
	v.click("td a.name")
	v.look("awkward")
	listed := value[[]string](v.tab, "[...document.querySelectorAll('td a.name')].map(a => a.textContent)")
	names = append(names, "deep", "empty")
	if !slices.Equal(slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(names))) {
		v.t.Errorf("the page lists %q, want %q", listed, names)
	}
	if sha256.Sum256([]byte(v.owner.Run(v.t, "cat /home/odd/deep/er/large"))) != sha256.Sum256([]byte(large)) {
		v.t.Error("the large file has changed on its way")
	}
	v.do(chromedp.Click(chromedp.CSS("#select-all")))
	v.click(".actions .danger")
	v.click("button.danger")
	v.wantOutput("rmdir /home/odd && ls /home", "")
}

func (v visit) replaceAFile() {
	v.owner.Run(v.t, "echo old >/home/notes.txt")
	dir := hostFiles(v.t, map[string]string{
		"notes.txt": "Buy milk.\n<b>Ring the bank.</b>\n", "garden plan.svg": picture, "page.html": `<script>console.log("ran")</script>`,
	})
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	testkit.Must(v.t, err)
	v.open("/browse/home")
	v.do(chromedp.SetUploadFiles(chromedp.CSS("#pick-files"), files))
	v.await("document.getElementById('replace').open")
	v.look("replace")
	v.wantOutput("cat /home/notes.txt", "old")
	v.do(chromedp.Click(chromedp.CSS("#replace .danger")))
	v.awaitUpload()
}

func (v visit) preview() {
	v.click("a[href$='.svg']")
	if width := value[int](v.tab, "document.querySelector('.preview img').naturalWidth"); width != 320 {
		v.t.Errorf("the picture is %d pixels wide", width)
	}
	v.look("picture")
	v.open("/browse/home/notes.txt")
	v.wantText("<b>Ring the bank.</b>")
	v.look("text")
	v.open("/browse/home/page.html")
	v.wantText("<script>")
}

func (v visit) workByKeyboard() {
	v.open("/browse/home")
	v.tabTo("tbody input")
	v.do(chromedp.KeyEvent(kb.ArrowDown + kb.ArrowDown + " "))
	v.tabTo("[data-single]")
	v.follow(chromedp.KeyEvent(kb.Enter))
	v.tabTo("#to")
	v.follow(chromedp.KeyEvent("recipe" + kb.Enter))
	v.wantOutput("ls /home", "garden plan.svg\nnotes.txt\nrecipe.html")

	v.owner.Run(v.t, "user add alice </adm/users/owner && mkdir /home/Letters /home/Taxes")
	v.tabTo("a[href^='/mkdir']")
	v.follow(chromedp.KeyEvent(kb.Enter))
	v.tabTo("#folder")
	v.do(chromedp.KeyEvent("Holiday photos"))
	v.tabTo("[name=sharer]")
	v.follow(chromedp.KeyEvent(" " + kb.Enter))
	v.wantText("less secret")
	v.look("mkdir")
	v.tabTo("button.danger")
	v.follow(chromedp.KeyEvent(kb.Enter))
	v.wantText("You and alice")
}

func (v visit) publishAndRestore() {
	v.owner.Run(v.t, "mkdir -l public /home/Website")
	v.open("/machine")
	v.look("machine")
	v.click("[value=snapshot]")
	v.open("/browse/home")
	v.do(chromedp.Click(chromedp.CSS("[value='notes.txt']")))
	v.look("folder")
	v.click("[formaction^='/move']")
	v.click("[value='/home/Website']")
	v.look("move")
	v.click(".primary[value=here]")
	v.wantText("becomes less secret")
	v.look("move-readers")
	v.click("[value=adopt]")
	v.wantText("Anyone")

	v.click("nav a[href='/browse/dump']")
	v.click("td a.name")
	v.click("td a[href$='/home']")
	v.click("td a[href$='/notes.txt']")
	v.click("a[href^='/restore']")
	v.click("button.primary")
	v.wantOutput("head -n 1 /home/notes.txt", "Buy milk.")
}

func (v visit) logInByLink() {
	v.click(".account button")
	v.open("/browse/home")
	v.wantText("Log in to Kyu")
	v.do(chromedp.Navigate(strings.TrimSpace(v.owner.Run(v.t, "web -a "+strings.TrimPrefix(v.origin, "https://")+" 2>/dev/null"))))
	v.wantText("Holiday photos")
}
