package qemu_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func authorizedKey(key *vm.Key) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key.Signer.PublicKey())))
}

func TestLoginFromABlankDisk(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{Disk: vm.BlankDisk(t, 32<<20)})
	ownerKey, aliceKey := vm.NewKey(t), vm.NewKey(t)
	if _, err := m.Login(t, "owner", ownerKey); err == nil {
		t.Fatal("a machine with no owner let someone in")
	}
	m.Expect(t, `refused "owner"`)
	m.Run(t, "user add owner "+authorizedKey(ownerKey))
	owner, err := m.Login(t, "owner", ownerKey)
	if err != nil {
		t.Fatal(err)
	}
	fingerprint := ssh.FingerprintSHA256(owner.HostKey)
	if !strings.Contains(m.Console.Log(), fingerprint) {
		t.Errorf("the console did not show %s", fingerprint)
	}
	owner.Run(t, "user add alice "+authorizedKey(aliceKey))

	m = m.PowerCycle(t)
	alice, err := m.Login(t, "alice", aliceKey)
	if err != nil {
		t.Fatal(err)
	}
	if got := ssh.FingerprintSHA256(alice.HostKey); got != fingerprint {
		t.Errorf("the host key went from %s to %s", fingerprint, got)
	}
	alice.Run(t, "mkdir -l alice /store/a && echo secret >/store/a/f && sync")
	if got, err := alice.Attach(t, "").ReadFile("store/a/f"); string(got) != "secret\n" {
		t.Errorf("alice read %q, %v", got, err)
	}
	if got, err := m.Attach(t, "").ReadFile("store/a/f"); err == nil {
		t.Errorf("a stranger read %q", got)
	}
	m.Type(t, "user remove alice\r")
	m.Expect(t, "alice from .* is cut off")
	alice.Wait()
}

func TestLoginWithOpenSSH(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	cmd := exec.CommandContext(t.Context(), "ssh", "-F", "none", "-i", m.Config.Disk.Owner.File,
		"-o", "IdentityAgent=none", "-o", "BatchMode=yes", "-o", "LogLevel=error", "-o", "StrictHostKeyChecking=accept-new",
		"-o", "UserKnownHostsFile="+filepath.Join(t.TempDir(), "known"), "ssh://owner@"+m.Addr(emulator.SSHPort),
		"cat >/home/f; ls -lZ /home; exit 3")
	cmd.Stdin = strings.NewReader(strings.Repeat("x", 100000))
	out, err := cmd.CombinedOutput()
	if !regexp.MustCompile(`100000 .* read=owner write=owner +f\n$`).Match(out) || cmd.ProcessState.ExitCode() != 3 {
		t.Errorf("ssh printed %q, %v", out, err)
	}
}

func TestLoginOnACrowdedSmallMachine(t *testing.T) {
	t.Parallel()
	vm.OnlyOn(t, emulator.Virt, "it sets the memory")
	m := vm.Boot(t, vm.Config{Memory: 128})
	const clients = 48 // more than may wait to log in
	for range clients {
		conn := m.Conn(t, emulator.SSHPort)
		if _, err := conn.Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
		// A greeting, and the head of a packet of the greatest size whose body never comes.
		if _, err := conn.Write([]byte("SSH-2.0-slow\r\n\x00\x03\xff\xfc\x04")); err != nil {
			t.Fatal(err)
		}
	}
	if got := m.Owner(t).Run(t, "echo in"); got != "in\n" {
		t.Errorf("the owner's command printed %q", got)
	}
}
