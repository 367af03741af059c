package browser

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/kyu-os/kyu/internal/testkit"
)

// patience is far more than any step takes on a busy host. It only keeps a failure from hanging.
const patience = 3 * time.Minute

// A tab is a page in a browser of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func newTab(t *testing.T) tab {
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("the web page is not tried in a browser: chromium is not installed")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.IgnoreCertErrors, chromedp.DisableGPU, chromedp.WindowSize(1100, 720),
		chromedp.WSURLReadTimeout(patience), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true))
	if os.Geteuid() == 0 { // Chromium will not start as root with its sandbox
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	testkit.Must(t, chromedp.Do(ctx))
	b := tab{t, ctx}
	b.failOnPageErrors()
	return b
}

// failOnPageErrors fails the test if a script throws, a stored script speaks, or the content policy blocks part of our own page.
func (b tab) failOnPageErrors() {
	ctx, cancel := context.WithCancel(b.ctx)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			isRemark := message.Source != "" && (message.Type == chromedp.ConsoleInfo || message.Type == chromedp.ConsoleDebug) // the browser's own
			if err == nil && !isRemark && message.Source != "network" && message.Source != "recommendation" {
				b.t.Errorf("the page's console says: %v", message)
			}
		}
	}()
	b.t.Cleanup(func() {
		cancel()
		<-done
	})
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	testkit.Must(b.t, chromedp.Do(ctx, steps...))
}

// follow takes steps that lead to another page, and waits until that has loaded.
func (b tab) follow(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.await("window.isOld = true")
	b.do(steps...)
	b.await("!window.isOld && document.readyState == 'complete'")
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.follow(chromedp.Click(chromedp.CSS(selector)))
}

// doubleClick presses a button again while the browser is waiting for the answer to the first press.
func (b tab) doubleClick(selector string) {
	b.t.Helper()
	b.await("window.isOld = true")
	value[bool](b, fmt.Sprintf("{const button = document.querySelector(%q); button.click(); setTimeout(() => button.click(), 30)}; true", selector))
	b.await("!window.isOld && document.readyState == 'complete'")
}

// tick clicks on a control that leads to no other page.
func (b tab) tick(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// fill gives values to fields, which come as selectors and values in turn.
func (b tab) fill(fields ...string) {
	b.t.Helper()
	for field := range slices.Chunk(fields, 2) {
		value[string](b, fmt.Sprintf("document.querySelector(%q).value = %q", field[0], field[1]))
	}
}

func (b tab) back() {
	b.t.Helper()
	b.await("window.isOld = true")
	value[bool](b, "history.back(); true")
	b.await("!window.isOld && document.readyState == 'complete'")
}

// await waits until a JavaScript expression is true, on this page or on one that replaces it.
func (b tab) await(expression string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")")); holds {
			return
		}
	}
	b.t.Fatalf("%s never became true on this page:\n%s", expression, value[string](b, "document.body.innerText"))
}

func value[T any](b tab, expression string) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	testkit.Must(b.t, err)
	return result
}

func (b tab) text() string { return value[string](b, "document.body.innerText") }

// wantText waits for a page that has the text, since work that takes long first shows its progress.
func (b tab) wantText(text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.readyState == 'complete' && document.body.innerText.includes(%q)", text))
}

func (b tab) lacksText(text string) {
	b.t.Helper()
	if page := b.text(); strings.Contains(page, text) {
		b.t.Fatalf("the page has %q:\n%s", text, page)
	}
}

// tabTo presses the Tab key until an element has the focus.
func (b tab) tabTo(selector string) {
	b.t.Helper()
	b.await("document.readyState == 'complete' && requestAnimationFrame(() => window.isDrawn = true) && window.isDrawn") // which is when autofocus acts
	for range 60 {
		if value[bool](b, fmt.Sprintf("document.activeElement.matches(%q)", selector)) {
			return
		}
		b.do(chromedp.KeyEvent("\t"))
	}
	b.t.Fatalf("the Tab key does not reach %s", selector)
}

// drop drags files and folders of the host onto the page.
func (b tab) drop(paths ...string) {
	b.t.Helper()
	const copyOperation = 1
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: copyOperation}
	for _, kind := range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		_, err := chromedp.Call(b.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{Type: kind, X: 300, Y: 300, Data: data})
		testkit.Must(b.t, err)
	}
}

// cutOff finds what sticks out of the window, or out of an element that hides it.
const cutOff = `[...document.querySelectorAll("body *")].filter(e => e.checkVisibility() && e.getBoundingClientRect().right > innerWidth + 1 ||
	e.matches("button, .button, .name, .readers, li, p") && e.scrollWidth > e.clientWidth + 1 && e.clientWidth > 0).map(e => e.outerHTML.slice(0, 80))`

// look checks that the page fits a phone whose text is twice the usual size, and takes the pictures if they are wanted.
func (b tab) look(name string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(360, 760))
	b.screenshot(name+"-phone", "dark")
	b.await("document.documentElement.style.fontSize = '200%'")
	if cut := value[[]string](b, cutOff); len(cut) > 0 {
		b.t.Errorf("on a phone, the page %s cuts off %q", name, cut)
	}
	b.screenshot(name+"-large", "light")
	b.await("document.documentElement.style.removeProperty('font-size')")
	b.do(chromedp.EmulateViewport(1100, 640))
	b.screenshot(name+"-dark", "dark")
	b.screenshot(name, "light")
}

func (b tab) screenshot(name, scheme string) {
	folder := os.Getenv("KYU_SCREENSHOTS")
	if folder == "" {
		return
	}
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media)
	testkit.Must(b.t, err)
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	testkit.Must(b.t, err)
	testkit.Must(b.t, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o644))
}
