package vm

import (
	"crypto/ed25519"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/crypto/ssh"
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
	writeFile(t, d.Path, nil)
	if err := os.Truncate(d.Path, size); err != nil {
		t.Fatal(err)
	}
	return d
}

// OwnedDisk makes a disk of 256 MiB and a key for its owner, by "image disk" with any further flags.
func OwnedDisk(t testing.TB, flags ...string) *Disk {
	t.Helper()
	d := &Disk{Path: filepath.Join(t.TempDir(), "disk.img"), Owner: NewKey(t)}
	args := []string{"disk", "-o", d.Path, "-size", "256M", "-owner", d.Owner.File + ".pub"}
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
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	signer, err := ssh.NewSignerFromKey(private)
	if err != nil {
		t.Fatal(err)
	}
	block, err := ssh.MarshalPrivateKey(private, "")
	if err != nil {
		t.Fatal(err)
	}
	k := &Key{signer, filepath.Join(t.TempDir(), "key")}
	writeFile(t, k.File, pem.EncodeToMemory(block))
	writeFile(t, k.File+".pub", []byte(k.Authorized()))
	return k
}

// Authorized returns the key's line in an authorized_keys file.
func (k *Key) Authorized() string { return string(ssh.MarshalAuthorizedKey(k.PublicKey())) }

func writeFile(t testing.TB, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(name, data, 0o600); err != nil {
		t.Fatal(err)
	}
}
