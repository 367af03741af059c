package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/seal"
)

// newDiskSize is the size of a disk that run makes. The file is sparse.
const newDiskSize = 1 << 30

func (s *session) keyFile() string { return s.disk + ".key" }

// Each disk has a host key of its own, so each has its own list of known hosts.
func (s *session) knownHostsFile() string { return s.disk + ".known_hosts" }

// writeSSHConfig is called for each run, since the port may differ.
func (s *session) writeSSHConfig(m *emulator.Machine) (file string, _ error) {
	file = s.disk + ".ssh"
	key, err := filepath.Abs(s.keyFile())
	if err != nil {
		return "", err
	}
	return file, os.WriteFile(file, []byte(m.SSHConfig(key, filepath.Join(filepath.Dir(key), filepath.Base(s.knownHostsFile())))), 0o600)
}

// makeDisk makes the disk unless it is there.
func (s *session) makeDisk(std stdio) error {
	if _, err := os.Stat(s.disk); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeKey(s.keyFile()); err != nil {
		return err
	}
	if err := os.Remove(s.knownHostsFile()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	quiet := stdio{std.in, std.out, io.Discard} // warnIfOpen says it
	return makeDisk(quiet, s.disk, newDiskSize, contents{ownerKeyFile: s.keyFile() + ".pub", noPassphrase: true}, false)
}

// warnIfOpen says so if the disk's store has no passphrase.
func (s *session) warnIfOpen(w io.Writer) {
	d, err := filedisk.OpenReadOnly(s.disk)
	if err != nil {
		return // QEMU will say why
	}
	defer d.Close()
	withStore(d, files.Config{ReadOnly: true}, func(store *files.FS) error {
		if store.Status().Key < seal.Wrapped {
			fmt.Fprintf(w, "note:   %s is a practice disk with no passphrase, so whoever gets it can read every file; type passphrase to set one\n", s.disk)
		}
		return nil
	})
}

// makeKey makes an SSH key in file and file.pub. A key that is there may open other doors, so it is kept.
func makeKey(file string) error {
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		if text, err = authkeys.NewPrivateKey(); err == nil {
			err = os.WriteFile(file, text, 0o600)
		}
	} else if _, missing := os.Stat(file + ".pub"); missing == nil {
		return nil
	}
	if err != nil {
		return err
	}
	key, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return os.WriteFile(file+".pub", ssh.MarshalAuthorizedKey(key.PublicKey()), 0o644)
}
