package main

import (
	"regexp"
	"testing"
)

func TestPassphrases(t *testing.T) {
	t.Parallel()
	m := start(t)
	owner, alice := m.user(t, "owner"), m.user(t, "alice")
	with := func(p person, input string) person { p.input = input; return p }
	with(alice, "barley\n").refused(exitFailure, "owner must set one first", "passphrase")
	code := regexp.MustCompile(`recovery code: (.*)`).FindStringSubmatch(with(owner, "sesame\r\n").run("passphrase"))[1]
	with(alice, "barley\n").want("", "passphrase")
	with(alice, "rye\n").refused(exitFailure, "only the owner", "passphrase", "owner")
	with(owner, "rye\n").refused(exitFailure, "no user bob", "passphrase", "bob")
	owner.want("alice\nowner (and a recovery code)\n", "passphrase", "-l")
	alice.want("alice\n", "passphrase", "-l")

	owner.run("lock")
	with(alice, code).refused(exitFailure, "wrong passphrase", "unlock")
	with(alice, "barley").run("unlock")
	owner.run("ls", "/home")
	owner.run("passphrase", "-d", "alice")
	with(alice, "barley").refused(exitFailure, "wrong passphrase", "unlock")
	wantIn(t, owner.run("passphrase", "-r"), "recovery code: ")
	with(owner, code).refused(exitFailure, "wrong passphrase", "unlock")
}
