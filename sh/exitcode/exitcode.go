// Package exitcode gives exit statuses the numbers that sh and SSH know them by.
package exitcode

import (
	"cmp"
	"errors"

	"github.com/kyu-os/kyu/kernel"
)

// noteNumbers gives a task that a note ended the number that Unix gives for the like signal: 128 more than the signal's.
var noteNumbers = map[string]int{"hangup": 129, "interrupt": 130, "kill": 137}

const otherNote = 143 // as for SIGTERM

// Of returns the number for an exit status, and whether that says all that there is to say.
func Of(status error) (number int, complete bool) {
	if status == nil || status == kernel.ExitCode(0) {
		return 0, true
	}
	if code, ok := errors.AsType[kernel.ExitCode](status); ok {
		return cmp.Or(int(code)&0xff, 1), true
	}
	if killed, ok := errors.AsType[*kernel.Killed](status); ok {
		return cmp.Or(noteNumbers[killed.Note], otherNote), true
	}
	return 1, false
}
