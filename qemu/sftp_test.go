package qemu_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A desk is a folder on the host in which SFTP clients run. Its file "config" makes the machine the SSH host "kyu".
type desk struct {
	t       *testing.T
	machine *vm.Machine
	dir     string
}

func newDesk(t *testing.T, m *vm.Machine, needs ...string) desk {
	t.Helper()
	for _, program := range needs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
	d := desk{t, m, t.TempDir()}
	d.write("config", []byte(m.SSHConfig(m.Config.Disk.Owner.File, d.path("known"))+"IdentityAgent none\nBatchMode yes\n"))
	for i, name := range []string{"empty", "a b", "#c", "名前", "sub/deeper/small", "sub/large"} {
		d.write("tree/"+name, seededBytes(byte(i), []int{0, 1, 4096, 5000, 70_000, 600_001}[i]))
	}
	return d
}

func (d desk) path(name string) string { return filepath.Join(d.dir, name) }

func (d desk) write(name string, data []byte) {
	d.t.Helper()
	noError(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o755))
	noError(d.t, os.WriteFile(d.path(name), data, 0o644))
}

func (d desk) command(script string) *exec.Cmd {
	host, port, _ := net.SplitHostPort(d.machine.Addr(emulator.SSHPort))
	cmd := exec.CommandContext(d.t.Context(), "sh", "-ec", script)
	cmd.Dir = d.dir
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + d.dir, "RESTIC_PASSWORD=test",
		"RCLONE_SFTP_HOST=" + host, "RCLONE_SFTP_PORT=" + port,
		"RCLONE_SFTP_USER=owner", "RCLONE_SFTP_KEY_FILE=" + d.machine.Config.Disk.Owner.File,
	}
	return cmd
}

// run runs a script of the host's shell, and returns what it printed.
func (d desk) run(script string) string {
	d.t.Helper()
	out, err := d.command(script).CombinedOutput()
	if err != nil {
		d.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// batch gives commands to OpenSSH's sftp, which stops at the first that fails.
func (d desk) batch(commands ...string) string {
	d.t.Helper()
	d.write("batch", []byte(strings.Join(commands, "\n")+"\n"))
	return d.run("sftp -F config -b batch kyu")
}

func TestSFTPClients(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})

	t.Run("scp", func(t *testing.T) {
		d := newDesk(t, m, "scp")
		d.run("chmod 640 tree/empty; touch -t 200102030405 tree/empty")
		d.run("scp -s -F config -rp tree kyu:scp; scp -s -F config -rp 'kyu:~/scp' back; diff -r tree back")
		info, err := os.Stat(d.path("back/empty"))
		if err != nil || info.Mode() != 0o640 || info.ModTime().Year() != 2001 {
			t.Errorf("the file came back as %s, %v", fs.FormatFileInfo(info), err)
		}
		if got := m.Run(t, "label /home/scp/sub/large"); !strings.Contains(got, "read=owner") {
			t.Errorf("the upload has the label %q", got)
		}
	})

	t.Run("ssh-copy-id", func(t *testing.T) {
		d := newDesk(t, m, "ssh-copy-id")
		for i, flag := range []string{"", "-s"} {
			d.run(fmt.Sprintf(`mkdir -p .ssh; ssh-keygen -q -t ed25519 -N '' -C spare -f spare%d; sed 's,IdentityFile.*,IdentityFile spare%[1]d,' config >config%[1]d
				ssh-copy-id -f %[2]s -i spare%[1]d -F config kyu; ssh -F config%[1]d kyu 'test ! -e /home/.ssh/authorized_keys'`, i, flag))
		}
	})

	t.Run("sftp", func(t *testing.T) {
		d := newDesk(t, m, "sftp")
		d.run("head -c 123457 tree/sub/large >part")
		out := d.batch("pwd", "mkdir sftp", "cd sftp", "put part large", "reput tree/sub/large large", "ln -s large link",
			"reget link part", "cp large copy", "rename copy large", "put -f tree/empty", "ls -l", "df", "get large", "rm link")
		d.run("cmp tree/sub/large part; cmp tree/sub/large large")
		for _, want := range []string{"directory: /home\n", " 600001 ", "lrwxrwxrwx", "%Capacity"} {
			if !strings.Contains(out, want) {
				t.Errorf("sftp did not print %q:\n%s", want, out)
			}
		}
	})

	t.Run("scp -O and rsync", func(t *testing.T) {
		d := newDesk(t, m, "scp")
		for _, script := range []string{"scp -O -F config tree/empty kyu:", "scp -O -F config kyu:f .", "ssh -F config kyu rsync --server ."} {
			out, err := d.command(script).CombinedOutput()
			if err == nil || bytes.Count(out, []byte("\n")) != 1 || !bytes.Contains(out, []byte("on your computer use")) {
				t.Errorf("%s: %v, %q", script, err, out)
			}
		}
	})

	t.Run("rclone", func(t *testing.T) {
		newDesk(t, m, "rclone").run(`
			rclone sync tree :sftp:rclone
			echo changed >tree/empty; rm 'tree/a b'
			rclone sync tree :sftp:rclone
			rclone copy :sftp:rclone back
			diff -r tree back`)
	})

	t.Run("restic", func(t *testing.T) {
		newDesk(t, m, "restic").run(`
			backups() { restic -r sftp:kyu:restic -o sftp.command='ssh -F config kyu -s sftp' --no-cache "$@"; }
			backups init
			backups backup tree
			backups restore latest --target back
			diff -r tree back/tree`)
	})

	t.Run("sshfs", func(t *testing.T) {
		d := newDesk(t, m, "sshfs", "fusermount3")
		d.run("mkdir mnt")
		if out, err := d.command(`sshfs -o reconnect -F "$PWD/config" kyu: mnt >log 2>&1 || { cat log; false; }`).Output(); err != nil {
			if bytes.Contains(out, []byte("fuse")) {
				t.Skipf("FUSE cannot be used here: %s", out)
			}
			t.Fatalf("sshfs: %v: %s", err, out)
		}
		defer d.run("fusermount3 -uz mnt")
		d.run(`
			cp -a tree mnt/sshfs
			diff -r tree mnt/sshfs
			cd mnt/sshfs
			echo one >new; echo two >>new; sync new; mv new empty; ln -s empty link
			test "$(cat link)" = "$(printf 'one\ntwo')"
			cd ..
			rm -r sshfs`)

		// sshfs would take the failed read for the end of the file.
		d.write("big", seededBytes(1, 4<<20))
		d.run(`cp big mnt/big; ssh -F config kyu 'echo sesame | passphrase'
			exec 3<mnt/big; head -c 100000 <&3 >/dev/null
			ssh -F config kyu lock
			if cat <&3 >rest; then echo "cat read $(wc -c <rest) bytes, and saw no error"; exit 1; fi`)
		m.Run(t, "echo sesame | unlock && passphrase -d")
	})

	t.Run("a closed upload outlasts a power cut", func(t *testing.T) {
		d := newDesk(t, m, "sftp")
		d.batch("put tree/sub/deeper/small last")
		newDesk(t, m.PowerCycle(t)).run("scp -s -F config kyu:last .; cmp last tree/sub/deeper/small")
	})
}
