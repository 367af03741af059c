package ssh

import (
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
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
	made, err := authkeys.NewPrivateKey()
	if err != nil {
		return nil, err
	}
	if errors.Is(trouble, ns.ErrNotExist) {
		trouble = taskfs.Install(t, hostKeyFile, made, 0o600)
	}
	if trouble != nil {
		t.Logf("login: warning: this host key lasts only until the next boot: %v", trouble)
	}
	if weakEntropy {
		t.Logf("login: warning: the new host key comes from weak entropy, and others may guess it; a disk made by `image` has a sound one")
	}
	return ssh.ParsePrivateKey(made)
}
