package main

// The rows for secret files. Both systems keep them in /home, and are driven by OpenSSH's own ssh and sftp.

import (
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/host/emulator"
)

const (
	secretSize = 16 * mib
	login      = "owner@127.0.0.1"
)

// A transfer moves a file, which has the same name in the trial's folder and in /home, and returns how long that took.
type transfer func(t *trial, name string) (seconds float64)

// sshOptions are for ssh, sftp and sshfs alike. They leave the choice of cipher to the two ends.
func (t *trial) sshOptions() []string {
	_, port, _ := net.SplitHostPort(t.machine.Addr(emulator.SSHPort))
	options := []string{"-F", os.DevNull}
	for _, option := range []string{
		"Port=" + port, "IdentityFile=" + t.owner.File, "IdentitiesOnly=yes", "BatchMode=yes",
		"LogLevel=error", "StrictHostKeyChecking=no", "UserKnownHostsFile=" + os.DevNull,
	} {
		options = append(options, "-o", option)
	}
	return options
}

// run is output in the trial's folder.
func (t *trial) run(cmd *exec.Cmd) string {
	cmd.Dir = t.dir
	return output(cmd)
}

// timeRun returns how long a command takes.
func (t *trial) timeRun(cmd *exec.Cmd) float64 {
	return t.timed(func() { t.run(cmd) })
}

func (t *trial) ssh(command string) *exec.Cmd {
	return exec.Command("ssh", append(t.sshOptions(), login, command)...)
}

func (t *trial) sftp(command string) *exec.Cmd {
	cmd := exec.Command("sftp", slices.Concat(t.sshOptions(), []string{"-q", "-b", "-", login})...)
	cmd.Stdin = strings.NewReader(command + "\n")
	return cmd
}

func (t *trial) local(name string) string { return filepath.Join(t.dir, name) }

func logins(count int) measurement {
	return func(t *trial) float64 {
		return t.timed(func() {
			for range count {
				t.run(t.ssh("true"))
			}
		})
	}
}

func catUp(t *trial, name string) float64 {
	f := must(os.Open(t.local(name)))
	defer f.Close()
	cmd := t.ssh("cat >/home/" + name + " && sync")
	cmd.Stdin = f
	return t.timeRun(cmd)
}

func catDown(t *trial, name string) float64 {
	f := must(os.Create(t.local(name)))
	defer f.Close()
	cmd := t.ssh("cat /home/" + name)
	cmd.Stdout = f
	return t.timeRun(cmd)
}

func sftpUp(t *trial, name string) float64 {
	return t.timeRun(t.sftp("put -f " + name + " /home/" + name))
}

func sftpDown(t *trial, name string) float64 {
	return t.timeRun(t.sftp("get /home/" + name + " " + name))
}

func catDownAfterPowerCut(t *trial, name string) float64 {
	t.machine.Kill()
	t.boot()
	return catDown(t, name)
}

// upload times up, and download times down. Each goes the other way with cat, and checks every byte.
func upload(up transfer, size int) measurement {
	return func(t *trial) float64 {
		seconds, _ := t.roundTrip(up, catDown, size)
		return seconds
	}
}

func download(down transfer, size int) measurement {
	return func(t *trial) float64 {
		_, seconds := t.roundTrip(catUp, down, size)
		return seconds
	}
}

func (t *trial) roundTrip(up, down transfer, size int) (upTime, downTime float64) {
	name, data := rand.Text(), noise(size)
	check(os.WriteFile(t.local(name), data, 0o666))
	upTime = up(t, name)
	check(os.Remove(t.local(name)))
	downTime = down(t, name)
	checkContents(name, must(os.ReadFile(t.local(name))), data)
	check(os.Remove(t.local(name)))
	t.run(t.ssh("rm /home/" + name + " && sync"))
	return upTime, downTime
}
