package qemu_test

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/host/firmware"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A programs is a small machine on which the owner runs programs.
type programs struct {
	m     *vm.Machine
	owner *vm.Login
	kyu   []string // the command line, up to the subcommand
	guest string   // the program in testdata/guest, on the host
}

func forPlan9(t *testing.T, args ...string) *exec.Cmd {
	cmd := firmware.Go(args...)
	cmd.Dir, cmd.Env = vm.Root(t), append(cmd.Env, "GOOS=plan9")
	return cmd
}

func TestPrograms(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	passphrase := filepath.Join(dir, "passphrase")
	testkit.Must(t, os.WriteFile(passphrase, []byte("correct horse battery staple"), 0o600))
	p := programs{m: vm.Boot(t, vm.Config{Memory: 128, Disk: vm.OwnedDisk(t, "-passphrase-file", passphrase)}), guest: filepath.Join(dir, "guest")}
	p.owner = p.m.Owner(t)
	p.kyu = []string{
		vm.Tool(t, "cmd/kyu"), "-a", "owner@" + p.m.Addr(emulator.SSHPort), "-i", p.m.Config.Disk.Owner.File,
		"-known-hosts", filepath.Join(dir, "hosts"), "-trust", ssh.FingerprintSHA256(p.owner.HostKey),
	}
	vm.Exec(t, p.command(dir, "unlock", "-passphrase-file", passphrase))
	vm.Exec(t, forPlan9(t, "test", "-c", "-trimpath", "-vet=off", "-ldflags=-s", "-o", p.guest, "./qemu/testdata/guest"))
	vm.Exec(t, p.command(dir, "cp", p.guest, ":/store/guest"))

	t.Run("own tests", p.ownTests)
	t.Run("standard library", p.standardLibrary)
	t.Run("shell", p.inTheShell)
	t.Run("kyu run", p.kyuRun)
	t.Run("hostile", p.hostile)
	t.Run("secrets", p.secrets)
	if log := p.m.Console.Log(); strings.Contains(log, "panic") {
		t.Error("the kernel logged a panic")
	}
}

func (p programs) command(dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(p.kyu[0], append(p.kyu[1:len(p.kyu):len(p.kyu)], args...)...)
	cmd.Dir = dir
	return cmd
}

func (p programs) expect(t *testing.T, command, pattern string, status int) {
	t.Helper()
	if out, got := p.owner.Try(t, command); got != status || !regexp.MustCompile(pattern).MatchString(out) {
		t.Errorf("%s: got status %d and %q, want %d and %q\n%s", command, got, out, status, pattern, p.owner.Run(t, "cat /proc/meminfo"))
	}
}

// expectAllBack waits until programs hold nothing but what is cached, and returns that.
func (p programs) expectAllBack(t *testing.T) (cached int) {
	t.Helper()
	for deadline := time.Now().Add(emulator.Patience); ; time.Sleep(20 * time.Millisecond) {
		var processes, memory int
		usage := p.owner.Run(t, "cat /dev/programs")
		_, err := fmt.Sscanf(usage, "processes %d\nmemory %d\ncached %d", &processes, &memory, &cached)
		if err == nil && processes == 0 && memory == cached {
			return cached
		} else if time.Now().After(deadline) {
			t.Fatalf("programs still hold:\n%s", usage)
		}
	}
}

func (p programs) ownTests(t *testing.T) {
	p.expect(t, "/store/guest", "^PASS\n$", 0)
	p.expectAllBack(t)
}

func (p programs) standardLibrary(t *testing.T) {
	run := "'" + strings.Join(p.kyu, "' '") + "' run"
	out := vm.Exec(t, forPlan9(t, "test", "-trimpath", "-vet=off", "-short", "-count=1", "-p=1", "-ldflags=-s", "-exec", run, "syscall", "os/user", "path"))
	if strings.Count(out, "ok ") != 3 {
		t.Error(out)
	}
}

func (p programs) inTheShell(t *testing.T) {
	p.expect(t, "misbehave=exit /store/guest", "^begun\n$", 42)
	p.expect(t, "misbehave=yes /store/guest | head -n 2", "^begun\ny\n$", 0)
	p.expect(t, `printf '\177ELF' >/tmp/elf; chmod +x /tmp/elf; /tmp/elf`, "GOOS=plan9 GOARCH=arm go build", 126)
	p.m.Type(t, "misbehave=threads /store/guest\r")
	p.m.Expect(t, "begun\n")
	p.expect(t, "ps", `Running.*guest`, 0)
	p.m.Type(t, "\x03")
	p.m.Expect(t, vm.Prompt)
	p.expectAllBack(t)
}

func (p programs) kyuRun(t *testing.T) {
	outer := t.TempDir()
	dir := filepath.Join(outer, "it's here")
	noError(t, os.Mkdir(dir, 0o777), os.WriteFile(outer+"/outside", []byte("private"), 0o666), os.WriteFile(dir+"/inside", []byte("a b c"), 0o666),
		os.Symlink("../outside", dir+"/up"), os.Symlink(outer+"/outside", dir+"/whole"), os.Symlink("inside", dir+"/near"))
	const script = `pwd; cat near; mkdir d; cat >d/new; mv d/new d/moved; rm inside; ls; printf '[%s]' "$@"
		cat up whole ../outside 2>/dev/null; echo x 2>/dev/null >up; ln -s /etc link 2>/dev/null; echo complaint >&2; exit 7`
	cmd := p.command(dir, "run", ":sh", "-c", script, "sh", "-x", "", "'\r\n\xff$a")
	cmd.Stdin = strings.NewReader("input")
	out, err := cmd.Output()
	exit, _ := errors.AsType[*exec.ExitError](err)
	if want := "/mnt/term\na b cd\nnear\nup\nwhole\n[-x][]['\r\n\xff$a]"; string(out) != want || exit == nil || exit.ExitCode() != 7 || !strings.HasSuffix(string(exit.Stderr), "complaint\n") {
		t.Errorf("got %q and %v, want %q and status 7", out, err, want)
	}
	for name, want := range map[string]string{dir + "/d/moved": "input", outer + "/outside": "private", dir + "/inside": "", dir + "/link/passwd": ""} {
		if got, _ := os.ReadFile(name); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
	var complaint strings.Builder
	cmd = p.command(filepath.Join(vm.Root(t), "examples"), "run", "-confine", "./snoop", "snoop/main.go")
	cmd.Stderr = &complaint
	out, _ = cmd.Output()
	if !regexp.MustCompile(`^\d+ words\n$`).Match(out) || !strings.Contains(complaint.String(), "/store/loot: permission denied") {
		t.Errorf("a confined package printed %q and complained %q", out, &complaint)
	}
	p.expectAllBack(t)
}

// hostile has the owner log in anew while each misbehaviour is at its worst, and end it.
func (p programs) hostile(t *testing.T) {
	for _, how := range []string{"spin", "threads", "forks", "files", "hop"} {
		session, err := p.owner.NewSession()
		testkit.Must(t, err)
		out, err := session.StdoutPipe()
		testkit.Must(t, err)
		testkit.Must(t, session.Start("misbehave="+how+" /store/guest & echo $!; wait"))
		lines, kill := bufio.NewScanner(out), ""
		for range 2 {
			if lines.Scan() && lines.Text() != "begun" {
				kill = "kill -9 " + lines.Text() + " || true" // it may have run out of memory
			}
		}
		if how == "hop" {
			kill = "echo kill >/dev/programs"
		}
		time.Sleep(300 * time.Millisecond)
		again := p.m.Owner(t)
		again.Run(t, kill)
		again.Close()
		p.expectAllBack(t)
		session.Close()
	}
	p.expect(t, "misbehave=hog confine /store/guest", "out of memory", 1)
	p.expectAllBack(t)
}

func (p programs) secrets(t *testing.T) {
	snoop := filepath.Join(t.TempDir(), "snoop")
	vm.Exec(t, forPlan9(t, "build", "-trimpath", "-o", snoop, "./examples/snoop"))
	vm.Exec(t, p.command("", "cp", snoop, ":/store/snoop"))
	p.owner.Run(t, "echo leave at dawn >/home/diary; echo hello >/store/note; cp /store/snoop /home")
	p.expect(t, "confine /store/snoop /home/diary", "^3 words\nopen /store/loot: permission denied", 1)
	p.expect(t, "confine /home/snoop /store/note", "^1 words\nopen /store/loot: permission denied", 1)
	p.expect(t, "echo a b | confine /home/snoop /fd/0 2>/dev/null | cat", "^2 words\n$", 0)
	p.expect(t, "cat /home/diary | confine /store/snoop /fd/0", "^3 words\nopen /store/loot: permission denied", 1)
	p.expect(t, "confine -c public /store/snoop /home/diary", "^open /home/diary: permission denied", 1)
	p.expect(t, "confine /store/snoop /store/note && cat /store/loot", "^1 words\nhello\n$", 0)
	p.expect(t, "cp -l public /store/snoop /store/planted; /store/planted /home/diary", "permission denied(?s:.*)stranger's rights", 1)

	p.owner.Run(t, "/home/snoop /store/note")
	before := p.expectAllBack(t)
	p.owner.Run(t, "lock")
	if after := p.expectAllBack(t); after >= before {
		t.Errorf("%d bytes were cached, and after a lock %d", before, after)
	}
}
