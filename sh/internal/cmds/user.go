package cmds

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

var userCommands = []Command{
	{Name: "user", Usage: "[list [NAME] | add NAME [FILE | KEY] | remove [-f] NAME [FINGERPRINT | COMMENT] | remove -purge NAME...]",
		Options: "f", Word: "purge", Most: Many, Run: user,
		Summary: "list, add or remove users and their SSH keys; add reads the standard input if it is given no key; " +
			"-purge also deletes, unread, the files that only they could read"},
}

func user(c *Call) error {
	verb, name, rest := c.operandsOr("list")[0], c.User(), []string(nil)
	if len(c.Operands) > 1 {
		name, rest = c.Operands[1], c.Operands[2:]
	}
	purge, isOwner := c.Has('p'), c.Priv() >= ns.HostOwner
	switch {
	case purge && (len(c.Operands) < 2 || verb != "remove"):
		return usagef("-purge goes with remove and a user's name")
	case purge && !isOwner:
		return errNotOwner
	case verb != "list" && len(c.Operands) == 1:
		return usagef("say what to do, and to whom")
	case isOwner || name != c.User() || verb == "remove" && len(rest) == 0:
		if err := c.haveSettings(); err != nil {
			return err
		}
	}
	if isOwner && len(c.Operands) < 2 {
		return c.listUsers()
	}
	if err := authkeys.CheckUser(name); err != nil {
		return usagef("%v", err)
	}
	switch {
	case verb == "list" && len(rest) == 0:
		return c.listKeys(name)
	case verb == "add":
		return c.addKeys(name, rest)
	case purge:
		return c.purgeUsers(c.Operands[1:])
	case verb == "remove":
		return c.removeKeys(name, rest)
	}
	return usagef("cannot %.40q like that", verb)
}

func (c *Call) listUsers() error {
	err := c.eachEntry(admin.UsersDir, func(name string) error {
		if authkeys.CheckUser(name) != nil {
			return nil
		}
		return c.listKeys(name)
	})
	if errors.Is(err, ns.ErrNotExist) {
		return nil
	}
	return err
}

func (c *Call) listKeys(name string) error {
	lines, err := admin.Keys(c.Task, name)
	for _, line := range lines {
		c.Warn(pathError(child(admin.UsersDir, name), line.Err))
		if line.Key != nil {
			c.Printf("%s\n", text.Printable(strings.TrimSpace(strings.Join([]string{name, line.Key.Type(), line.Fingerprint(), line.Comment}, " "))))
		}
	}
	return err
}

// givenKeys returns the keys that are in the arguments, in the file that they name, or on the standard input.
func (c *Call) givenKeys(args []string) ([]authkeys.Line, error) {
	source, words := "standard input", strings.Join(args, " ")
	var r io.Reader = c.Stdin()
	switch _, err := c.Stat(words); {
	case words == "" || words == "-":
		if prompt.IsTerminal(c.Stdin()) {
			fmt.Fprintln(c.Stderr(), "Paste the public keys, then type Ctrl-D on a line of its own.")
		}
	case err != nil && strings.ContainsAny(words, " \t"):
		source, r = "the key given", strings.NewReader(words)
	default:
		f, err := c.Open(words)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		source, r = words, f
	}
	keys, err := authkeys.Keys(r)
	return keys, pathError(source, err)
}

func (c *Call) addKeys(name string, args []string) error {
	keys, err := c.givenKeys(args)
	if err != nil {
		return err
	}
	if err := admin.AddKeys(c.Ctx, c.Task, name, keys); err != nil || c.Priv() < ns.HostOwner {
		return err
	}
	if status, _ := admin.Passphrases(c.Task); !admin.IsUser(c.Task, settings.Owner) && status.Stamps[settings.Owner] == "" {
		c.advise("no one can log in until " + settings.Owner + " has a key")
	}
	return nil
}

func (c *Call) removeKeys(name string, args []string) error {
	r := admin.Removal{User: name, Which: strings.Join(args, " "), Force: c.Has('f')}
	if len(args) > 0 && r.Which == "" {
		return usagef("the key's name is empty")
	}
	r.InUse, _ = c.Getenv(authkeys.KeyVariable)
	switch err := admin.RemoveKeys(c.Ctx, c.Task, r); err {
	case nil:
		if r.Which == "" {
			c.reportKept([]string{name})
		}
		return nil
	case admin.ErrKeyInUse:
		return fmt.Errorf("%w; log in with another, or use -f", err)
	case admin.ErrLastKey:
		return fmt.Errorf("%w; -f does it all the same", err)
	default:
		return err
	}
}
