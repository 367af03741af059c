package cmds

import (
	"errors"
	"io"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
	"github.com/kyu-os/kyu/sh/leak"
)

// askSecret asks the terminal for a passphrase, without echo.
func (c *Call) askSecret(question string) (string, error) {
	line, err := prompt.ReadLine(c.Ctx, c.Stdin(), prompt.Request{Text: question, Kind: prompt.Secret})
	secret := text.Line([]byte(line))
	if secret == "" && (err == nil || err == io.EOF) {
		err = errors.New("no passphrase was given")
	}
	return secret, err
}

func unlock(c *Call) (err error) {
	ctl, err := c.OpenFile(admin.PassphraseControl, ns.ORdwr, 0) // before a passphrase is asked for in vain
	if err != nil {
		return err
	}
	defer ctl.Close()
	var secret string
	if prompt.IsTerminal(c.Stdin()) {
		secret, err = c.askSecret("passphrase: ")
	} else {
		secret, err = passphrase.Read(stream{c.Ctx, c.Stdin()})
	}
	if err != nil {
		return err
	}
	_, err = passphrases.Tell(ctl, "unlock "+secret)
	if errors.Is(err, ns.ErrPermission) {
		return errors.New("wrong passphrase" + passphrase.Hint(secret))
	}
	return err
}

func setPassphrase(c *Call) error {
	isOwner, user := c.Priv() >= ns.HostOwner, c.User()
	if isOwner {
		user = settings.Owner
	}
	switch named := len(c.Operands) > 0; {
	case c.Has('l') && (named || c.Has('d') || c.Has('r')), c.Has('r') && (named || c.Has('d')):
		return usagef("-l and -r each stand alone")
	case !isOwner && (c.Has('r') || named && c.Operands[0] != user):
		return errNotOwner
	case named && c.Operands[0] != user && !admin.IsUser(c.Task, c.Operands[0]):
		return errors.New("there is no such user; a passphrase is asked for, and is never an argument")
	case named:
		user = c.Operands[0]
	}
	if isOwner && !c.Has('l') && !c.Has('d') { // checked first, since a code is shown only once
		if err := leak.Own(c.Task, "a recovery code").Pass(c.Ctx, c.Task, c.Stdout(), nil); err != nil {
			return err
		}
	}
	ctl, err := c.OpenFile(admin.PassphraseControl, ns.ORdwr, 0)
	if err != nil {
		return err
	}
	defer ctl.Close()
	command := passphrases.Command{Ctl: ctl, Input: stream{c.Ctx, c.Stdin()}, Output: c.Stdout()}
	if command.Status, err = admin.Passphrases(c.Task); err != nil {
		return err
	}
	if prompt.IsTerminal(c.Stdin()) {
		command.Ask = c.askSecret
	}
	return command.Run(passphrases.Request{User: user, List: c.Has('l'), Remove: c.Has('d'), NewCode: c.Has('r')})
}
