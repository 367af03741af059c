package vm

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/kyu-os/kyu/internal/host/firmware"
	"github.com/kyu-os/kyu/internal/testkit"
)

var root = sync.OnceValues(func() (string, error) {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	return filepath.Dir(strings.TrimSpace(string(out))), err
})

// Root returns the top of the source tree.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := root()
	testkit.Must(t, err)
	return dir
}

var built = struct {
	sync.Mutex
	files map[string]bool
}{files: make(map[string]bool)}

// build has compile write build/test/KIND/PKG, once in a run of the tests, and returns that file.
func build(t testing.TB, kind, pkg string, compile func(pkg, out string)) string {
	t.Helper()
	pkg = strings.TrimPrefix(pkg, firmware.Module+"/")
	out := filepath.Join(Root(t), "build", "test", kind, strings.ReplaceAll(pkg, "/", "-"))
	built.Lock()
	defer built.Unlock()
	if !built.files[out] {
		testkit.Must(t, os.MkdirAll(filepath.Dir(out), 0o777))
		defer lockFolder(t, filepath.Dir(out)).Close()
		compile(firmware.Module+"/"+pkg, out)
		built.files[out] = true
	}
	return out
}

// lockFolder waits for the tests of other packages, which are other processes, to finish building there. To close the result lets them go on.
func lockFolder(t testing.TB, dir string) *os.File {
	f, err := os.Open(dir)
	testkit.Must(t, err)
	testkit.Must(t, syscall.Flock(int(f.Fd()), syscall.LOCK_EX))
	return f
}

// Kernel builds a main package of this module, such as "board/virt/kyu", for the virt board.
func Kernel(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, "virt", pkg, func(pkg, out string) {
		var log strings.Builder
		if err := (firmware.Recipe{}).Build(pkg, out, &log); err != nil {
			t.Fatalf("%v\n%s", err, &log)
		}
	})
}

// Tool builds a main package of this module, such as "cmd/image", for the host.
func Tool(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, "host", pkg, func(pkg, out string) {
		cmd := exec.Command("go", "build", "-trimpath", "-o", out, pkg)
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		Exec(t, cmd)
	})
}

// GuestProgram builds a main package of this module for the Linux guest.
func GuestProgram(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, "guest", pkg, func(pkg, out string) {
		Exec(t, firmware.Go("build", "-trimpath", "-ldflags=-s", "-o", out, pkg))
	})
}

// Exec runs a command on the host, which must succeed, and returns all that it printed.
func Exec(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return string(out)
}
