package main

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings"
)

// newDiskSize is the size of a disk that run makes. The file is sparse.
const newDiskSize = "1G"

func (s *session) keyFile() string { return s.disk + ".key" }

// Each disk has a host key of its own, so each has its own list of known hosts.
func (s *session) knownHostsFile() string { return s.disk + ".known_hosts" }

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
	if status := dispatch(std, []string{"disk", "-o", s.disk, "-size", newDiskSize, "-owner", s.keyFile() + ".pub"}); status != 0 {
		return exitStatus(status)
	}
	return nil
}

// makeKey makes an SSH key in file and file.pub. A key that is there may open other doors, so it is kept.
func makeKey(file string) error {
	text, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		text, err = newPrivateKey(file)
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

func newPrivateKey(file string) ([]byte, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(private, settings.Owner)
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(block)
	return text, os.WriteFile(file, text, 0o600)
}
