package store

// What the keyring needs of the store: files that no task can reach, and news of locks.

import (
	"context"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/seal"
)

// OnLock has forget called whenever the store has been locked, or a user's keys deleted, to drop what has been kept
// in memory of secret files. It must neither block nor use the store.
func (d *Device) OnLock(forget func()) { d.fs.Forgetters.Add(forget) }

// Lock has the store forget its key.
func (d *Device) Lock() error { return d.fs.Lock() }

// Sealing reports whether the store has a passphrase, and whether it is locked.
func (d *Device) Sealing() (hasPassphrase, locked bool) {
	status := d.fs.Status()
	return status.Key >= seal.Wrapped, status.Locked
}

// SealedUses returns a number that rises whenever a secret file is used.
func (d *Device) SealedUses() uint64 { return d.fs.SealedUses() }

// forgetKeys deletes the keys of a user who has been removed, and their log.
func (d *Device) forgetKeys(_ context.Context, user string) error {
	if !d.fs.HasKeyring() {
		return nil
	}
	defer d.fs.Forgetters.Call()
	return d.Tree(settings.KeyringLabel).Remove(user)
}
