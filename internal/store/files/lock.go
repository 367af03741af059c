package files

import (
	"cmp"
	"errors"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

var errNoPassphrase = ns.ErrInvalid.With("the store has no passphrase")

func (fs *FS) locked() bool { return fs.vault == nil && fs.record.Slot.State() != seal.Empty }

// A Holder is the one whose passphrase was given.
type Holder struct {
	User     string
	Stamp    uint64 // of their passphrase, as in Passphrases
	Recovery bool   // it was the owner's recovery code
}

// Unlock opens the sealed trees, given anyone's passphrase or the recovery code. It checks that even if they are open.
// Any equivalent Unicode spelling will do.
func (fs *FS) Unlock(typed string) error {
	_, err := fs.UnlockAs("", typed)
	return err
}

// UnlockAs is Unlock, but takes only what is user's, unless that is "", and says whose it was.
func (fs *FS) UnlockAs(user, typed string) (Holder, error) {
	holder, err := fs.takeKey(user, typed)
	if err == nil {
		fs.Reclaim()
	}
	return holder, err
}

func (fs *FS) takeKey(user, typed string) (Holder, error) {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	holder, secret, err := fs.findKey(user, typed)
	if err != nil {
		return Holder{}, err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.vault == nil {
		fs.openVault(secret)
	} else {
		clear(secret[:])
	}
	return holder, nil
}

// Prove fails unless typed is the owner's passphrase or the recovery code. It leaves a locked store locked.
func (fs *FS) Prove(typed string) error {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	_, secret, err := fs.findKey(settings.Owner, typed)
	if err == nil {
		clear(secret[:])
	}
	return err
}

// findKey returns the key that typed opens for user or, if that is "", for anyone. The caller holds fs.keying.
// The owner's passphrase costs one stretching, and any other two. It works even if the grants are damaged.
func (fs *FS) findKey(user, typed string) (Holder, *seal.Secret, error) {
	fs.mu.Lock()
	slot, salt := fs.record.Slot, fs.record.GrantSalt
	all, _, unreadable := fs.readGrants()
	fs.mu.Unlock()
	if slot.State() < seal.Wrapped {
		return Holder{}, nil, errNoPassphrase
	}
	if user == "" || user == settings.Owner {
		owner := Holder{User: settings.Owner, Stamp: ownerStamp(&slot)}
		if opener, isCode := seal.CodeOpener(passphrase.Normalize(typed)); isCode {
			g := all[recoveryHolder]
			if secret := g.Open(opener, recoveryHolder); secret != nil {
				owner.Recovery = true
				return owner, secret, nil
			}
		}
		if secret, err := fs.unwrap(slot, typed); !errors.Is(err, ns.ErrPermission) {
			return owner, secret, err
		}
	}
	if _, has := all[user]; has || user == "" && all.hasUsers() {
		opener, err := fs.stretch(typed, salt)
		if err != nil {
			return Holder{}, nil, err
		}
		name := cmp.Or(user, all.holderOf(opener))
		g := all[name]
		if secret := g.Open(opener, name); secret != nil {
			return Holder{User: name, Stamp: g.stamp}, secret, nil
		}
	}
	return Holder{}, nil, cmp.Or(unreadable, ns.ErrPermission.With("wrong passphrase"))
}

// unwrap tries the owner's slot with each spelling of typed. The caller holds fs.keying, and not fs.mu.
func (fs *FS) unwrap(slot seal.Slot, typed string) (secret *seal.Secret, err error) {
	need, err := slot.Memory()
	if err != nil {
		return nil, err
	}
	for _, form := range passphrase.Forms(typed) {
		if err := fs.ensureMemory(need); err != nil {
			return nil, err
		}
		if secret, err = slot.Unwrap(form); err == nil {
			break
		}
	}
	return secret, err
}

// Lock commits, and forgets the key and all that was decrypted with it. It locks even if the commit fails.
func (fs *FS) Lock() error {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	if err := fs.forgetKey(); err != nil {
		return err
	}
	fs.Forgetters.Call()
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
			fs.turnReadOnly(err)
		}
	}
	fs.lockedAt = fs.record.NextNode
	for _, w := range fs.views() {
		w.forgetSealed()
	}
	fs.forest.ForgetSealed()
	fs.blocks.WipeOpened()
	fs.vault.Forget()
	fs.vault, fs.scratch = nil, scratch{}
	return nil
}

func (w *view) forgetSealed() {
	for _, v := range w.volumes {
		if v.label.Secret() && v.tree != nil {
			v.tree.Discard() // it has dirty pages only if the store can no longer be written
			v.tree = nil
			for _, n := range v.nodes {
				n.inode, n.loaded = inode{}, false
			}
		}
	}
}
