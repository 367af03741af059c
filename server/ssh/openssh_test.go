package ssh

import (
	"encoding/pem"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestOpenSSH(t *testing.T) {
	if _, err := exec.LookPath("ssh"); err != nil {
		t.Skip("OpenSSH's client is not installed")
	}
	h := newHost(t, Config{}, "owner")
	dir := t.TempDir()
	block, err := ssh.MarshalPrivateKey(h.keys["owner"], "")
	testkit.Must(t, err)
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "key"), pem.EncodeToMemory(block), 0o600))
	client := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "ssh", append([]string{
			"-F", "none", "-i", "key", "-o", "IdentityAgent=none", "-o", "BatchMode=yes", "-o", "LogLevel=error",
			"-o", "UserKnownHostsFile=known", "-o", "StrictHostKeyChecking=accept-new", "ssh://owner@" + h.addr,
		}, args...)...)
		cmd.Dir = dir
		return cmd
	}

	cmd := client("cat >/home/f; sum </home/f >/dev/none; exit 5")
	cmd.Stdin = strings.NewReader("secret\n")
	if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 5 || !strings.HasPrefix(string(out), "sh: /dev/none: ") {
		t.Errorf("a command: %v, %q", cmd.ProcessState, out)
	}

	cmd = client("-tt")
	cmd.Stdin = strings.NewReader("cat /ho\tf\t\n")
	if out, err := cmd.Output(); !strings.HasPrefix(string(out), "kyu% cat /home/f \r\nsecret\r\nkyu% ") || err != nil {
		t.Errorf("a terminal: %v, %q", err, out)
	}

	cmd = client("-N", "-L", "./9p:localhost:564")
	testkit.Must(t, cmd.Start())
	defer cmd.Wait()
	defer cmd.Process.Kill()
	var conn net.Conn
	h.until("the forwarded socket", func() bool {
		conn, err = net.Dial("unix", filepath.Join(dir, "9p"))
		return err == nil
	})
	if got := readOver9P(t, conn); got != "secret\n" {
		t.Errorf("read %q through ssh -L", got)
	}
}
