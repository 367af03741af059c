package cmds

import (
	"errors"
	"strings"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
)

// manageOwnKeys is the command user for anyone but the owner. They have no /adm, and go through authkeys.OwnFile.
func (c *Call) manageOwnKeys() error {
	verb, name, rest := "list", c.User(), []string(nil)
	if len(c.Operands) > 0 {
		verb = c.Operands[0]
	}
	if len(c.Operands) > 1 {
		name, rest = c.Operands[1], c.Operands[2:]
	}
	switch {
	case verb != "list" && len(c.Operands) == 1:
		return usagef("say what to do, and to whom")
	case name != c.User(), verb == "remove" && len(rest) == 0:
		return pathError(settingsDir, errNotOwner)
	case verb == "list" && len(rest) == 0:
		lines, err := c.keysIn(authkeys.OwnFile)
		c.printKeys(name, lines)
		return err
	case verb == "add":
		return c.addOwnKeys(rest)
	case verb == "remove":
		return c.removeOwnKeys(strings.Join(rest, " "))
	}
	return usagef("cannot %.40q like that", verb)
}

func (c *Call) addOwnKeys(args []string) error {
	keys, err := c.givenKeys(args)
	if err != nil {
		return err
	}
	lines, err := authkeys.Format(keys)
	if err != nil {
		return err
	}
	return c.control(authkeys.OwnFile, "add "+lines)
}

func (c *Call) removeOwnKeys(which string) error {
	lines, err := c.keysIn(authkeys.OwnFile)
	if err != nil {
		return err
	}
	if which == "" {
		return errors.New("the key's name is empty")
	}
	inUse, _ := c.Getenv(authkeys.KeyVariable)
	if !c.Has('f') && authkeys.Has(lines, inUse) && !authkeys.Has(authkeys.Without(lines, which), inUse) {
		return errKeyInUse
	}
	return c.control(authkeys.OwnFile, "remove "+which)
}
