package qemu_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestOneMachineMountsAnother(t *testing.T) {
	t.Parallel()
	far, near := vm.Boot(t, vm.Config{}), vm.Boot(t, vm.Config{ReachHost: true})
	host, port := vm.FromGuest(t, far.Addr(emulator.NinepPort))
	want := func(m *vm.Machine, command, output string) {
		t.Helper()
		if got := strings.TrimSpace(m.Run(t, command)); got != output {
			t.Errorf("%s printed %q, want %q", command, got, output)
		}
	}
	near.Run(t, fmt.Sprintf("mount -c 'tcp!%s!%s' /n", host, port))
	near.Run(t, "echo over the wire >/n/store/note")
	want(far, "cat /store/note", "over the wire")

	// The other machine's devices come first, and know their caller as a stranger.
	near.Run(t, "bind -b /n/dev /dev")
	want(near, "cat /dev/user", "none")
	want(near, "grep '^state' /dev/storestat", "state writable")

	far.Kill()
	if output, status := near.Try(t, "cat /n/store/note"); status == 0 || !strings.Contains(output, "hung up") {
		t.Errorf("with the server dead, cat printed %q and ended with %d", output, status)
	}
	want(near, "cat /dev/user", "owner")
	near.Run(t, "unmount /n")
}

func TestClientCopiesThroughALogin(t *testing.T) {
	t.Parallel()
	program, m, dir := vm.Tool(t, "cmd/kyu"), vm.Boot(t, vm.Config{}), t.TempDir()
	text := strings.Repeat("some forty bytes that are worth keeping\n", 10_000)
	if err := os.WriteFile(filepath.Join(dir, "file"), []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	fingerprint := regexp.MustCompile(`SHA256:\S+`).FindString(m.Run(t, "grep 'host key' /dev/kmesg"))
	cmd := exec.Command(program, "-trust", fingerprint, "-timeout", emulator.Patience.String(), "cp", "file", ":/home")
	cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir, "KYU_ADDR=owner@" + m.Addr(emulator.SSHPort), "KYU_KEY=" + m.Config.Disk.Owner.File}
	vm.Exec(t, cmd)
	m = m.PowerCycle(t)
	if got, err := m.Owner(t).Attach(t, "/home").ReadFile("file"); string(got) != text {
		t.Errorf("after a power cut the copy has %d other bytes: %v", len(got), err)
	}
}
