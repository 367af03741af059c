package sh

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/kyu-os/kyu/sh/internal/cmds"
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

func (sh *shell) setVariable(name, value string) error {
	if !syntax.ValidName(name) {
		return fmt.Errorf("%.40q cannot be a variable's name", name)
	}
	if name == "IFS" && len(value) > maxSeparators {
		return fmt.Errorf("IFS has at most %d bytes", maxSeparators)
	}
	cost := wordsCost([]string{name, value})
	if err := sh.keep(cost - sh.assigned[name]); err != nil {
		return err
	}
	name = strings.Clone(name) // both may be small parts of something large
	sh.assigned[name] = cost
	if err := sh.t.Setenv(name, strings.Clone(value)); err != nil {
		return fmt.Errorf("%.40s: %w", name, err)
	}
	return nil
}

func (sh *shell) unsetVariable(name string) error {
	sh.keep(-sh.assigned[name])
	delete(sh.assigned, name)
	return sh.t.Unsetenv(name)
}

// A frame holds the values that variables are to have again when a function or a command ends.
type frame struct {
	saved  map[string]*string // nil for one that was not set
	params int                // what set has been charged for the function's parameters
}

// save notes a variable's value in f, unless f has an earlier one.
func (sh *shell) save(f *frame, name string) error {
	if _, done := f.saved[name]; done {
		return nil
	}
	value, set := sh.t.Getenv(name)
	if err := sh.keep(wordsCost([]string{name, value})); err != nil {
		return err
	}
	if f.saved == nil {
		f.saved = map[string]*string{}
	}
	f.saved[name] = nil
	if set {
		f.saved[name] = &value
	}
	return nil
}

// restore gives variables the values that f has saved, and gives back what f was charged.
func (sh *shell) restore(f *frame) {
	sh.keep(-f.params)
	for name := range f.saved {
		sh.unsetVariable(name) // all first, to make room
	}
	for name, value := range f.saved {
		sh.keep(-wordsCost([]string{name, *cmp.Or(value, new(string))}))
		if value == nil {
			continue
		}
		if err := sh.setVariable(name, *value); err != nil {
			sh.fail(1, err)
		}
	}
}
