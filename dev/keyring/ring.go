package keyring

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/ns"
)

// Limits on one user's keys.
const (
	maxKeys = 256
	maxName = 64 // bytes
)

// A ring is one user's keys. The root of the keyring's label has a directory for each user, with these in it:
//
//	keys/NAME     the key, as ssh, age or an authenticator would read it
//	marked/NAME   an empty file, if each use of that key needs approval
//	log, oldlog   see log.go
type ring struct {
	folder    string
	keys      atomic.Pointer[[]*key] // by index; nil until they are loaded, and replaced whole
	dropped   atomic.Bool            // by a lock
	changing  wait.Turn              // is held to load or change keys, and guards lastIndex
	lastIndex int
	computing wait.Turn
	log       *useLog
}

func newRing(folder string, log *useLog) *ring {
	return &ring{folder: folder, changing: wait.NewTurn(), lastIndex: firstKeyIndex, computing: wait.NewTurn(), log: log}
}

func (r *ring) keyFile(name string) string  { return r.folder + "/keys/" + name }
func (r *ring) markFile(name string) string { return r.folder + "/marked/" + name }

func (r *ring) list() []*key { return *r.keys.Load() }

func (r *ring) find(name string) *key {
	keys := r.list()
	if i := slices.IndexFunc(keys, func(k *key) bool { return k.name == name }); i >= 0 {
		return keys[i]
	}
	return nil
}

// adopt gives k its place in the ring, but does not list it.
func (r *ring) adopt(k *key, name string) {
	r.lastIndex++
	k.ring, k.name, k.index = r, name, r.lastIndex
}

// ringOf returns a user's ring, which it loads if need be. That fails while the store is locked.
func (c caller) ringOf(user string) (*ring, error) {
	d := c.d
	if d.config.Store == nil {
		return nil, ns.ErrNoDevice.With("this machine has no store to keep keys in")
	}
	r := d.ringIn(d.config.Store.StoredName(user)) // which a newcomer does not share with a removed user of that name
	if r.keys.Load() != nil {
		return r, nil
	}
	return r, c.change(r, func() error {
		if r.keys.Load() != nil {
			return nil
		}
		return c.load(r)
	})
}

// ringIn returns the ring that is kept in a folder, loaded or not.
func (d *Device) ringIn(folder string) *ring {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.rings[folder] == nil {
		d.rings[folder] = newRing(folder, &useLog{tree: d.tree, present: folder + "/log", old: folder + "/oldlog"})
	}
	return d.rings[folder]
}

func (c caller) change(r *ring, do func() error) error {
	if err := r.changing.Take(c.ctx); err != nil {
		return err
	}
	defer r.changing.Give()
	return do()
}

// load lists a key that is damaged as such, so that it can be removed and the others still work.
func (c caller) load(r *ring) error {
	names, err1 := c.d.tree.Names(r.keyFile(""))
	marked, err2 := c.d.tree.Names(r.markFile(""))
	if err1 != nil {
		return err1
	}
	keys, text := []*key{}, make([]byte, maxKeyFile)
	defer clear(text)
	for _, name := range names {
		var k *key
		n, err := c.d.tree.Read(r.keyFile(name), text, 0)
		if err == nil {
			err = c.d.compute(c.ctx, r, func() (err error) {
				k, _, err = parse(string(text[:n]))
				return err
			})
		}
		if errors.Is(err, ns.ErrLocked) || errors.Is(err, ns.ErrInterrupted) {
			return err
		} else if err != nil {
			k = &key{kind: "damaged", about: err.Error()}
		}
		r.adopt(k, name)
		k.needsApproval.Store(err2 != nil || slices.Contains(marked, name))
		keys = append(keys, k)
	}
	r.keys.Store(&keys)
	return nil
}

// keys returns those that c may use: only the one called only, unless that is "".
func (c caller) keys(only string) (keys []*key, _ error) {
	if !c.isUser() {
		return nil, nil
	}
	r, err := c.ringOf(c.User())
	if err != nil {
		return nil, err
	}
	for _, k := range r.list() {
		if (only == "" || k.name == only) && (c.holdsAll || c.MayUseKey(k.name)) {
			keys = append(keys, k)
		}
	}
	return keys, nil
}

// key returns one that c may use. It does not tell a confined task which others there are.
func (c caller) key(name string) (*key, error) {
	keys, err := c.keys(name)
	switch {
	case err != nil:
		return nil, err
	case !c.MayUseKey(name):
		return nil, errConfined
	case len(keys) == 0 || name == "":
		return nil, ns.ErrNotExist.With("you have no key called %.64q", name)
	}
	return keys[0], nil
}

// checkName keeps a name to one word in the log and the shell.
func checkName(name string) error {
	isPunctuation := func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) }
	isForeign := func(r rune) bool { return isPunctuation(r) && !strings.ContainsRune("-_.@+:", r) }
	switch {
	case name == "" || len(name) > maxName || strings.ContainsFunc(name, isForeign) || strings.IndexFunc(name, isPunctuation) == 0:
		return ns.ErrInvalid.With("a key's name starts with a letter or a digit, may also have - _ . @ + and :, and is at most %d bytes", maxName)
	case slices.Contains(ownFiles, name):
		return ns.ErrInvalid.With("%s is one of the keyring's own files; choose another name", name)
	}
	return nil
}

// checkSafe says why a key would not be safe on this machine, or returns nil.
func (d *Device) checkSafe() error {
	if d.config.WeakEntropy {
		return ns.ErrNotPermitted.With("this machine has no good source of entropy, so its keys and their sealing could be guessed")
	} else if hasPassphrase, _ := d.config.Store.Sealing(); !hasPassphrase {
		return ns.ErrNotPermitted.With("the store has no passphrase, so whoever can read the card could read the key; the owner sets one with \"passphrase\"")
	}
	return nil
}

// add stores the key whose text source returns, and is done when that is durable.
func (c caller) add(name, verb string, source func() (string, error)) error {
	if err := checkName(name); err != nil {
		return err
	}
	r, err := c.ringOf(c.User())
	if err == nil {
		err = c.d.checkSafe()
	}
	if err != nil {
		return err
	}
	return c.change(r, func() error {
		if r.find(name) != nil {
			return ns.ErrExist.With("you already have a key called %s", name)
		} else if len(r.list()) >= maxKeys {
			return ns.ErrNoSpace.With("a user may have %d keys", maxKeys)
		}
		var k *key
		var text string
		err := c.d.compute(c.ctx, r, func() (err error) {
			if text, err = source(); err == nil {
				k, text, err = parse(text)
			}
			return err
		})
		if err != nil {
			return err
		}
		for _, other := range r.list() { // two names for one key would make a mark on either of no use
			if k.sharesSecretWith(other) {
				return ns.ErrExist.With("you already have that key, as %s", other.name)
			}
		}
		return c.d.config.WhileNoUpdate(func() error { return c.keep(r, k, name, verb, text) })
	})
}

// keep logs first. That starts the guard on passphrases, so the check which follows cannot be outrun.
func (c caller) keep(r *ring, k *key, name, verb, text string) error {
	if err := c.record(r, name, verb, " "+k.about); err != nil {
		return err
	}
	if err := errors.Join(c.d.checkSafe(), c.d.tree.Remove(r.markFile(name))); err != nil {
		return err
	}
	if err := c.d.tree.Write(r.keyFile(name), text); err != nil {
		return err
	}
	r.adopt(k, name)
	r.keys.Store(new(append(slices.Clone(r.list()), k)))
	return c.d.config.Store.Sync()
}

func (c caller) remove(name string) error {
	k, err := c.key(name)
	if err != nil {
		return err
	}
	r := k.ring
	return c.change(r, func() error {
		if r.find(name) != k {
			return ns.ErrNotExist
		}
		if err := c.d.tree.Remove(r.keyFile(name)); err != nil {
			return err
		}
		r.keys.Store(new(slices.DeleteFunc(slices.Clone(r.list()), func(other *key) bool { return other == k })))
		return errors.Join(c.d.tree.Remove(r.markFile(name)), c.record(r, name, "removed", " "+k.about), c.d.config.Store.Sync())
	})
}

// mark says whether each use of a user's key needs approval.
func (c caller) mark(user, name string, needed bool) error {
	r, err := c.ringOf(user)
	if err != nil {
		return err
	}
	return c.change(r, func() (err error) {
		k, verb := r.find(name), "marked"
		switch {
		case k == nil:
			return ns.ErrNotExist.With("you have no key called %.64q", name)
		case needed:
			err = c.d.tree.Write(r.markFile(name), "")
		default:
			verb, err = "unmarked", c.d.tree.Remove(r.markFile(name))
		}
		if err != nil {
			return err
		}
		k.needsApproval.Store(needed)
		return errors.Join(r.log.write(c.d.logLine(name+" "+verb+" "+c.loginAs(user))), c.d.config.Store.Sync())
	})
}
