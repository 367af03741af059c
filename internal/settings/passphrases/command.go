package passphrases

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

// A Command is one run of "passphrase", in the shell or in kyu.
type Command struct {
	Ctl    io.ReadWriter // CtlFile
	Status Status
	// Ask reads a line from the terminal without echo. If it is nil, Input has the passphrases, one to a line:
	// the owner's present one if the store is guarded, and then the new one.
	Ask    func(question string) (string, error)
	Input  io.Reader
	Output io.Writer
}

// List prints who has a passphrase.
func (c Command) List() {
	for _, user := range slices.Sorted(maps.Keys(c.Status.Stamps)) {
		if user == settings.Owner && c.Status.Recovery {
			user += " (and a recovery code)"
		}
		fmt.Fprintln(c.Output, user)
	}
}

// Set gives user a new passphrase.
func (c Command) Set(user string) error {
	if err := c.checkReady(user != settings.Owner); err != nil {
		return err
	}
	typed, err := c.readNew()
	if err != nil {
		return err
	}
	return c.tell("set " + user + " " + typed)
}

// Remove takes user's passphrase away. The owner's takes all others with it.
func (c Command) Remove(user string) error {
	return c.proveAndTell("remove "+user, user != settings.Owner)
}

// NewCode replaces the recovery code.
func (c Command) NewCode() error { return c.proveAndTell("recovery", true) }

// checkReady fails before a passphrase is asked for in vain.
func (c Command) checkReady(needsOwners bool) error {
	switch {
	case c.Status.Key == Locked:
		return ns.ErrLocked
	case c.Status.Key != Unlocked && needsOwners:
		return errors.New("the store has no passphrase; the owner must set one first")
	}
	return nil
}

func (c Command) proveAndTell(message string, needsOwners bool) error {
	if err := c.checkReady(needsOwners); err != nil {
		return err
	}
	if c.Status.Guarded {
		if err := c.prove(c.readProof()); err != nil {
			return err
		}
	}
	return c.tell(message)
}

func (c Command) readProof() (string, error) {
	if c.Ask != nil {
		return c.Ask("the owner's present passphrase, or the recovery code: ")
	}
	return passphrase.Read(c.Input)
}

// readNew returns the new passphrase, having given the proof if one is needed.
func (c Command) readNew() (string, error) {
	switch {
	case c.Ask == nil && c.Status.Guarded:
		proof, typed, err := passphrase.ReadOldAndNew(c.Input)
		return typed, c.prove(proof, err)
	case c.Ask == nil:
		return passphrase.ReadNew(c.Input)
	case c.Status.Guarded:
		if err := c.prove(c.readProof()); err != nil {
			return "", err
		}
	}
	return passphrase.AskNew(c.Ask)
}

// prove gives the store a proof, unless it could not be read.
func (c Command) prove(proof string, err error) error {
	if err == nil {
		if _, err = Tell(c.Ctl, "prove "+proof); errors.Is(err, ns.ErrPermission) {
			err = errors.New("wrong passphrase" + passphrase.Hint(proof))
		}
	}
	if err != nil && c.Ask == nil {
		return fmt.Errorf("the keyring has held keys, so the first line must be the owner's present passphrase or the recovery code: %w", err)
	}
	return err
}

func (c Command) tell(message string) error {
	code, err := Tell(c.Ctl, message)
	if code != "" {
		_, err = io.WriteString(c.Output, CodeNotice(code))
	}
	return err
}
