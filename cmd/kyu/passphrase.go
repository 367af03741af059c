package main

// The commands unlock and passphrase.

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

const (
	passphraseCtl    = "/dev/" + passphrases.CtlFile
	passphraseStatus = "/dev/" + passphrases.StatusFile
)

func setupUnlock(flags *flag.FlagSet) action {
	file := flags.String("passphrase-file", "", "read the passphrase from `FILE`, not from the terminal or standard input")
	return func(s *session, _ []string) error {
		ctl := storeCtl // which every kernel has
		if err := s.connectAsOwner(); err != nil {
			if ctl = passphraseCtl; s.conn == nil {
				return err
			} else if _, missing := s.conn.Stat(ctl); missing != nil {
				return err
			}
		}
		secret, err := s.readPassphrase(*file)
		if err != nil {
			return err
		}
		err = s.conn.Control(ctl, "unlock "+secret)
		if errors.Is(err, fs.ErrPermission) {
			return errors.New("wrong passphrase" + passphrase.Hint(secret))
		}
		return err
	}
}

// readPassphrase reads the passphrase from a file, or if file is "" from the standard input, which may be a terminal.
func (s *session) readPassphrase(file string) (string, error) {
	in := s.in
	if file != "" {
		f, err := os.Open(file)
		if err != nil {
			return "", err
		}
		defer f.Close()
		in = f
	}
	if _, isTerminal := terminalOf(in); isTerminal {
		return s.askPassphrase("Passphrase for the store: ")
	}
	return passphrase.Read(in)
}

func (s *session) askPassphrase(question string) (string, error) {
	typed, err := s.ask(s.ctx, question)
	if err == nil && typed == "" {
		err = passphrase.ErrNone
	}
	return typed, err
}

func setupPassphrase(flags *flag.FlagSet) action {
	list := flags.Bool("l", false, "list who has a passphrase")
	remove := flags.Bool("d", false, "take the passphrase away; the owner's takes all others with it")
	newCode := flags.Bool("r", false, "replace the recovery code, and print the new one")
	return func(s *session, args []string) error {
		login, _, _ := s.machine.Target(s.getenv)
		user := cmp.Or(append(args, login)...)
		switch {
		case (*list || *newCode) && (len(args) > 0 || *remove || *list == *newCode):
			return usageError("-l and -r each stand alone")
		case login == "":
			return errors.New("only a login has a passphrase: add -u USER")
		case authkeys.CheckUser(user) != nil:
			return usageError("that is no user's name; a passphrase is asked for, and is never an argument")
		}
		return s.runPassphrase(passphrases.Request{User: user, List: *list, Remove: *remove, NewCode: *newCode})
	}
}

func (s *session) runPassphrase(request passphrases.Request) error {
	if err := s.connect(0); err != nil {
		return err
	}
	file, err := s.conn.Open(passphraseStatus, p9.ReadOnly)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing: the machine has no store, or its kernel is too old", passphraseStatus)
	} else if err != nil {
		return err
	}
	defer file.Close()
	status, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<20))
	if err != nil {
		return err
	}
	ctl, err := s.conn.Open(passphraseCtl, p9.ReadWrite)
	if err != nil {
		return err
	}
	defer ctl.Close()
	c := passphrases.Command{Ctl: messageFile{ctl}, Status: passphrases.ParseStatus(string(status)), Input: s.in, Output: s.out}
	if _, isTerminal := terminalOf(s.in); isTerminal {
		c.Ask = s.askPassphrase
	}
	return c.Run(request)
}

// A messageFile is a file that has no use for offsets.
type messageFile struct{ *remote.File }

func (f messageFile) Read(p []byte) (int, error)  { return f.ReadSome(p, 0) }
func (f messageFile) Write(p []byte) (int, error) { return len(p), f.Control(text.Line(p)) }
