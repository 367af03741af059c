// Image makes, inspects and flashes Kyu's boot images and disks. Run "image help" for its commands.
//
// Read main.go first: it has the table of commands, and runs a command line. Each command is in a file of its own.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
)

// Exit statuses.
const (
	exitFailure = 1
	exitUsage   = 2
)

// A command is one subcommand.
type command struct {
	name    string
	args    string // what follows the name in the usage line
	summary string // a phrase for the list of commands
	// setup declares the command's flags, and returns what to run once they are parsed.
	setup func(flags *flag.FlagSet) action
}

// An action runs a command on the arguments that are not flags.
type action func(std stdio, args []string) error

type stdio struct {
	in       io.Reader
	out, err io.Writer
}

// A usageError says that the command line is wrong. It is shown with the command's usage.
type usageError string

func (e usageError) Error() string { return string(e) }

var commands = []command{
	{"build", "[-board NAME] [-version VERSION] [-o FILE] PACKAGE",
		"compile a Go main package into a kernel", setupBuild},
	{"check", "[-passphrase-file FILE] DISK",
		"verify every checksum of a store, and its free space", setupCheck},
	{"disk", "-o FILE [-size SIZE] [-owner KEY.pub] [-passphrase-file FILE | -no-passphrase | -unclaimed] [-kernel FILE.imx] [-usb ncm|ecm|auto] [-erase]",
		"make a disk image with a new store", setupDisk},
	{"extract", "[-passphrase-file FILE] [-snapshot NAME] DISK FOLDER",
		"copy the files of a store into a new folder, one subfolder for each label's root", setupExtract},
	{"flash", "[-kernel FILE.imx] [-restore BACKUP] [-owner KEY.pub] [-passphrase-file FILE | -no-passphrase | -unclaimed] [-usb ncm|ecm|auto] [-erase] [-yes] DEVICE",
		"put a kernel on a card, keeping its store, making one or restoring one", setupFlash},
	{"grow", "[-size SIZE] DISK",
		"make a store use all the room on its card or disk image", setupGrow},
	{"imx", "-o FILE.imx -dcd imximage.cfg KERNEL.elf",
		"make an image for an i.MX6 boot ROM", setupIMX},
	{"inspect", "FILE",
		"describe a boot image, a disk image or a card, with its last boots' messages", setupInspect},
	{"pack", "-key KEY -o FILE KERNEL",
		`sign a kernel, and make of it a bundle for "kyu update"`, setupPack},
	{"run", "[-disk FILE] [-memory MIB] [-9p PORT] [-ssh PORT] [-web PORT] [-gdb PORT] [-board NAME] KERNEL|PACKAGE",
		"boot a kernel in QEMU, with its console on this terminal", setupRun},
	{"version", "",
		"print the version", setupVersion},
}

func main() {
	os.Exit(dispatch(stdio{os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

// dispatch runs a command line and returns its exit status.
func dispatch(std stdio, args []string) int {
	if len(args) == 0 {
		listCommands(std.err)
		return exitUsage
	}
	name, args := args[0], args[1:]
	switch name {
	case "help", "-h", "-help", "--help":
		if len(args) == 0 || args[0] == "help" {
			listCommands(std.out)
			return 0
		}
		name, args = args[0], []string{"-h"}
	case "-version", "--version":
		name = "version"
	}
	for _, c := range commands {
		if c.name == name {
			return c.execute(std, args)
		}
	}
	fmt.Fprintf(std.err, "image: there is no command %q; \"image help\" lists them\n", name)
	return exitUsage
}

func (c command) execute(std stdio, args []string) int {
	flags := flag.NewFlagSet(c.name, flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	act := c.setup(flags)
	args, err := parseFlags(flags, args)
	if err == nil {
		err = act(std, args)
	}
	if err == nil {
		return 0
	}
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(std.out, "image %s: %s\n\nusage: image %s %s\n", c.name, c.summary, c.name, c.args)
		flags.SetOutput(std.out)
		flags.PrintDefaults()
		return 0
	}
	fmt.Fprintf(std.err, "image %s: %v\n", c.name, err)
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(std.err, "usage: image %s %s\n", c.name, c.args)
		return exitUsage
	}
	return exitFailure
}

// parseFlags accepts flags before, among and after the other arguments, up to a "--", and returns those others.
func parseFlags(flags *flag.FlagSet, args []string) ([]string, error) {
	var others []string
	for {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			return nil, err
		} else if err != nil {
			return nil, usageError(err.Error())
		}
		rest := flags.Args()
		if parsed := len(args) - len(rest); len(rest) == 0 || parsed > 0 && args[parsed-1] == "--" {
			return append(others, rest...), nil
		}
		others, args = append(others, rest[0]), rest[1:]
	}
}

func listCommands(w io.Writer) {
	fmt.Fprint(w, "usage: image COMMAND [ARGUMENTS]\n\n")
	for _, c := range commands {
		fmt.Fprintf(w, "  %-8s %s\n", c.name, c.summary)
	}
	fmt.Fprint(w, "\n\"image help COMMAND\" describes one.\n")
}
