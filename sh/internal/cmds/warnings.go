package cmds

// Warnings about labels, for what is allowed but probably not meant.

import (
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

// advise prints a warning, if there is one. The command still succeeds.
func (c *Call) advise(warning string) {
	if warning != "" {
		c.out.Flush()
		fmt.Fprintf(stream{c.Ctx, c.Stderr()}, "%s: %s\n", c.command.Name, text.Printable(warning))
	}
}

// agrees asks a question if the input is a terminal, and otherwise takes the answer to be yes.
func (c *Call) agrees(question string) bool {
	if !prompt.IsTerminal(c.Stdin()) {
		return true
	}
	answer, _ := prompt.ReadLine(c.Ctx, c.Stdin(), prompt.Request{Text: question + " [y/N] "})
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

// checkUsers warns of the names in a label that are not those of users. It says nothing where the users cannot be known.
func (c *Call) checkUsers(l label.Label) {
	if err := c.newJob(nil).CheckUsers(l); err != nil {
		c.advise(err.Error())
	}
}

// checkUsersAfter is checkUsers for a label that follows prefix in what the user typed, if one does.
func (c *Call) checkUsersAfter(prefix, typed string) {
	typed, found := strings.CutPrefix(typed, prefix)
	if !found {
		return
	}
	typed, _, _ = strings.Cut(strings.ReplaceAll(typed, "'", ""), "/")
	if l, err := label.Parse(typed); err == nil {
		c.checkUsers(l)
	}
}

// labelToCompare returns the label that protects a file: the one that it has on another Kyu, or else the one that it has here.
// For a file that is missing it is public.
func (c *Call) labelToCompare(name string) label.Label {
	if far := taskfs.FarLabel(c.Ctx, c.Task, name); far != label.Public() {
		return far
	}
	l, _ := c.LabelOf(name)
	return l
}
