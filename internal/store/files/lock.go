package files

import (
	"errors"

	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

var errNoPassphrase = ns.ErrInvalid.With("the store has no passphrase")

func (fs *FS) locked() bool { return fs.vault == nil && fs.record.Slot.State() != seal.Empty }

// Unlock opens the sealed trees. It checks the passphrase even if they are open.
// Any equivalent Unicode spelling of it will do.
func (fs *FS) Unlock(typed string) (err error) {
	for _, form := range passphrase.Forms(typed) {
		if err = fs.takeKey(form); !errors.Is(err, ns.ErrPermission) {
			break
		}
	}
	if err == nil {
		fs.Reclaim()
	}
	return err
}

func (fs *FS) takeKey(form string) error {
	fs.keying.Lock()
	defer fs.keying.Unlock()
	fs.mu.Lock()
	slot := fs.record.Slot
	fs.mu.Unlock()
	if slot.State() < seal.Wrapped {
		return errNoPassphrase
	}
	need, err := slot.Memory()
	if err == nil {
		err = fs.ensureMemory(need)
	}
	if err != nil {
		return err
	}
	secret, err := slot.Unwrap(form)
	if err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.vault == nil {
		fs.openVault(secret)
	} else {
		clear(secret[:])
	}
	return nil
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
	fs.live.forgetSealed()
	for _, w := range fs.snapshots {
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
