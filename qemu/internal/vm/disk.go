package vm

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
)

// A Disk is a raw disk image in a test's temporary folder.
type Disk struct {
	Path  string
	Owner *Key // nil if the disk has no owner
}

// BlankDisk makes a disk of zeros.
func BlankDisk(t testing.TB, size int64) *Disk {
	t.Helper()
	d := &Disk{Path: filepath.Join(t.TempDir(), "disk.img")}
	testkit.Must(t, errors.Join(os.WriteFile(d.Path, nil, 0o600), os.Truncate(d.Path, size)))
	return d
}

// OwnedDisk makes a disk of 256 MiB and a key for its owner, by "image disk" with any further flags.
// It has no passphrase unless they give one.
func OwnedDisk(t testing.TB, flags ...string) *Disk {
	t.Helper()
	d := &Disk{Path: filepath.Join(t.TempDir(), "disk.img"), Owner: NewKey(t)}
	args := []string{"disk", "-o", d.Path, "-size", "256M", "-owner", d.Owner.File + ".pub"}
	if !slices.Contains(flags, "-passphrase-file") {
		args = append(args, "-no-passphrase")
	}
	Exec(t, exec.Command(Tool(t, "cmd/image"), append(args, flags...)...))
	return d
}

// A Key is an SSH key.
type Key struct {
	ssh.Signer
	File string // the private key as OpenSSH keeps it; File+".pub" is the public one
}

// NewKey makes a key.
func NewKey(t testing.TB) *Key {
	t.Helper()
	k, err := MakeKey(filepath.Join(t.TempDir(), "key"))
	testkit.Must(t, err)
	return k
}

// MakeKey has OpenSSH make a key in a new file.
func MakeKey(file string) (*Key, error) {
	if out, err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "test", "-f", file).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("ssh-keygen: %w\n%s", err, out)
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	signer, err := ssh.ParsePrivateKey(text)
	return &Key{signer, file}, err
}
