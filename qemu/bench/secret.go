package main

// The rows for secret files. Both systems keep them in /home, and are driven by OpenSSH's own ssh and sftp.

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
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

// A transfer prepares to move a file, which has the same name in the trial's folder and in /home.
// It returns the part to be timed.
type transfer func(t *trial, name string) (work func() error, err error)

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

// run runs a command in the trial's folder, and returns an error that holds its complaints.
func (t *trial) run(cmd *exec.Cmd) error {
	var complaints bytes.Buffer
	cmd.Dir, cmd.Stderr = t.dir, &complaints
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, &complaints)
	}
	return nil
}

func (t *trial) ssh(command string) *exec.Cmd {
	return exec.Command("ssh", append(t.sshOptions(), login, command)...)
}

func (t *trial) sftp(command string) error {
	cmd := exec.Command("sftp", slices.Concat(t.sshOptions(), []string{"-q", "-b", "-", login})...)
	cmd.Stdin = strings.NewReader(command + "\n")
	return t.run(cmd)
}

func (t *trial) local(name string) string { return filepath.Join(t.dir, name) }

func logins(count int) func(*trial) (float64, error) {
	return func(t *trial) (float64, error) {
		return t.timed(func() error {
			return repeat(count, func(int) error { return t.run(t.ssh("true")) })
		})
	}
}

func catUp(t *trial, name string) (func() error, error) {
	f, err := os.Open(t.local(name))
	cmd := t.ssh("cat >/home/" + name + " && sync")
	cmd.Stdin = f
	return func() error { return errors.Join(t.run(cmd), f.Close()) }, err
}

func catDown(t *trial, name string) (func() error, error) {
	f, err := os.Create(t.local(name))
	cmd := t.ssh("cat /home/" + name)
	cmd.Stdout = f
	return func() error { return errors.Join(t.run(cmd), f.Close()) }, err
}

func sftpUp(t *trial, name string) (func() error, error) {
	return func() error { return t.sftp("put -f " + name + " /home/" + name) }, nil
}

func sftpDown(t *trial, name string) (func() error, error) {
	return func() error { return t.sftp("get /home/" + name + " " + name) }, nil
}

func afterPowerCut(next transfer) transfer {
	return func(t *trial, name string) (func() error, error) {
		t.machine.Kill()
		if err := t.boot(); err != nil {
			return nil, err
		}
		return next(t, name)
	}
}

// upload times up, and download times down. Each goes the other way with cat, and checks every byte.
func upload(up transfer, size int) func(*trial) (float64, error) {
	return func(t *trial) (float64, error) {
		seconds, _, err := t.roundTrip(up, catDown, size)
		return seconds, err
	}
}

func download(down transfer, size int) func(*trial) (float64, error) {
	return func(t *trial) (float64, error) {
		_, seconds, err := t.roundTrip(catUp, down, size)
		return seconds, err
	}
}

func (t *trial) roundTrip(up, down transfer, size int) (upTime, downTime float64, err error) {
	name, data := rand.Text(), noise(size)
	if err := os.WriteFile(t.local(name), data, 0o666); err != nil {
		return 0, 0, err
	}
	if upTime, err = t.timeTransfer(up, name); err != nil {
		return 0, 0, err
	}
	if err := os.Remove(t.local(name)); err != nil {
		return 0, 0, err
	}
	if downTime, err = t.timeTransfer(down, name); err != nil {
		return 0, 0, err
	}
	got, err := os.ReadFile(t.local(name))
	if err == nil && !bytes.Equal(got, data) {
		err = fmt.Errorf("%s does not hold what was written", name)
	}
	return upTime, downTime, errors.Join(err, os.Remove(t.local(name)), t.run(t.ssh("rm /home/"+name+" && sync")))
}

func (t *trial) timeTransfer(move transfer, name string) (float64, error) {
	work, err := move(t, name)
	if err != nil {
		return 0, err
	}
	return t.timed(work)
}
