package main

// "image flash -owner" on a store that exists: the way back in for an owner who has lost their SSH key.

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

// keysToAdd returns the keys that -owner names, if the user proves to be the owner of store. Secret is what -passphrase-file has, or "".
func (c contents) keysToAdd(std stdio, store *files.FS, secret string) ([]authkeys.Line, error) {
	keys, err := readOwnerKeys(c.ownerKeyFile)
	if err != nil {
		return nil, err
	}
	switch isOpen := store.Status().Key < seal.Wrapped; {
	case isOpen && secret != "":
		return nil, errors.New("the store has no passphrase, and -passphrase-file does not give it one: leave that out, and set one on the machine")
	case isOpen:
		return keys, nil
	case secret == "" && !std.isTerminal():
		return nil, errors.New("to add a key to the store takes the owner's passphrase or recovery code: give -passphrase-file")
	case secret == "":
		if secret, err = askSecret("the owner's passphrase, or the recovery code: "); err != nil {
			return nil, err
		}
	}
	if err := store.Prove(secret); err != nil {
		return nil, fmt.Errorf("%w: to add a key takes the owner's, or the recovery code%s", err, passphrase.Hint(secret))
	}
	return keys, nil
}

// addOwnerKeys gives the owner of the store on d those of keys that they lack, in one commit.
func addOwnerKeys(std stdio, d hw.Disk, keys []authkeys.Line) error {
	if keys == nil {
		return nil
	}
	err := withStore(d, files.Config{}, func(store *files.FS) error {
		old, _ := readSetting(store, settings.Label, settings.UsersDir, settings.Owner)
		lines, _ := authkeys.Read(bytes.NewReader(old)) // what cannot be read lets no one in, and is replaced
		return putOwnerKeys(store, authkeys.Add(lines, keys))
	})
	if err != nil {
		return fmt.Errorf("cannot add the owner's key: %w", err)
	}
	fmt.Fprintln(std.out, `the owner's key is added; log in, and take any lost one away with "user remove owner FINGERPRINT"`)
	return nil
}

func putOwnerKeys(store *files.FS, keys []authkeys.Line) error {
	text, err := authkeys.Format(keys)
	if err != nil {
		return err
	}
	return putSetting(store, settings.Label, []byte(text), settings.UsersDir, settings.Owner)
}
