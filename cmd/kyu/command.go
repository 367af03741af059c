package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/internal/version"
)

// A command is one subcommand.
type command struct {
	name, args, summary string
	minArgs, maxArgs    int
	// setup declares the command's flags, and returns what to run once they are parsed.
	setup func(*flag.FlagSet) action
}

// An action runs a command on the arguments that are not flags.
type action func(s *session, args []string) error

// many is the maxArgs of a command that takes any number.
const many = 1 << 30

func commands() []command {
	return []command{
		{"ls", "[-ldZ] [PATH...]", "list directories", 0, many, setupLs},
		{"cat", "PATH...", "print files", 1, many, withoutFlags(cat)},
		{"stat", "PATH...", "describe files", 1, many, withoutFlags(stat)},
		{"cp", "[-r] [-q|-progress] [-l LABEL] SOURCE... TARGET", "copy files; a name on the machine starts with a colon", 2, many, setupCp},
		{"mv", "[-f] [-l LABEL] PATH... TARGET", "move or rename files", 2, many, setupMv},
		{"rm", "[-rf] PATH...", "remove files and empty directories", 1, many, setupRm},
		{"mkdir", "[-p] [-l LABEL] PATH...", "make directories", 1, many, setupMkdir},
		{"label", "PATH...", "print the labels of files", 1, many, withoutFlags(printLabels)},
		{"relabel", "[-f] LABEL PATH...", "change who may read and write a file or a tree", 2, many, setupRelabel},
		{"unlock", "[-passphrase-file FILE]", "give the store your passphrase, or the recovery code", 0, 0, setupUnlock},
		{"passphrase", "[-d] [USER] | -l | -r", "set or remove a passphrase, list who has one, or make a new recovery code", 0, 1, setupPassphrase},
		{"lock", "", "have the store forget its key", 0, 0, withoutFlags(lock)},
		{"snapshots", "[take NAME | delete NAME]", "list, take or delete snapshots", 0, 2, withoutFlags(snapshots)},
		{"update", "[-no-reboot] [-force] [-q|-progress] [FILE | -rollback | -factory]", "install a new kernel, go back to an old one, or show which runs", 0, 1, setupUpdate},
		{"backup", "[-q|-progress] [-full] [-passphrase-file FILE] FILE", "copy the whole store to a disk image, or bring one up to date", 1, 1, setupBackup},
		{"mount", "[-reconnect] [-allow-other] [-root PATH] DIR", "show the machine's files in DIR through FUSE, until interrupted", 1, 1, setupMount},
		{"agent", "[SOCKET]", "be an SSH agent with the machine's keys, at SOCKET or ~/.ssh/kyu-agent, until interrupted", 0, 1, withoutFlags(runAgent)},
		{"run", "[-confine] [-root DIR] PROGRAM|PACKAGE [ARG...]", "run a program on the machine, in the current folder", 1, many, setupRun},
		{"completion", "bash|zsh|fish", "print a script that completes kyu's commands and names", 1, 1, setupCompletion},
		{"version", "", "print the version", 0, 0, withoutFlags(printVersion)},
		{"help", "[COMMAND]", "describe a command", 0, 1, withoutFlags(help)},
	}
}

// withoutFlags is the setup of a command that has no flags of its own.
func withoutFlags(a action) func(*flag.FlagSet) action {
	return func(*flag.FlagSet) action { return a }
}

func findCommand(name string) (*command, error) {
	all := commands()
	if i := slices.IndexFunc(all, func(c command) bool { return c.name == name }); i >= 0 {
		return &all[i], nil
	}
	return nil, usageError(fmt.Sprintf("there is no command %q", name))
}

// usage returns the usage line of c, or for nil the program's.
func (c *command) usage() string {
	if c == nil {
		return `usage: kyu [-a [USER@]HOST:PORT] COMMAND [ARGUMENTS]; "kyu help" says more`
	}
	return strings.TrimSpace("usage: kyu " + c.name + " " + c.args)
}

func (c *command) checkCount(args []string) error {
	switch {
	case len(args) < c.minArgs:
		return usageError("too few arguments")
	case len(args) > c.maxArgs:
		return usageError("too many arguments")
	case slices.Contains(args, "") && !c.passesArguments():
		return usageError("an argument is empty") // most likely an unset variable, which must not mean the root
	}
	return nil
}

// passesArguments reports whether all that follows c's first operand is for another program.
func (c *command) passesArguments() bool { return c.name == "run" }

func newFlagSet() *flag.FlagSet {
	flags := flag.NewFlagSet("kyu", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	return flags
}

// parse sets s.command and s.machine from a command line. Flags may stand anywhere before a "--".
func (s *session) parse(args []string) (act action, operands []string, err error) {
	flags := newFlagSet()
	s.machine.Declare(flags)
	wantsVersion := flags.Bool("version", false, "print the version")
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case arg == "--" && s.command != nil:
			operands, args = append(operands, args...), nil
		case len(arg) > 1 && arg[0] == '-':
			args, err = setFlag(flags, arg, args)
		case s.command != nil && s.command.passesArguments():
			operands, args = append([]string{arg}, args...), nil
		case s.command != nil:
			operands = append(operands, arg)
		default:
			if s.command, err = findCommand(arg); err == nil {
				act = s.command.setup(flags)
			}
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if *wantsVersion {
		return s.parse([]string{"version"})
	}
	if s.command == nil {
		return nil, nil, usageError("no command was given")
	}
	return act, operands, nil
}

// isSwitch reports whether a flag takes no value.
func isSwitch(f *flag.Flag) bool {
	_, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok
}

// setFlag handles one flag, or several of one letter written together as in -rf. It returns what is left of rest.
func setFlag(flags *flag.FlagSet, arg string, rest []string) ([]string, error) {
	name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
	words := []string{arg}
	f := flags.Lookup(name)
	isUnknown := func(letter rune) bool { return flags.Lookup(string(letter)) == nil }
	if f == nil && name != "" && !hasValue && !strings.ContainsFunc(name, isUnknown) {
		words = nil
		for _, letter := range name {
			words = append(words, "-"+string(letter))
			f = flags.Lookup(string(letter))
		}
	}
	if f != nil && !isSwitch(f) && !hasValue && len(rest) > 0 {
		words, rest = append(words, rest[0]), rest[1:]
	}
	switch err := flags.Parse(words); {
	case errors.Is(err, flag.ErrHelp):
		return nil, err
	case err != nil:
		return nil, usageError(err.Error())
	case flags.NArg() > 0:
		return nil, usageError(fmt.Sprintf("in %s, only the last flag can take a value", arg))
	}
	return rest, nil
}

// mountFlags are the flags of "kyu mount", which every host accepts although not all can mount.
type mountFlags struct {
	root                  string
	reconnect, allowOther bool
}

func setupMount(flags *flag.FlagSet) action {
	var m mountFlags
	flags.StringVar(&m.root, "root", "/", "show this `PATH` of the machine")
	flags.BoolVar(&m.reconnect, "reconnect", false, "outlast a replug, a reboot or a sleep, and sync each file when it is closed")
	flags.BoolVar(&m.allowOther, "allow-other", false, "let the other users of this host in, as far as modes allow")
	return func(s *session, args []string) error { return s.mount(args[0], m) }
}

func printVersion(s *session, _ []string) error {
	_, err := fmt.Fprintln(s.out, version.String())
	return err
}

func help(s *session, args []string) (err error) {
	var c *command
	if len(args) > 0 {
		if c, err = findCommand(args[0]); err != nil {
			return err
		}
	}
	describe(s.out, c)
	return nil
}

// describe prints the help of a command, or for nil the program's.
func describe(w io.Writer, c *command) {
	flags := newFlagSet()
	flags.SetOutput(w)
	if c != nil {
		fmt.Fprintf(w, "kyu %s: %s\n\n%s\n", c.name, c.summary, c.usage())
		c.setup(flags)
		flags.PrintDefaults()
		return
	}
	fmt.Fprint(w, "usage: kyu [FLAGS] COMMAND [ARGUMENTS]\n\n")
	for _, c := range commands() {
		fmt.Fprintf(w, "  %-11s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\nFlags for every command:\n")
	new(login.Flags).Declare(flags)
	flags.PrintDefaults()
}
