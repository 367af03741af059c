package sh

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/sh/internal/cmds"
	"github.com/kyu-os/kyu/sh/leak"
)

// variable returns a special parameter, or else what is in /env.
func (sh *shell) variable(name string) (value string, ok bool) {
	switch name {
	case "?":
		return strconv.Itoa(sh.status), true
	case "#":
		return strconv.Itoa(len(sh.params)), true
	case "$":
		return fmt.Sprint(sh.pid), true
	case "!":
		return fmt.Sprint(sh.lastJob), sh.lastJob != 0
	case "-":
		return sh.options, true
	case "0":
		return sh.name, true
	case "PWD":
		return sh.t.Getwd(), true
	}
	if n, err := strconv.Atoi(name); err == nil && 0 < n && n <= len(sh.params) {
		return sh.params[n-1], true
	}
	if value, ok = sh.t.Getenv(name); ok {
		return value, true
	}
	switch name {
	case "user", "USER":
		return sh.t.User(), true
	case "HOME":
		return cmds.Home, true
	case "IFS":
		return defaultSeparators, true
	}
	return "", false
}

// use is variable for one whose value goes into the words that are being expanded.
func (sh *shell) use(name string) (value string, ok bool) {
	if '1' <= name[0] && name[0] <= '9' {
		sh.secret = cmp.Or(sh.secret, sh.paramsSecret)
	} else if syntax.ValidName(name) {
		sh.secret = cmp.Or(sh.secret, leak.InVariable(sh.t, name))
	}
	return sh.variable(name)
}

// setVariable gives a variable a value, which holds sh.secret.
func (sh *shell) setVariable(name, value string) error {
	if !syntax.ValidName(name) {
		return fmt.Errorf("%.40q cannot be a variable's name", name)
	}
	if name == "IFS" && len(value) > maxSeparators {
		return fmt.Errorf("IFS has at most %d bytes", maxSeparators)
	}
	cost := binding{value: value, secret: sh.secret}.cost(name)
	if err := sh.keep(cost - sh.assigned[name]); err != nil {
		return err
	}
	name = strings.Clone(name) // both may be small parts of something large
	sh.assigned[name] = cost
	err := leak.MarkVariable(sh.t, name, cmp.Or(sh.secret, leak.InVariable(sh.t, name))) // whichever value it is left with, if there is no room
	if err == nil {
		err = sh.t.Setenv(name, strings.Clone(value))
	}
	if err != nil {
		return fmt.Errorf("%.40s: %w", name, err)
	}
	return leak.MarkVariable(sh.t, name, sh.secret)
}

func (sh *shell) unsetVariable(name string) error {
	sh.keep(-sh.assigned[name])
	delete(sh.assigned, name)
	return cmp.Or(sh.t.Unsetenv(name), leak.MarkVariable(sh.t, name, ""))
}

// A binding is the state of a variable.
type binding struct {
	value  string
	set    bool
	secret leak.Secret
}

func (b binding) cost(name string) int { return wordsCost([]string{name, b.value}) + len(b.secret) }

// A frame holds the values that variables are to have again when a function or a command ends.
type frame struct {
	saved  map[string]binding
	params int // what set has been charged for the function's parameters
}

// save notes a variable's value in f, unless f has an earlier one.
func (sh *shell) save(f *frame, name string) error {
	if _, done := f.saved[name]; done {
		return nil
	}
	old := binding{secret: leak.InVariable(sh.t, name)}
	old.value, old.set = sh.t.Getenv(name)
	if err := sh.keep(old.cost(name)); err != nil {
		return err
	}
	if f.saved == nil {
		f.saved = map[string]binding{}
	}
	f.saved[name] = old
	return nil
}

// restore gives variables the values that f has saved, and gives back what f was charged.
func (sh *shell) restore(f *frame) {
	sh.keep(-f.params)
	for name := range f.saved {
		sh.unsetVariable(name) // all first, to make room
	}
	for name, old := range f.saved {
		sh.keep(-old.cost(name))
		if !old.set {
			continue
		}
		sh.secret = old.secret
		if err := sh.setVariable(name, old.value); err != nil {
			sh.fail(1, err)
		}
	}
}
