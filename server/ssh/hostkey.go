package ssh

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

var hostKeyFile = "#L" + settings.KeyLabel.String() + "/" + settings.HostKeyFile

// hostKey returns the stored key, which it makes on first boot. If it can neither read nor keep one,
// it returns one for this boot alone, so that the owner can still get in and save their files.
func hostKey(t *kernel.Task, weakEntropy bool) (ssh.Signer, error) {
	stored, trouble := t.ReadFile(hostKeyFile)
	if trouble == nil {
		var signer ssh.Signer
		if signer, trouble = ssh.ParsePrivateKey(stored); trouble == nil {
			return signer, nil
		}
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	if errors.Is(trouble, ns.ErrNotExist) {
		trouble = storeKey(t, key)
	}
	if trouble != nil {
		t.Logf("login: warning: this host key lasts only until the next boot: %v", trouble)
	}
	if weakEntropy {
		t.Logf("login: warning: the new host key comes from weak entropy, and others may guess it; a disk made by `image` has a sound one")
	}
	return ssh.NewSignerFromKey(key)
}

// storeKey returns when the key is durable. A power cut leaves all of it or none.
func storeKey(t *kernel.Task, key ed25519.PrivateKey) error {
	block, err := ssh.MarshalPrivateKey(key, "")
	if err != nil {
		return err
	}
	return taskfs.Install(t, hostKeyFile, pem.EncodeToMemory(block), 0o600)
}
