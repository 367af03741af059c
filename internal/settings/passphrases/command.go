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

// A Request is what the command line asks for: one of the three, or else a new passphrase for User.
type Request struct {
	User                  string
	List, Remove, NewCode bool
}

// Run carries r out. It fails early where it can, so that no passphrase is asked for in vain.
func (c Command) Run(r Request) error {
	switch {
	case r.List:
		c.list()
		return nil
	case c.Status.Key == Locked:
		return ns.ErrLocked
	case c.Status.Key != Unlocked && (r.User != settings.Owner || r.NewCode):
		return errors.New("the store has no passphrase; the owner must set one first")
	case r.NewCode:
		return c.proveAndTell("recovery")
	case r.Remove:
		return c.proveAndTell("remove " + r.User)
	}
	typed, err := c.readNew()
	if err != nil {
		return err
	}
	return c.tell("set " + r.User + " " + typed)
}

func (c Command) list() {
	for _, user := range slices.Sorted(maps.Keys(c.Status.Stamps)) {
		if user == settings.Owner && c.Status.Recovery {
			user += " (and a recovery code)"
		}
		fmt.Fprintln(c.Output, user)
	}
}

func (c Command) proveAndTell(message string) error {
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
