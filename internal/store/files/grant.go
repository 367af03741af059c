package files

// The users' passphrases and the recovery code. Each opens a grant of the store's key, which is kept in the table of labels.
// All grants are masked by a key in the commit record, which each change to them replaces.

import (
	"errors"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

const (
	// MaxPassphrases is how many users, the owner aside, may have a passphrase.
	MaxPassphrases = 64

	// grantTag, in the table of labels, is followed by a user or by recoveryHolder.
	grantTag       = 'U'
	recoveryHolder = "_recovery" // which no user can be called
)

var errTaken = ns.ErrExist.With("that passphrase cannot be used, since it would not tell whose it is; choose another")

// A grant is what the table has for one holder.
type grant struct {
	seal.Grant
	stamp uint64 // the commit in which its passphrase was set
}

// grants has the store's, by holder.
type grants map[string]grant

func grantKey(holder string) []byte { return append([]byte{grantTag}, holder...) }

// hasUsers reports whether there is more than the recovery code.
func (all grants) hasUsers() bool {
	_, hasCode := all[recoveryHolder]
	return len(all) > 1 || len(all) == 1 && !hasCode
}

// readGrants returns the grants of those who are users, and of the recovery code.
// Former says that the table has others too.
func (fs *FS) readGrants() (all grants, former bool, err error) {
	all = grants{}
	if fs.record.GrantMask == (seal.Secret{}) { // there never were any, or an old release has restored the store and left the mask behind
		return all, false, nil
	}
	err = fs.live.table.Scan([]byte{grantTag}, nil, func(key, value []byte) (bool, error) {
		holder := string(key[1:])
		plain := fs.record.GrantMask.Unmask(holder, value)
		if len(plain) != seal.GrantSize+8 || len(all) > MaxPassphrases {
			return false, malformed("a passphrase")
		}
		all[holder] = grant{seal.Grant(plain), le.Uint64(plain[seal.GrantSize:])}
		return true, nil
	})
	for holder := range all {
		if holder != recoveryHolder && errors.Is(fs.findUser(holder), ns.ErrNotExist) {
			delete(all, holder)
			former = true
		}
	}
	return all, former, err
}

// findUser looks for the user's file among the settings.
func (fs *FS) findUser(user string) error {
	e := entry{id: rootID, label: hashOf(settings.Label)}
	fs.live.volume(settings.Label) // which may be in no table yet
	for _, name := range []string{settings.UsersDir, user} {
		v, err := fs.live.volumeByHash(e.label)
		if err != nil {
			return err
		}
		defer v.dropIfIdle()
		if err := v.open(); err != nil {
			return err
		}
		value, found, err := v.tree.Get(e.id.nameKey(name))
		if err != nil {
			return err
		} else if !found {
			return ns.ErrNotExist.With("there is no user %s", user)
		}
		if e, err = decodeByName(value, v.hash); err != nil {
			return err
		}
	}
	return nil
}

// writeGrants replaces all the grants, and their mask. Call it within FS.change.
func (fs *FS) writeGrants(all grants) error {
	var old [][]byte
	err := fs.live.table.Scan([]byte{grantTag}, nil, func(key, _ []byte) (bool, error) {
		old = append(old, slices.Clone(key))
		return true, nil
	})
	if err != nil || len(old)+len(all) == 0 {
		return err
	}
	for _, key := range old {
		if err := fs.live.table.Delete(key); err != nil {
			return err
		}
	}
	mask := seal.NewSecret(slices.Concat(fs.record.GrantMask[:], fs.record.Slot[:]))
	for _, holder := range slices.Sorted(maps.Keys(all)) {
		g := all[holder]
		if err := fs.live.table.Put(grantKey(holder), mask.Mask(holder, le.AppendUint64(g.Grant[:], g.stamp))); err != nil {
			return err
		}
	}
	fs.record.GrantMask = *mask
	return nil
}

// dropFormerUsers ends the passphrases of users whose files have gone, in the commit that removes those.
// So a name that is given out again does not bring one back.
func (fs *FS) dropFormerUsers() {
	if all, former, err := fs.readGrants(); former && err == nil {
		if err := fs.writeGrants(all); err != nil {
			fs.turnReadOnly(err)
		}
	}
}

// Passphrases describes those of a store.
type Passphrases struct {
	// Stamps has a number for each user who has a passphrase, which changes when that does.
	Stamps    map[string]uint64
	Recovery  bool // there is a recovery code
	Unclaimed bool // a Claim would succeed
}

// Passphrases says who has one. It works while the store is locked. With an error it still knows of the owner's.
func (fs *FS) Passphrases() (Passphrases, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	all, _, err := fs.readGrants()
	p := Passphrases{Stamps: map[string]uint64{}, Unclaimed: fs.isUnclaimed()}
	if fs.record.Slot.State() >= seal.Wrapped {
		p.Stamps[settings.Owner] = ownerStamp(&fs.record.Slot)
	}
	for holder, g := range all {
		if holder == recoveryHolder {
			p.Recovery = true
		} else {
			p.Stamps[holder] = g.stamp
		}
	}
	return p, err
}

func ownerStamp(slot *seal.Slot) uint64 { return uint64(slot.Number()) + 1 }

// SetUserPassphrase gives a user other than the owner a passphrase or, for "", takes theirs away.
// The store must have a passphrase of the owner's, and be unlocked.
func (fs *FS) SetUserPassphrase(by Authority, user, typed string) error {
	if user == settings.Owner || user == recoveryHolder {
		return ns.ErrInvalid.With("%s cannot have a user's passphrase", user)
	} else if err := checkLength(typed); err != nil {
		return err
	}
	fs.keying.Lock()
	defer fs.keying.Unlock()
	if typed == "" {
		return fs.changeGrants(by, func(all grants) error {
			if _, has := all[user]; !has {
				return ns.ErrNotExist.With("%s has no passphrase", user)
			}
			delete(all, user)
			return nil
		})
	}
	slot, salt, err := fs.prepareGrant(by, user)
	if err != nil {
		return err
	}
	if secret, err := fs.unwrap(slot, typed); err == nil {
		clear(secret[:])
		return errTaken
	} else if !errors.Is(err, ns.ErrPermission) {
		return err
	}
	opener, err := fs.stretch(typed, salt)
	if err != nil {
		return err
	}
	return fs.changeGrants(by, func(all grants) error {
		delete(all, user)
		if err := fs.checkRoomFor(user, all); err != nil {
			return err
		} else if all.holderOf(opener) != "" {
			return errTaken
		}
		fs.record.GrantSalt = salt
		all[user] = fs.newGrant(opener, user)
		return nil
	})
}

// prepareGrant fails for what would make the stretching of a user's passphrase a waste, and returns what that needs.
func (fs *FS) prepareGrant(by Authority, user string) (slot seal.Slot, salt seal.Salt, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	all, err := fs.grantsToChange(by)
	if err != nil {
		return slot, salt, err
	}
	salt = fs.record.GrantSalt
	if !all.hasUsers() {
		secret := fs.vault.Secret()
		defer clear(secret[:])
		salt = secret.NewSalt()
	}
	delete(all, user)
	return fs.record.Slot, salt, fs.checkRoomFor(user, all)
}

func (fs *FS) checkRoomFor(user string, others grants) error {
	count := len(others)
	if _, hasCode := others[recoveryHolder]; hasCode {
		count--
	}
	if count >= MaxPassphrases {
		return ns.ErrNoSpace.With("at most %d users may have a passphrase", MaxPassphrases)
	}
	return fs.findUser(user)
}

// NewRecoveryCode returns a code that does all that the owner's passphrase does. It replaces any earlier one, and the store does not keep it.
func (fs *FS) NewRecoveryCode(by Authority) (code string, err error) {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	err = fs.changeGrants(by, func(all grants) error {
		secret := fs.vault.Secret()
		defer clear(secret[:])
		code = secret.NewRecoveryCode()
		opener, _ := seal.CodeOpener(code)
		all[recoveryHolder] = fs.newGrant(opener, recoveryHolder)
		return nil
	})
	if err != nil {
		return "", err
	}
	return code, nil
}

func (fs *FS) newGrant(o seal.Opener, holder string) grant {
	secret := fs.vault.Secret()
	defer clear(secret[:])
	return grant{secret.Grant(o, holder), fs.record.Generation + 1}
}

// grantsToChange returns the grants, or why they may not be changed now.
func (fs *FS) grantsToChange(by Authority) (grants, error) {
	switch {
	case fs.record.Slot.State() < seal.Wrapped:
		return nil, ns.ErrInvalid.With("the store has no passphrase; the owner must set one first")
	case fs.locked():
		return nil, ns.ErrLocked
	case fs.withheld&^fs.record.Features&feature.Passphrases != 0:
		return nil, ns.ErrUnsupported.With("%v", fs.use(feature.Passphrases))
	}
	if err := fs.checkAuthority(by); err != nil {
		return nil, err
	}
	all, _, err := fs.readGrants()
	return all, err
}

// changeGrants makes durable what edit does to the grants.
func (fs *FS) changeGrants(by Authority, edit func(grants) error) error {
	err := fs.change(claim{purpose: adjusting, settings: true}, func() error {
		all, err := fs.grantsToChange(by)
		if err != nil {
			return err
		}
		if err := edit(all); err != nil {
			return err
		}
		fs.record.Features |= feature.Passphrases
		return fs.writeGrants(all)
	})
	if err != nil {
		return err
	}
	return fs.syncPassphrase()
}

// renewed returns the grants for the key next, which replaces old.
func (fs *FS) renewed(all grants, old, next *seal.Secret) grants {
	for holder, g := range all {
		var ok bool
		if g.Grant, ok = g.Renew(old, next, holder); ok {
			all[holder] = g
		} else {
			delete(all, holder)
			fs.config.Logf("warning: the card had a passphrase for %q that this store never gave; it is dropped", holder)
		}
	}
	return all
}

// holderOf returns the holder whose grant o opens, or "".
func (all grants) holderOf(o seal.Opener) string {
	for holder, g := range all {
		if g.IsFor(o) {
			return holder
		}
	}
	return ""
}

// stretch returns the opener of a user's passphrase. The caller holds fs.keying, and not fs.mu.
func (fs *FS) stretch(typed string, salt seal.Salt) (seal.Opener, error) {
	if err := fs.ensureMemory(seal.NewSlotMemory); err != nil {
		return seal.Opener{}, err
	}
	return seal.PassphraseOpener(passphrase.Normalize(typed), salt), nil
}
