package cmds

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const usersDir = settingsDir + "/" + settings.UsersDir

var userCommands = []Command{
	{Name: "user", Usage: "[list [NAME] | add NAME [FILE | KEY] | remove [-f] NAME [FINGERPRINT | COMMENT] | remove -purge NAME...]",
		Options: "f", Word: "purge", Most: Many, Run: user,
		Summary: "list, add or remove users and their SSH keys; add reads the standard input if it is given no key; " +
			"-purge also deletes, unread, the files that only they could read"},
}

// editing is held from reading a user's file to replacing it, so that no edit undoes another.
var editing = make(chan struct{}, 1)

var errKeyInUse = errors.New("this login uses that key; log in with another, or use -f")

func user(c *Call) error {
	purge := c.Has('p')
	switch {
	case purge && (len(c.Operands) < 2 || c.Operands[0] != "remove"):
		return usagef("-purge goes with remove and a user's name")
	case purge && c.Priv() < ns.HostOwner:
		return errNotOwner
	case c.Priv() < ns.HostOwner:
		return c.manageOwnKeys()
	}
	if err := c.haveSettings(); err != nil {
		return err
	}
	args := c.Operands
	if len(args) == 0 || len(args) == 1 && args[0] == "list" {
		return c.listUsers()
	} else if len(args) == 1 {
		return usagef("say what to do, and to whom")
	}
	verb, name, rest := args[0], args[1], args[2:]
	if err := authkeys.CheckUser(name); err != nil {
		return usagef("%v", err)
	}
	switch {
	case verb == "list" && len(rest) == 0:
		return c.listKeys(name)
	case verb == "add":
		return c.addKeys(name, rest)
	case purge:
		return c.purgeUsers(args[1:])
	case verb == "remove":
		return c.removeKeys(name, rest)
	}
	return usagef("cannot %.40q like that", verb)
}

func (c *Call) keysOf(name string) ([]authkeys.Line, error) { return c.keysIn(child(usersDir, name)) }

func (c *Call) keysIn(file string) ([]authkeys.Line, error) {
	f, err := c.Open(file)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	lines, err := authkeys.Read(f)
	return lines, pathError(f.Name(), err)
}

func (c *Call) listUsers() error {
	err := c.eachEntry(usersDir, func(name string) error {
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
	lines, err := c.keysOf(name)
	c.printKeys(name, lines)
	return err
}

func (c *Call) printKeys(name string, lines []authkeys.Line) {
	for _, line := range lines {
		c.Warn(pathError(child(usersDir, name), line.Err))
		if line.Key != nil {
			c.Printf("%s\n", text.Printable(strings.TrimSpace(strings.Join([]string{name, line.Key.Type(), line.Fingerprint(), line.Comment}, " "))))
		}
	}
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

// editKeys replaces a user's lines by what edit returns, and removes the user if no key is left.
func (c *Call) editKeys(name string, edit func(lines []authkeys.Line, unreadable error) ([]authkeys.Line, error)) error {
	select {
	case editing <- struct{}{}:
		defer func() { <-editing }()
	case <-c.Ctx.Done():
		return c.stopped()
	}
	lines, err := edit(c.keysOf(name))
	if err != nil {
		return err
	}
	defer c.control("/dev/"+settings.KeyChangeFile, "changed") // if this fails, the servers find out a little later
	if !slices.ContainsFunc(lines, func(l authkeys.Line) bool { return l.Key != nil || l.Err != nil }) {
		if err := c.Remove(child(usersDir, name)); err != nil {
			return err
		}
		return c.syncPath(usersDir)
	}
	contents, err := authkeys.Format(lines)
	if err != nil {
		return err
	}
	if err := c.mkdirAll(usersDir, nil); err != nil {
		return err
	}
	return c.replaceFile(child(usersDir, name), contents)
}

func (c *Call) addKeys(name string, args []string) error {
	keys, err := c.givenKeys(args)
	if err != nil {
		return err
	}
	err = c.editKeys(name, func(lines []authkeys.Line, unreadable error) ([]authkeys.Line, error) {
		if unreadable != nil && !errors.Is(unreadable, ns.ErrNotExist) {
			return nil, unreadable
		}
		return authkeys.Add(lines, keys), nil
	})
	if owners, _ := c.keysOf(settings.Owner); err == nil && !authkeys.HasAny(owners) {
		fmt.Fprintf(c.Stderr(), "user: no one can log in until %s has a key\n", settings.Owner)
	}
	return err
}

func (c *Call) removeKeys(name string, args []string) error {
	which := strings.Join(args, " ")
	if len(args) > 0 && which == "" {
		return usagef("the key's name is empty")
	}
	return c.editKeys(name, func(lines []authkeys.Line, unreadable error) (left []authkeys.Line, _ error) {
		if which != "" {
			left = authkeys.Without(lines, which)
		}
		inUse, _ := c.Getenv(authkeys.KeyVariable)
		switch guarded := name == settings.Owner && !c.Has('f'); {
		case errors.Is(unreadable, ns.ErrNotExist):
			return nil, fmt.Errorf("there is no user %s", name)
		case unreadable != nil && which != "":
			return nil, unreadable
		case which != "" && len(left) == len(lines):
			return nil, fmt.Errorf("%s has no key %.80q", name, which)
		case guarded && !authkeys.HasAny(left):
			return nil, errors.New("the owner would have no key, and no one could log in; -f does it all the same")
		case guarded && authkeys.Has(lines, inUse) && !authkeys.Has(left, inUse):
			return nil, errKeyInUse
		}
		return left, nil
	})
}
