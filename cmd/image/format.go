package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"time"

	"golang.org/x/term"

	"github.com/kyu-os/kyu/cmd/internal/sshkey"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/certificate"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

// A newStore is what a store is given at its birth.
type newStore struct {
	ownerKeys  []authkeys.Line
	passphrase string
	unclaimed  bool
	code       string // the recovery code, once format has made one
}

// planStore reads the files that the flags name, and asks for the passphrase if they say nothing of it.
func (c contents) planStore(std stdio) (s *newStore, err error) {
	s = &newStore{unclaimed: c.unclaimed}
	if s.ownerKeys, err = readOwnerKeys(c.ownerKeyFile); err != nil {
		return nil, err
	}
	const choices = "give -passphrase-file, or -no-passphrase for a store whose every file can be read off the card, or -unclaimed to choose one in a browser"
	switch {
	case c.passphraseFile != "":
		s.passphrase, err = readPassphrase(c.passphraseFile, passphrase.ReadNew)
	case c.noPassphrase, c.unclaimed:
	case !std.isTerminal():
		err = usageError("a new store needs a passphrase, and there is no terminal to ask at: " + choices)
	default:
		if s.passphrase, err = passphrase.AskNew(askSecret); err != nil {
			err = fmt.Errorf("%w; try again, or %s", err, choices)
		}
	}
	return s, err
}

// format makes a new store of part, whatever it holds.
func (s *newStore) format(part hw.Disk) error {
	if err := commit.Format(part, time.Now()); err != nil {
		return err
	}
	store, err := files.Open(part, files.Config{})
	if err != nil {
		return err
	}
	return errors.Join(s.fill(store), store.Close())
}

func (s *newStore) fill(store *files.FS) (err error) {
	if err := cmp.Or(store.StartAccounts(context.Background()), putSetting(store, settings.Label, []byte(schedule.Default), settings.DumpFile)); err != nil {
		return err
	}
	if s.unclaimed { // the image may be copied for many people, so each machine makes its own host key and certificate
		return nil
	}
	if s.passphrase != "" {
		if err := store.SetPassphrase(s.passphrase); err != nil {
			return err
		}
		if s.code, err = store.NewRecoveryCode(files.ByProof); err != nil {
			return err
		}
	}
	hostKey, err := authkeys.NewPrivateKey()
	if err != nil {
		return err
	}
	webCertificate, err := certificate.New()
	if err != nil {
		return err
	}
	err = cmp.Or(putSetting(store, settings.KeyLabel, hostKey, settings.HostKeyFile), putSetting(store, settings.KeyLabel, webCertificate, certificate.File))
	if err == nil && s.ownerKeys != nil {
		err = putOwnerKeys(store, s.ownerKeys)
	}
	return err
}

// report says how the finished store is protected.
func (s *newStore) report(std stdio) {
	switch {
	case s.code != "":
		fmt.Fprint(std.out, passphrases.CodeNotice(s.code))
	case s.ownerKeys == nil:
		fmt.Fprintln(std.err, "the store is unclaimed: whoever first opens the machine's page chooses its passphrase, and owns it")
	default:
		fmt.Fprintln(std.err, "warning: the store has no passphrase, so whoever holds it can read every file; the command passphrase sets one")
	}
}

func (std stdio) isTerminal() bool {
	in, isFile := std.in.(*os.File)
	return isFile && term.IsTerminal(int(in.Fd()))
}

// askSecret reads a line from the terminal without echo.
func askSecret(question string) (string, error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	return sshkey.AskTerminal(ctx, question)
}
