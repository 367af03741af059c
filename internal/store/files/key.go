package files

import (
	"cmp"
	"errors"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

// MaxPassphrase is the most bytes in a passphrase.
const MaxPassphrase = passphrase.MaxSize

// ExposedKeyWarning is what the owner is told when the passphrase came late.
const ExposedKeyWarning = "an earlier key has been on the disk in the clear: a copy made then opens what was written before the passphrase"

func retiredKey(number seal.Number) []byte {
	return be.AppendUint16([]byte{retiredTag}, uint16(number))
}

// openVault keeps secret, which is the key in the slot.
func (fs *FS) openVault(secret *seal.Secret) {
	mount := le.AppendUint64(le.AppendUint64(nil, fs.record.Generation), uint64(fs.config.Now().UnixNano()))
	fs.vault = seal.NewVault(secret, fs.record.Slot.Number(), mount)
}

// recallKeys gives the vault the keys that passphrases have retired.
func (fs *FS) recallKeys() error {
	for number, lacks := fs.vault.Lacks(); lacks; number, lacks = fs.vault.Lacks() {
		retired, _, err := fs.live.table.Get(retiredKey(number))
		if err != nil {
			return err
		} else if !fs.vault.Recall(retired) {
			return malformed("an earlier key")
		}
	}
	return nil
}

// newSecret makes a key for the store. That waits for the first secret or passphrase,
// so that a store which is given its passphrase first never has a key on it in the clear.
// The passphrase and the old key, if there is one, make up a little for poor random numbers.
func (fs *FS) newSecret(passphrase string, old *seal.Secret) (secret *seal.Secret, flaws seal.Flaws) {
	if fs.config.WeakEntropy {
		flaws = seal.Weak
		fs.config.Logf("warning: making the store's key without a good source of random numbers; do not trust it with real secrets")
	}
	extra := le.AppendUint64(make([]byte, 0, 8+len(passphrase)+len(seal.Secret{})), uint64(fs.config.Now().UnixNano()))
	extra = append(extra, passphrase...)
	if old != nil {
		extra = append(extra, old[:]...)
	}
	defer clear(extra)
	return seal.NewSecret(extra), flaws
}

// makeKey gives a store that has no key one in a Clear slot.
func (fs *FS) makeKey() {
	secret, flaws := fs.newSecret("", nil)
	fs.record.Slot = seal.NewSlot(secret, 0, "", flaws)
	fs.openVault(secret)
	fs.config.Logf("the store has no passphrase: whoever holds the disk can read its secret files")
}

// An Authority is the ground on which a passphrase is changed.
type Authority int

// The authorities.
const (
	ByLogin Authority = iota // enough until the store has a keyring
	ByProof                  // Prove has just succeeded
	ByClaim                  // none, which will do only while the store is unclaimed
)

// ErrGuarded refuses a login that has not proved itself. Whoever can set a passphrase can get the keyring's keys out of a backup.
var ErrGuarded = ns.ErrNotPermitted.With("the keyring has held keys, so this takes the owner's passphrase or recovery code")

// IsGuarded reports whether it takes ByProof to change a passphrase.
func (fs *FS) IsGuarded() bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.checkAuthority(ByLogin) != nil
}

func (fs *FS) checkAuthority(by Authority) error {
	switch {
	case by == ByClaim && !fs.isUnclaimed():
		return ns.ErrExist.With("this machine has been set up already")
	case by == ByLogin && fs.record.Slot.State() >= seal.Wrapped && fs.hasKeyring():
		return ErrGuarded
	}
	return nil
}

// isUnclaimed reports whether the store has no owner, and has never had a passphrase or a secret.
func (fs *FS) isUnclaimed() bool {
	return fs.record.Slot.State() == seal.Empty && errors.Is(fs.findUser(settings.Owner), ns.ErrNotExist)
}

func checkLength(typed string) error {
	if len(typed) > MaxPassphrase {
		return ns.ErrInvalid.With("a passphrase may have %d bytes, and this has %d", MaxPassphrase, len(typed))
	}
	return nil
}

// SetPassphrase is SetOwnerPassphrase for a login.
func (fs *FS) SetPassphrase(typed string) error { return fs.SetOwnerPassphrase(ByLogin, typed) }

// SetOwnerPassphrase gives the store a new key, wrapped in the normal form of a passphrase. So no earlier key or passphrase
// of the owner's opens what is written afterwards. The users' passphrases and the recovery code go on working.
// For "" it does away with them all, and leaves the key in the clear. The store must be unlocked.
// One commit replaces the slot, and every older record is then overwritten.
func (fs *FS) SetOwnerPassphrase(by Authority, typed string) error {
	if err := checkLength(typed); err != nil {
		return err
	}
	fs.keying.Lock()
	defer fs.keying.Unlock()
	if typed == "" {
		return fs.removePassphrases(by)
	}
	for done := false; !done; {
		var err error
		if done, err = fs.replaceKey(by, passphrase.Normalize(typed)); err != nil {
			return err
		}
	}
	return fs.syncPassphrase()
}

func (fs *FS) syncPassphrase() error {
	if err := fs.Sync(); err != nil {
		return ns.ErrIO.With("%v; the change may have reached the disk, so keep the new passphrase as well as any old one", err)
	}
	return nil
}

func (fs *FS) removePassphrases(by Authority) error {
	return fs.changeDurably(claim{purpose: sweeping}, func() error {
		old := fs.record.Slot
		if fs.locked() {
			return ns.ErrLocked
		} else if err := fs.checkAuthority(by); err != nil || old.State() != seal.Wrapped {
			return err
		} else if err := fs.writeGrants(nil); err != nil {
			return err
		}
		secret := fs.vault.Secret()
		defer clear(secret[:])
		fs.record.Slot = seal.NewSlot(secret, old.Number(), "", old.Flaws())
		fs.markUnsaved()
		return nil
	})
}

// replaceKey does nothing, and reports so, if the store gets its first key while the passphrase is stretched.
func (fs *FS) replaceKey(by Authority, passphrase string) (done bool, err error) {
	old, oldSecret, err := fs.currentKey(by)
	if err != nil {
		return false, err
	}
	var number seal.Number
	if oldSecret != nil {
		defer clear(oldSecret[:])
		if old.Number() == seal.MaxNumber {
			return false, ns.ErrNoSpace.With("the store has used up its key numbers")
		}
		number = old.Number() + 1
	}
	if err := fs.checkNoUserHas(passphrase); err != nil {
		return false, err
	}
	if err := fs.ensureMemory(seal.NewSlotMemory); err != nil {
		return false, err
	}
	secret, flaws := fs.newSecret(passphrase, oldSecret)
	slot := seal.NewSlot(secret, number, passphrase, flaws|old.Flaws()) // slow, so without the lock
	err = fs.change(claim{purpose: sweeping}, func() error {
		if err := fs.checkAuthority(by); err != nil || fs.record.Slot != old {
			return err
		}
		all, _, err := fs.readGrants()
		if err != nil {
			return err
		}
		fs.record.Slot, done = slot, true
		fs.markUnsaved()
		if fs.vault == nil {
			fs.openVault(secret)
			return nil
		}
		if old.State() == seal.Clear {
			fs.config.Logf("warning: %s", ExposedKeyWarning)
		}
		err = cmp.Or(fs.live.table.Put(retiredKey(old.Number()), fs.vault.Replace(secret)), fs.writeGrants(fs.renewed(all, oldSecret, secret)))
		if err != nil {
			fs.turnReadOnly(err) // the new slot must not be committed without the old key
		}
		return err
	})
	return done, err
}

// checkNoUserHas keeps the owner from taking a user's passphrase, which would then log that user in as the owner.
func (fs *FS) checkNoUserHas(passphrase string) error {
	fs.mu.Lock()
	salt := fs.record.GrantSalt
	all, _, err := fs.readGrants()
	fs.mu.Unlock()
	if err != nil || !all.hasUsers() {
		return err
	}
	opener, err := fs.stretch(passphrase, salt)
	if err == nil && all.holderOf(opener) != "" {
		err = errTaken
	}
	return err
}

// currentKey returns the slot and a copy of the key that is in it, which is nil if there is none yet.
func (fs *FS) currentKey(by Authority) (slot seal.Slot, secret *seal.Secret, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if by != ByClaim && fs.locked() {
		return slot, nil, ns.ErrLocked
	} else if err := cmp.Or(fs.checkAuthority(by), fs.checkWritable()); err != nil {
		return slot, nil, err
	} else if fs.vault != nil {
		secret = fs.vault.Secret()
	}
	return fs.record.Slot, secret, nil
}
