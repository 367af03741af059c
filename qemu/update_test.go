package qemu_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// The updates are copies of one kernel that runs trialtest.Run, each with another version written over its stamp.
// On virt the tests build it, the armory's rig is one, and for the EVK $KYU_TRIAL_KERNEL names it.

// roomyVersion makes the stamp long enough for any of the others.
const roomyVersion = "0.1.0+roomforafault"

var trialKernel struct {
	once sync.Once
	elf  []byte
}

func trialELF(t *testing.T) []byte {
	trialKernel.once.Do(func() {
		name := os.Getenv("KYU_TRIAL_KERNEL")
		switch vm.Board() {
		case emulator.Armory:
			name = os.Getenv("KYU_KERNEL")
		case emulator.Virt:
			name = filepath.Join(t.TempDir(), "trial.elf")
			imageTool(t, "build", "-version", roomyVersion, "-o", name, "../board/virt/internal/virttrial")
		}
		trialKernel.elf, _ = os.ReadFile(name)
	})
	if trialKernel.elf == nil {
		t.Fatal("there is no kernel to send")
	}
	return trialKernel.elf
}

// kernelOfVersion returns the name of a new ELF file.
func kernelOfVersion(t *testing.T, version string) string {
	t.Helper()
	stamp := "@(#)kyu-version=" + roomyVersion + ">"
	padded := fmt.Sprintf("%-*s", len(stamp), "@(#)kyu-version="+version+">")
	name := filepath.Join(t.TempDir(), "kernel.elf")
	noError(t, os.WriteFile(name, bytes.ReplaceAll(trialELF(t), []byte(stamp), []byte(padded)), 0o666))
	return name
}

func packBundle(t *testing.T, key *vm.Key, version string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "bundle")
	imageTool(t, "pack", "-key", key.File, "-o", name, kernelOfVersion(t, version))
	return name
}

// kyuUpdate runs "kyu update" as the owner, and returns all that it printed and whether it succeeded.
func kyuUpdate(t *testing.T, m *vm.Machine, args ...string) (output string, ok bool) {
	t.Helper()
	owner := m.Owner(t)
	owner.Close()
	out, err := exec.Command(vm.Tool(t, "cmd/kyu"), append([]string{
		"-a", "owner@" + m.Addr(emulator.SSHPort), "-i", m.Config.Disk.Owner.File,
		"-known-hosts", filepath.Join(t.TempDir(), "known_hosts"), "-trust", ssh.FingerprintSHA256(owner.HostKey), "update",
	}, args...)...).CombinedOutput()
	return string(out), err == nil
}

func expectUpdate(t *testing.T, m *vm.Machine, succeeds bool, want string, args ...string) {
	t.Helper()
	if out, ok := kyuUpdate(t, m, args...); ok != succeeds || !regexp.MustCompile(want).MatchString(out) {
		t.Fatalf("kyu update %q printed\n%s\nand succeeded: %t; want %#q and %t", args, out, ok, want, succeeds)
	}
}

// installAtConsole installs a bundle as any task of the owner can. Port 564 carries it sooner than SSH would.
func installAtConsole(t *testing.T, m *vm.Machine, version string) {
	t.Helper()
	data, err := os.ReadFile(packBundle(t, m.Config.Disk.Owner, version))
	noError(t, err)
	noError(t, m.Attach(t, "/store").WriteFile("bundle", data))
	m.Run(t, "cat /store/bundle >/dev/updatedata && echo install >/dev/updatectl && rm /store/bundle")
}

// awaitBoot waits for the next kernel that gets as far as serving, and for a prompt after its messages.
func awaitBoot(t *testing.T, m *vm.Machine) {
	t.Helper()
	m.Expect(t, vm.Settled)
	m.Type(t, "\r")
	m.Expect(t, vm.Prompt)
}

func TestUpdateFromTheHost(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{})
	key := m.Config.Disk.Owner
	expectUpdate(t, m, false, `unknown signer: .* is not in /adm/users/owner`, packBundle(t, vm.NewKey(t), "1.0.0"))
	expectUpdate(t, m, true, `(?s)100%.*1\.0\.0 is running \(confirmed\)`, "-progress", packBundle(t, key, "1.0.0"))
	m.Expect(t, `the check has passed\n(?s:.*)update: 1\.0\.0 is confirmed`)
	expectUpdate(t, m, false, `gave up version 2\.0\.0\+panic: it panicked.*\nversion 1\.0\.0 is running`, packBundle(t, key, "2.0.0+panic"))

	m.Kill()
	m = vm.PowerOn(t, m.Config)
	awaitBoot(t, m)
	expectUpdate(t, m, true, `(?s)running 1\.0\.0\nstate confirmed\n.*failed 2\.0\.0\+panic: it panicked`)
	expectUpdate(t, m, true, `version 0\.\S+ is running \(flashed\)`, "-rollback")
	expectUpdate(t, m, false, `nothing to go back to`, "-rollback")
}

// The cuts between these, at every write to the disk, are in the tests of dev/update.
func TestUpdateWithAPowerCutAtEachStep(t *testing.T) {
	t.Parallel()
	passphrase := filepath.Join(t.TempDir(), "passphrase")
	noError(t, os.WriteFile(passphrase, []byte("the store stays locked"), 0o600))
	m := vm.Boot(t, vm.Config{Kernel: kernelOfVersion(t, "0.1.0"), Disk: vm.OwnedDisk(t, "-passphrase-file", passphrase)})
	m.Run(t, "echo precious >/store/file; sync")
	expectState := func(want string) {
		t.Helper()
		if got := m.Run(t, "cat /store/file /dev/update"); !regexp.MustCompile(`(?s)^precious\n.*` + want).MatchString(got) {
			t.Fatalf("the machine says\n%swant %#q", got, want)
		}
	}

	t.Log("while the bundle is sent")
	data, err := os.ReadFile(packBundle(t, m.Config.Disk.Owner, "1.0.0"))
	noError(t, err)
	session, err := m.Owner(t).NewSession()
	noError(t, err)
	in, err := session.StdinPipe()
	noError(t, err, session.Start("cat >/dev/updatedata"))
	_, err = io.Copy(in, bytes.NewReader(data[:len(data)/3]))
	noError(t, err)
	m.Run(t, "sync")
	m = m.PowerCycle(t)
	expectState(`state flashed\nflashed \S+\n$`)

	t.Log("once it is installed, and then as the flashed kernel hands over")
	installAtConsole(t, m, "1.0.0")
	m.Kill()
	m = vm.PowerOn(t, m.Config)
	m.Expect(t, `update: trying 1\.0\.0`)
	m = m.PowerCycle(t)
	expectState(`state flashed\n.*failed 1\.0\.0: the power was cut`)

	t.Log("once it has confirmed itself")
	installAtConsole(t, m, "1.0.0")
	m = m.PowerCycle(t)
	_, err = m.Console.Find(`update: 1\.0\.0 is confirmed`, emulator.Patience)
	noError(t, err)
	m = m.PowerCycle(t)
	expectState(`running 1\.0\.0\nstate confirmed\n`)

	t.Log("while the next one serves on trial")
	installAtConsole(t, m, "2.0.0+stall")
	m = m.PowerCycle(t)
	expectState(`running 2\.0\.0\+stall\nstate trial\n`)
	m = m.PowerCycle(t)
	expectState(`running 1\.0\.0\nstate confirmed\n.*failed 2\.0\.0\+stall: the power was cut`)

	t.Log("and with another kernel flashed")
	m.Config.Kernel = kernelOfVersion(t, "0.9.0")
	m = m.PowerCycle(t)
	expectState(`running 0\.9\.0\nstate flashed\nflashed 0\.9\.0\n$`)
	m.Kill()
	imageTool(t, "check", m.Config.Disk.Path)
}

func TestUpdateThatFailsItsTrial(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{Kernel: kernelOfVersion(t, "0.1.0")})
	for _, c := range []struct{ fault, why string }{
		{"nodisk", "it could not use the store"},
		{"setup", "it could not boot: no sensor"},
		{"task", "its task firmware panicked"},
		{"check", "its check failed: no sensor"},
	} {
		version := "1.0.0+" + c.fault
		installAtConsole(t, m, version)
		m.Type(t, "reboot\r")
		if got := m.Expect(t, `update: gave up (.*)\n`)[1]; got != version+": "+c.why {
			t.Errorf("the flashed kernel gave up %s, want %s", got, c.why)
		}
		awaitBoot(t, m)
	}
}

func TestUpdateThatHangs(t *testing.T) {
	t.Parallel()
	m := vm.Boot(t, vm.Config{Kernel: kernelOfVersion(t, "0.1.0"), Memory: 128}) // the least that Kyu runs in
	installAtConsole(t, m, "1.0.0+hang")
	m.Kill()
	// The clock of this machine leaps over the time for which it would be idle.
	m.Config.Extra = []string{"-icount", "shift=0,sleep=off"}
	m = vm.PowerOn(t, m.Config)
	if why := m.Expect(t, `update: gave up 1\.0\.0\+hang: (.*)\n`)[1]; !strings.Contains(why, "watchdog") {
		t.Errorf("the reason given is %q", why)
	}
}
