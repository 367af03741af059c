package browser

// The steps of a visit that work with files.

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/kyu-os/kyu/internal/testkit"
)

// upload chooses files of the host with the button.
func (v *visit) upload(files map[string]string) {
	v.t.Helper()
	names, err := filepath.Glob(filepath.Join(hostFiles(v.t, files), "*"))
	testkit.Must(v.t, err)
	v.open("/browse/home")
	v.do(chromedp.SetUploadFiles(chromedp.CSS("#pick-files"), names))
}

func (v *visit) answerTakenName(choice string, forAll bool) {
	v.t.Helper()
	v.await("document.getElementById('replace').open && !document.getElementById('replace-all').checked")
	if forAll {
		v.look("replace")
		v.tick("#replace-all")
	}
	v.tick("#replace [value=" + choice + "]")
}

func (v *visit) uploadAwkwardNames() {
	names := []string{`<img src=x onerror="console.log('ran')">`, "100% #1?.txt", "a'b&c+d=e;", " spaces  ", "日本語", "%2e%2e", strings.Repeat("long", 60)}
	large := strings.Repeat("0123456789abcdef", 100_000)
	files := map[string]string{"odd/deep/er/large": large}
	for _, name := range names {
		files["odd/"+name] = name
	}
	dir, then := hostFiles(v.t, files), time.Date(2011, 2, 3, 4, 5, 6, 0, time.UTC)
	testkit.Must(v.t, os.Mkdir(filepath.Join(dir, "odd", "empty"), 0o755))
	testkit.Must(v.t, os.Chtimes(filepath.Join(dir, "odd", "日本語"), then, then))
	v.open("/browse/home")
	v.drop(filepath.Join(dir, "odd"))
	v.wantText("Uploaded 8 files and 4 folders")
	v.click("td a.name")
	v.look("awkward")
	v.await(`document.querySelector("time[datetime='2011-02-03T04:05:06Z']")`)
	listed := value[[]string](v.tab, "[...document.querySelectorAll('td a.name')].map(a => a.textContent)")
	names = append(names, "deep", "empty")
	if !slices.Equal(slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(names))) {
		v.t.Errorf("the page lists %q, want %q", listed, names)
	}
	if v.owner.Run(v.t, "cat /home/odd/deep/er/large") != large {
		v.t.Error("the large file has changed on its way")
	}
	v.tick("#select-all")
	v.click(".actions .danger")
	v.doubleClick("button.danger")
	v.wantText("Deleted 9 items")
	v.back() // to the question, which was the answer to a POST
	v.wantText("This folder is empty")
	v.lacksText("Deleted")
	v.wantOutput("rmdir /home/odd && ls /home", "")

	// The button's chooser, unlike a drop, hides empty folders from the page, which must not claim to have them.
	v.open("/browse/home")
	v.do(chromedp.SetUploadFiles(chromedp.CSS("#pick-folder"), []string{filepath.Join(dir, "odd", "deep")}))
	v.wantText("Uploaded 1 file")
	v.wantText("empty folders")
	v.wantOutput("ls /home/deep/er && rm -r /home/deep", "large")
}

func (v *visit) replaceFiles() {
	v.owner.Run(v.t, "echo old >/home/notes.txt && echo old >/home/page.html")
	v.upload(map[string]string{
		"notes.txt": "Buy milk.\n<b>Ring the bank.</b>\n", "garden plan.svg": picture, "page.html": `<script>console.log("ran")</script>`,
	})
	v.answerTakenName("replace", true)
	v.wantText("Uploaded 3 files")
	v.upload(map[string]string{"notes.txt": "second"}) // the last batch's answer is forgotten
	v.answerTakenName("both", false)
	v.wantText("Uploaded 1 file")
	v.wantOutput("cat '/home/notes (2).txt' && rm '/home/notes (2).txt'", "second")
}

// stopAnUpload presses Stop when the browser has sent the last byte. That may or may not be too late, and the page must say which.
func (v *visit) stopAnUpload() {
	v.owner.Run(v.t, "echo old >/home/large")
	v.upload(map[string]string{"large": strings.Repeat("new\n", 1<<20)})
	v.await(`!new MutationObserver(() => byId("upload-progress").position > 0.99 && byId("upload-stop").click()).observe(byId("upload-progress"), {attributes: true})`)
	v.answerTakenName("replace", false)
	v.await("document.getElementById('upload-report')")
	want := "old"
	if strings.Contains(v.text(), "Uploaded 1 file") {
		want = "new"
	}
	v.t.Log("Stop left the file that is", want)
	v.wantOutput("head -n 1 /home/large && rm /home/large", want)
}

func (v *visit) previewAndSearch() {
	v.open("/browse/home")
	v.fill("[name=q]", "GARDEN")
	v.click(".search button")
	v.look("search")
	v.click("a[href$='.svg']")
	if width := value[int](v.tab, "document.querySelector('.preview img').naturalWidth"); width != 320 {
		v.t.Errorf("the picture is %d pixels wide", width)
	}
	v.look("picture")
	v.click("[rel=next]")
	v.wantText("<b>Ring the bank.</b>")
	v.follow(chromedp.KeyEvent(kb.ArrowRight))
	v.wantText("<script>")

	v.owner.Run(v.t, "mkdir /home/many && cd /home/many && for a in 1 2 3; do for b in 0 1 2 3 4 5 6 7 8 9; do touch $a${b}0 $a${b}1 $a${b}2 $a${b}3 $a${b}4 $a${b}5 $a${b}6; done; done")
	v.open("/browse/home/many")
	v.fill("[name=page]", "3")
	v.click(".jump button")
	v.wantText("201 to 210 of 210")
	v.look("pages")
}

func (v *visit) workByKeyboard() {
	v.open("/browse/home")
	v.tabTo("tbody input")
	v.do(chromedp.KeyEvent(kb.ArrowDown + kb.ArrowDown + kb.ArrowDown + " "))
	v.tabTo("[data-single]")
	v.follow(chromedp.KeyEvent(kb.Enter))
	v.tabTo("#to")
	v.follow(chromedp.KeyEvent("recipe" + kb.Enter))
	v.wantText("It is now called “recipe.html”")
	v.tabTo("a[href^='/mkdir']")
	v.follow(chromedp.KeyEvent(kb.Enter))
	v.look("mkdir")
	v.tabTo("#folder")
	v.follow(chromedp.KeyEvent("Holiday photos" + kb.Enter))
	v.wantOutput("ls /home", "Holiday photos\ngarden plan.svg\nmany\nnotes.txt\nrecipe.html")
}

func (v *visit) share() {
	v.owner.Run(v.t, "cd /home && mkdir Letters Taxes Wedding && cp notes.txt 'garden plan.svg' 'Holiday photos'")
	v.open("/browse/home")
	v.tick("[value='Holiday%20photos']")
	v.look("folder")
	v.click("[formaction^='/share']")
	v.tick("[name=sharer]")
	v.look("share")
	v.doubleClick("button.primary")
	v.wantText("You and alice")
	v.look("shared")

	v.logInAgain(alicesPassphrase)
	v.click("nav a[href='/browse/shared']")
	v.click("td a.name")
	v.wantText("notes.txt")
	v.lacksText("Upload")
	v.lacksText("Delete")
	v.logInAgain(passphrase)
	v.open("/share/shared?name=Holiday%2520photos")
	v.click("[value=stop]")
	v.wantText("Made private")
	v.wantOutput("ls /shared", "")
}

func (v *visit) publishAndRestore() {
	v.open("/snapshots")
	v.fill("#schedule", "off") // or the turn of an hour would change what each snapshot holds
	v.click("[value=schedule]")
	v.wantText("are now off")
	v.fill("#snapshot", "monday")
	v.doubleClick("[value=snapshot]")
	v.wantText("Took the snapshot")
	v.open("/browse/home")
	v.tick("[value='notes.txt']")
	v.click("[formaction^='/move']")
	v.look("move")
	v.click("[value='/store']")
	v.click(".primary[value=here]")
	v.wantText("This makes it public")
	v.look("publish")
	v.click("[name=consent]")
	v.wantText("Moved “notes.txt” to Public")

	v.click("nav a[href='/snapshots']")
	v.click("a[href$='/monday']")
	v.click("td a[href$='/home']")
	v.click("td a[href$='/notes.txt']")
	v.click("a[href^='/restore']")
	v.look("restore")
	v.click("button.primary")
	v.wantText("Restored “notes.txt”")
	v.wantOutput("head -n 1 /home/notes.txt", "Buy milk.")
}

// stopAJob presses Stop if the job lasts long enough to show it. Either way, the page must say where the file is.
func (v *visit) stopAJob() {
	v.owner.Run(v.t, "head -c 40000000 /dev/zero >/home/film")
	v.open("/share/home?name=film")
	v.tick("[name=sharer]")
	v.click("button.primary")
	if value[bool](v.tab, "byId('job') != null") {
		v.screenshot("job", "light")
		value[bool](v.tab, "document.querySelector('#job:not([inert]) button')?.click(); true")
	}
	v.await("location.pathname.startsWith('/browse/') && document.readyState == 'complete'")
	place := "/shared"
	if strings.Contains(v.text(), "Stopped. Nothing was shared") {
		place = "/home"
	} else {
		v.wantText("Shared “film”")
	}
	v.t.Log("Stop left the film in", place)
	v.wantOutput("ls -d /home/film /shared/film 2>/dev/null; snapshot tuesday && rm "+place+"/film", place+"/film")
}
