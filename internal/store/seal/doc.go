// Package seal encrypts and authenticates the blocks of secret labels, and wraps the store's key in a slot.
//
// Read key.go first, for how a block is sealed. Then vault.go holds the store's keys in memory, slot.go holds
// the newest on the disk, grant.go seals it for further passphrases, and argon2.go stretches a passphrase.
package seal
