package qemu_test

import (
	"bufio"
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/internal/testkit/syscalls"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// notInV9fs is what Linux's own 9p does otherwise than a local folder, whatever the server. docs/reference/9p.md lists it.
const notInV9fs = "noreplace,fcntl,empty-xattr,shared-fd,setid,nanoseconds,O_PATH"

// againstOthers makes the same system calls through Linux's own 9p, through "kyu mount" and in a local folder.
// The tests of cmd/kyu hold the last two against each other at more length.
func (l linuxMount) againstOthers(t *testing.T) {
	if os.Getuid() != 0 {
		t.Skip("the calls are made as several users, which needs root")
	}
	dirs := map[string]string{"a local folder": t.TempDir()}
	if dir := kyuMount(t, l.m); dir != "" {
		dirs["kyu mount"] = dir
	}
	for _, seed := range strings.Fields(cmp.Or(os.Getenv("SEEDS"), "1")) {
		args := "-users -n 600 -seed " + seed + " -without " + syscalls.NotInKyu + "," + notInV9fs
		v9fs := l.g.Run(t, "cd /work; mkdir calls"+seed+"; syscalls "+args+" calls"+seed)
		for name, dir := range dirs {
			dir = filepath.Join(dir, seed)
			testkit.Must(t, os.Mkdir(dir, 0o777))
			want := vm.Exec(t, exec.Command(vm.Tool(t, "qemu/testdata/syscalls"), append(strings.Fields(args), dir)...))
			if difference := syscalls.Compare(v9fs, want); difference != "" {
				t.Errorf("with %s, Linux's 9p differs from %s:\n%s", args, name, difference)
			}
		}
	}
}

// kyuMount mounts the machine's store on this host until the test ends. It returns "" if the host has no FUSE.
func kyuMount(t *testing.T, m *vm.Machine) string {
	dir := t.TempDir()
	kyu := exec.Command(vm.Tool(t, "cmd/kyu"), "mount", "-a", m.Addr(emulator.NinepPort), "-allow-other", "-root", "/store", dir)
	stderr, err := kyu.StderrPipe()
	testkit.Must(t, err)
	testkit.Must(t, kyu.Start())
	t.Cleanup(func() {
		kyu.Process.Signal(os.Interrupt)
		kyu.Wait()
		exec.Command("fusermount3", "-uz", dir).Run() // in case the machine has failed, and left it dead
	})
	said, _ := bufio.NewReader(stderr).ReadString('\n')
	if strings.Contains(said, "this needs FUSE") {
		t.Run("kyu mount", func(t *testing.T) { t.Skip(said) })
		return ""
	}
	if !strings.Contains(said, "is mounted") {
		t.Fatalf("kyu said %q", said)
	}
	return dir
}
