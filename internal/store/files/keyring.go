package files

// What the keyring needs to know of the store.

import (
	"sync"

	"github.com/kyu-os/kyu/internal/settings"
)

// HasKeyring reports whether the store has ever held a private key, or may have. It works while the store is locked.
// To remove the keys does not change the answer, since snapshots and copies of the card still have them.
func (fs *FS) HasKeyring() bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.hasKeyring()
}

func (fs *FS) hasKeyring() bool {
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

// Forgetters are functions that drop what has been kept in memory of secret files.
type Forgetters struct {
	mu   sync.Mutex
	list []func()
}

// Add adds one, which must neither block nor use the store.
func (f *Forgetters) Add(forget func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.list = append(f.list, forget)
}

// Call calls them all.
func (f *Forgetters) Call() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, forget := range f.list {
		forget()
	}
}
