package files

// What the keyring needs to know of the store.

import "github.com/kyu-os/kyu/internal/settings"

// HasKeyring reports whether the store has ever held a private key, or may have. It works while the store is locked.
// To remove the keys does not change the answer, since snapshots and copies of the card still have them.
func (fs *FS) HasKeyring() bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	hash := hashOf(settings.KeyringLabel)
	if v := fs.live.volumes[hash]; v != nil && v.edited {
		return true
	}
	_, found, err := fs.live.table.Get(labelKey(hash))
	return found || err != nil
}

// SealedUses returns a number that rises whenever a secret file is used.
func (fs *FS) SealedUses() uint64 {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.sealedUses
}
