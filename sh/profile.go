package sh

import (
	"fmt"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns/label"
)

// readProfile runs the user's profile, if they have one that can be read. Whatever goes wrong in it,
// even an exit, ends only the profile, so that the user can still log in and mend it.
func (sh *shell) readProfile() {
	sh.options = withoutOption(sh.options, 'l')
	has, err := sh.t.LabelOf(settings.Profile)
	if err != nil {
		return
	}
	if own, _ := label.Parse(sh.t.User()); has != own { // or someone else could choose what the user runs
		sh.fail(0, fmt.Errorf("%s was not run, since its label is %s and not %s", settings.Profile, has, own))
		return
	}
	command := ". " + settings.Profile
	if sh.has('c') || !prompt.IsTerminal(sh.t.Stdin()) {
		command += " </dev/null >&2" // the input and output may be a file that is being copied
	}
	sh.settle(sh.source("", command))
	sh.status = 0
}
