package files

import (
	"slices"

	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// MaxPassphrase is the most bytes in a passphrase.
const MaxPassphrase = 1024

// ExposedKeyWarning is what the owner is told of a key that got its passphrase too late.
const ExposedKeyWarning = "the key has been on the disk in the clear, so an earlier copy of the disk opens later secrets too"

var errNoPassphrase = ns.ErrInvalid.With("the store has no passphrase")

func (fs *FS) locked() bool { return fs.vault == nil && fs.record.Slot.State() != seal.Empty }

func (fs *FS) openVault(secret *seal.Secret) {
	fs.vault = seal.NewVault(secret, le.AppendUint64(le.AppendUint64(nil, fs.record.Generation), uint64(fs.config.Now().UnixNano())))
	clear(secret[:])
}

// newSecret makes the store's key. That waits for the first secret or passphrase,
// so that a store which is given its passphrase first never has the key on it in the clear.
// The passphrase and the old key, if there is one, make up a little for poor random numbers.
func (fs *FS) newSecret(passphrase string, old *seal.Secret) (secret *seal.Secret, flaws seal.Flaws) {
	if fs.config.WeakEntropy {
		flaws = seal.Weak
		fs.config.Logf("warning: making the store's key without a good source of random numbers; do not trust it with real secrets")
	}
	extra := append(le.AppendUint64(nil, uint64(fs.config.Now().UnixNano())), passphrase...)
	if old != nil {
		extra = append(extra, old[:]...)
	}
	defer clear(extra)
	return seal.NewSecret(extra), flaws
}

// makeKey gives a store that has no key one in a Clear slot.
func (fs *FS) makeKey() {
	secret, flaws := fs.newSecret("", nil)
	fs.record.Slot = seal.NewSlot(secret, "", flaws)
	fs.openVault(secret)
	fs.config.Logf("the store has no passphrase: whoever holds the disk can read its secret files")
}

// SetPassphrase wraps the store's key in a new passphrase or, for "", in none. The store must be unlocked.
// A key that has lain in the clear is replaced if nothing is sealed with it.
// One commit replaces the slot, and every older record is then overwritten.
func (fs *FS) SetPassphrase(passphrase string) error {
	if len(passphrase) > MaxPassphrase {
		return ns.ErrInvalid.With("a passphrase may have %d bytes, and this has %d", MaxPassphrase, len(passphrase))
	}
	fs.keying.Lock()
	defer fs.keying.Unlock()
	if err := fs.Sync(); err != nil { // takes labels that have been emptied out of the table
		return err
	}
	done, err := fs.replaceSlot(passphrase, passphrase != "")
	if !done && err == nil {
		_, err = fs.replaceSlot(passphrase, false)
	}
	if err != nil {
		return err
	}
	return fs.Sync()
}

// replaceSlot does nothing, and reports so, if a secret file is made while it stretches the passphrase for a new key.
func (fs *FS) replaceSlot(passphrase string, mayRenew bool) (done bool, err error) {
	old, secret, disposable, err := fs.currentKey()
	if err != nil || secret == nil && !mayRenew {
		return true, err
	}
	flaws, renew := old.Flaws(), disposable && mayRenew
	if renew {
		secret, flaws = fs.newSecret(passphrase, secret)
	}
	defer clear(secret[:])
	slot := seal.NewSlot(secret, passphrase, flaws) // slow, so without the lock
	err = fs.change(claim{purpose: sweeping}, func() error {
		if renew {
			if fs.keyInUse() {
				return nil
			}
			fs.closeVault()
			fs.openVault(secret)
		} else if passphrase != "" && flaws&seal.Exposed != 0 {
			fs.config.Logf("warning: %s", ExposedKeyWarning)
		}
		fs.record.Slot, done = slot, true
		fs.touch()
		return nil
	})
	return done, err
}

// currentKey returns the slot and the key that is in it, which is nil if there is none yet.
// Disposable says that there is none, or that it is both exposed and unused.
func (fs *FS) currentKey() (slot seal.Slot, secret *seal.Secret, disposable bool, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	switch slot = fs.record.Slot; {
	case fs.locked():
		return slot, nil, false, ns.ErrLocked
	case fs.vault == nil:
		return slot, nil, true, nil
	}
	return slot, fs.vault.Secret(), slot.Flaws()&seal.Exposed != 0 && !fs.keyInUse(), nil
}

// keyInUse reports whether there is a key, and a tree in any view is or may be sealed with it.
func (fs *FS) keyInUse() bool {
	if fs.vault == nil {
		return false
	}
	sealed := func(w *view) bool {
		found := false
		return w.eachLabel(func(l label.Label) bool { found = l.Secret(); return !found }) != nil || found
	}
	snapshots, err := fs.space.Snapshots()
	return err != nil || sealed(fs.live) ||
		slices.ContainsFunc(fs.edited, func(v *volume) bool { return v.label.Secret() }) ||
		slices.ContainsFunc(snapshots, func(s space.Snapshot) bool { return sealed(fs.newView(s.Table, &s)) })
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
	fs.closeVault()
	return nil
}

// closeVault forgets the key, if there is one, and all that was decrypted with it.
func (fs *FS) closeVault() {
	fs.live.forgetSealed()
	for _, w := range fs.snapshots {
		w.forgetSealed()
	}
	fs.forest.ForgetSealed()
	if fs.vault != nil {
		fs.vault.Forget()
	}
	fs.vault, fs.scratch = nil, scratch{}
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
