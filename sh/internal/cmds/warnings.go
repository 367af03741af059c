package cmds

// Warnings about labels, for what is allowed but probably not meant.

import (
	"fmt"
	"strings"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns/label"
)

// advise prints a warning, if there is one. The command still succeeds.
func (c *Call) advise(warning string) {
	if warning != "" {
		c.out.Flush()
		fmt.Fprintf(stream{c.Ctx, c.Stderr()}, "%s: %s\n", c.command.Name, text.Printable(warning))
	}
}

// ask puts a question to the terminal that is the command's input.
func (c *Call) ask(question string) bool {
	answer, _ := prompt.ReadLine(c.Ctx, c.Stdin(), prompt.Request{Text: text.Printable(question)})
	return prompt.IsYes(answer)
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
