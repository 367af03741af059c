package files

import (
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// MaxPassphrase is the most bytes in a passphrase.
const MaxPassphrase = 1024

var errNoPassphrase = ns.ErrInvalid.With("the store has no passphrase")

func (fs *FS) locked() bool { return fs.vault == nil && fs.record.Slot.State() != seal.Empty }

func (fs *FS) openVault(secret *seal.Secret) {
	fs.vault = seal.NewVault(secret, le.AppendUint64(le.AppendUint64(nil, fs.record.Generation), uint64(fs.config.Now().UnixNano())))
	clear(secret[:])
}

// newSecret makes the store's key. That waits for the first secret or passphrase,
// so that a store which is given its passphrase first never has the key on it in the clear.
func (fs *FS) newSecret(passphrase string) *seal.Secret {
	if fs.config.WeakEntropy {
		fs.config.Logf("warning: making the store's key without a good source of random numbers; do not trust it with real secrets")
	}
	return seal.NewSecret(append(le.AppendUint64(nil, uint64(fs.config.Now().UnixNano())), passphrase...))
}

// makeKey gives a store that has no key one in a Clear slot.
func (fs *FS) makeKey() {
	secret := fs.newSecret("")
	fs.record.Slot = seal.NewSlot(secret, "", fs.config.WeakEntropy)
	fs.openVault(secret)
	fs.config.Logf("the store has no passphrase: whoever holds the disk can read its secret files")
}

// SetPassphrase wraps the store's key in a new passphrase or, for "", in none. The store must be unlocked.
// One commit replaces the slot, and every older record is then overwritten.
func (fs *FS) SetPassphrase(passphrase string) error {
	if len(passphrase) > MaxPassphrase {
		return ns.ErrInvalid.With("a passphrase may have %d bytes, and this has %d", MaxPassphrase, len(passphrase))
	}
	fs.keying.Lock()
	defer fs.keying.Unlock()
	for {
		old, secret, err := fs.currentKey()
		if err != nil || secret == nil && passphrase == "" {
			return err
		}
		weak := old.Weak()
		if secret == nil {
			secret, weak = fs.newSecret(passphrase), fs.config.WeakEntropy
		}
		slot := seal.NewSlot(secret, passphrase, weak) // slow, so without the lock
		replaced := false
		err = fs.change(claim{purpose: sweeping}, func() error {
			// The first secret file may have made a key meanwhile.
			if replaced = fs.record.Slot == old; replaced {
				fs.record.Slot = slot
				if fs.vault == nil {
					fs.openVault(secret)
				}
				fs.touch()
			}
			return nil
		})
		clear(secret[:])
		if err != nil {
			return err
		} else if replaced {
			return fs.Sync()
		}
	}
}

// currentKey returns the slot and the key that is in it, which is nil if there is none yet.
func (fs *FS) currentKey() (seal.Slot, *seal.Secret, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch {
	case fs.locked():
		return fs.record.Slot, nil, ns.ErrLocked
	case fs.vault == nil:
		return fs.record.Slot, nil, nil
	}
	return fs.record.Slot, fs.vault.Secret(), nil
}

// Unlock opens the sealed trees. It checks the passphrase even if they are open.
func (fs *FS) Unlock(passphrase string) error {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	fs.mu.Lock()
	slot := fs.record.Slot
	fs.mu.Unlock()
	if slot.State() < seal.Wrapped {
		return errNoPassphrase
	}
	secret, err := slot.Unwrap(passphrase)
	if err != nil {
		return err
	}
	fs.mu.Lock()
	if fs.vault == nil {
		fs.openVault(secret)
	}
	fs.mu.Unlock()
	clear(secret[:])
	fs.Reclaim()
	return nil
}

// Lock commits, and forgets the key and all that was decrypted with it. It locks even if the commit fails.
func (fs *FS) Lock() error {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	if err := fs.forgetKey(); err != nil {
		return err
	}
	return fs.Sync()
}

func (fs *FS) forgetKey() error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.record.Slot.State() < seal.Wrapped {
		return errNoPassphrase
	} else if fs.vault == nil {
		return nil
	}
	if fs.readOnly == nil {
		if err := fs.writeTrees(); err != nil {
			fs.fail(err)
		}
	}
	fs.live.forgetSealed()
	for _, w := range fs.snapshots {
		w.forgetSealed()
	}
	fs.forest.ForgetSealed()
	fs.vault.Forget()
	fs.vault, fs.scratch = nil, scratch{}
	return nil
}

func (w *view) forgetSealed() {
	for _, v := range w.volumes {
		if v.label.Secret() {
			v.tree = nil
			for _, n := range v.nodes {
				n.inode, n.loaded = inode{}, false
			}
		}
	}
}
