package sh

import (
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/sh/internal/cmds"
)

var shellCommand = cmds.Command{Name: "sh", Usage: usage, Summary: "run commands: from -c, a script, or the standard input"}

func (sys *system) helpCommand() cmds.Command {
	return cmds.Command{Name: "help", Usage: "[COMMAND]", Summary: "list the commands, or explain one", Most: 1, Run: sys.help}
}

func (sys *system) describe(name string) (cmds.Command, bool) {
	if b := findBuiltin(name); b != nil {
		return b.command(), true
	}
	if name == shellCommand.Name {
		return shellCommand, true
	}
	c, ok := sys.commands[name]
	return c, ok
}

func (sys *system) help(c *cmds.Call) error {
	if len(c.Operands) > 0 {
		known, ok := sys.describe(c.Operands[0])
		if !ok {
			return fmt.Errorf("%.40s is not one of the shell's commands; if it is in /bin, try it with -h", c.Operands[0])
		}
		c.Printf("%s", known.Help())
		return nil
	}
	programs, err := c.ReadDir("/bin")
	for _, p := range programs {
		summary := "see " + p.Name + " -h"
		if p.Name == "export" { // boot adds it
			summary = "serve a namespace over 9P; see export -h"
		} else if known, ok := sys.describe(p.Name); ok {
			summary, _, _ = strings.Cut(strings.ReplaceAll(known.Summary, ";", ":"), ":")
		}
		c.Printf("%s\n", text.Printable(fmt.Sprintf("%-11s %s", p.Name, summary)))
	}
	c.Printf("\nIn the shell itself:\n ")
	for _, b := range builtins {
		c.Printf(" %s", b.name)
	}
	c.Printf("\nhelp COMMAND says more.\n")
	return err
}
