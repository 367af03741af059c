package qemu_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/host/loopback"
	release "github.com/kyu-os/kyu/internal/version"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// Someone outside the project builds firmware of their own, with the tools from a clone and from a release.
func TestFirmwareFromAnotherModule(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "image build compiles for it")
	t.Parallel()
	clone := cloneWorkingTree(t)
	module := filepath.Join(t.TempDir(), "my firmware, v1")
	noError(t, os.CopyFS(module, os.DirFS("testdata/firmware")))
	// With Kyu's own sums, the go command need not ask the network for them.
	shellIn(t, module, `
		go mod init example.com/firmware
		go mod edit -require github.com/kyu-os/kyu@v0.0.0 -replace "github.com/kyu-os/kyu=$1"
		cp "$1/go.sum" .
		GOOS=linux GOARCH=arm go list -mod=mod -deps .`, clone)

	t.Run("go install", func(t *testing.T) {
		tools := t.TempDir()
		shellIn(t, clone, `GOBIN=$1 go install ./cmd/...`, tools)
		shellIn(t, module, `"$1/image" build -o installed.elf .`, tools)
		useFirmware(t, tools, module, "installed.elf")
	})

	t.Run("make dist", func(t *testing.T) {
		dist, again := t.TempDir(), t.TempDir()
		host := runtime.GOOS + "/" + runtime.GOARCH
		shellIn(t, clone, `scripts/dist "$1" $2`, dist, host)
		shellIn(t, vm.Root(t), `umask 077; TZ=Asia/Tokyo scripts/dist "$1" $2`, again, host)
		shellIn(t, dist, `diff -r . "$1"; sha256sum -c SHA256SUMS; tar -x --strip-components=1 -f *.tar.gz`, again)
		useFirmware(t, dist, module, ".")

		// The disk is the one that the firmware wrote to.
		occupy(t, loopback.UsualWebPort)
		stock := runImage(t, dist, module, filepath.Join(dist, "virt.elf"))
		if link := stock.login(t, "web 2>/dev/null"); !strings.HasPrefix(link, stock.page+"/login/") {
			t.Errorf("the page is said to be at %s, and the link is %s", stock.page, link)
		}
		if got := stock.login(t, "cat /store/note"); got != "kept\n" {
			t.Errorf("the release's kernel finds %q on the disk", got)
		}
		stock.Process.Kill()
		stock.awaitSilence(t)
	})
}

// occupy listens on a port of the host until the test ends, unless something else does already.
func occupy(t *testing.T, port int) {
	if listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
		t.Cleanup(func() { listener.Close() })
	}
}

// cloneWorkingTree clones the sources as they would be if they were committed now.
func cloneWorkingTree(t *testing.T) string {
	dir := t.TempDir()
	shellIn(t, dir, `
		export GIT_CONFIG_GLOBAL=/dev/null
		unset $(git rev-parse --local-env-vars)
		git init -q --bare origin
		git --git-dir=origin --work-tree="$1" add -A
		git --git-dir=origin --work-tree="$1" -c user.name=test -c user.email=test@example.com commit -q -m sources
		git clone -q origin kyu`, vm.Root(t))
	return filepath.Join(dir, "kyu")
}

func shellIn(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GOWORK=off")
	return vm.Exec(t, cmd)
}

func useFirmware(t *testing.T, tools, module, kernel string) {
	r := runImage(t, tools, module, kernel)
	if got := r.login(t, "cat /dev/greeting"); got != "hello from a device\n" {
		t.Errorf("the firmware's device says %q", got)
	}
	if got := r.login(t, "while ! cat '#Rnone/started' 2>/dev/null; do sleep 1; done"); got != "hello from a task\n" {
		t.Errorf("the firmware's task wrote %q", got)
	}
	for _, got := range []string{
		r.login(t, "cat /proc/version"),
		shellIn(t, tools, "./image version"),
		shellIn(t, tools, "./kyu version"),
	} {
		if !strings.Contains(got, "Kyu "+release.Number) {
			t.Errorf("the version is given as %q", got)
		}
	}
	r.login(t, "echo kept >/store/note")
	io.WriteString(r.keyboard, "halt\r")
	r.awaitSilence(t)
	noError(t, r.Wait())
}

// An imageRun is "image run" at work.
type imageRun struct {
	*exec.Cmd
	keyboard     io.Writer
	screen       *bufio.Reader
	loginCommand string
	page         string // the web page's address
}

func runImage(t *testing.T, tools, dir, kernel string) *imageRun {
	r := &imageRun{Cmd: exec.Command(filepath.Join(tools, "image"), "run", "-9p", "0", "-ssh", "0", "-disk", "a disk, kept.img", kernel)}
	screen, out, err := os.Pipe()
	noError(t, err)
	r.Dir, r.Stdout, r.Stderr = dir, out, out
	r.Env = append(os.Environ(), "GOWORK=off")
	r.keyboard, err = r.StdinPipe()
	noError(t, err, r.Start(), out.Close(), screen.SetDeadline(time.Now().Add(4*emulator.Patience)))
	t.Cleanup(func() {
		r.Process.Kill()
		r.Wait()
		screen.Close()
	})

	r.screen = bufio.NewReader(screen)
	var printed string
	for !strings.HasSuffix(printed, "kyu%") {
		text, err := r.screen.ReadString('%')
		printed += text
		if err != nil {
			t.Fatalf("%v: no prompt (%v) after\n%s", r, err, printed)
		}
	}
	_, rest, _ := strings.Cut(printed, "log in: ")
	r.loginCommand, _, _ = strings.Cut(rest, "\n")
	_, rest, _ = strings.Cut(printed, "page:   ")
	r.page, _, _ = strings.Cut(rest, ";")
	return r
}

// login runs a command by the ssh line that image printed.
func (r *imageRun) login(t *testing.T, command string) string {
	t.Helper()
	const unattended = " -F none -o LogLevel=error -o BatchMode=yes -o IdentitiesOnly=yes -o StrictHostKeyChecking=accept-new"
	return shellIn(t, r.Dir, "timeout 120 "+r.loginCommand+unattended+` "$1"`, command)
}

// awaitSilence returns when QEMU, too, has let go of the screen.
func (r *imageRun) awaitSilence(t *testing.T) {
	t.Helper()
	if _, err := io.Copy(io.Discard, r.screen); err != nil {
		t.Fatalf("QEMU is still running: %v", err)
	}
}
