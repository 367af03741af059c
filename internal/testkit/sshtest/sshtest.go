// Package sshtest runs commands over SSH for tests.
package sshtest

import (
	"strings"

	"golang.org/x/crypto/ssh"
)

// OutputThenErrors runs a command, and returns all of its standard output followed by all of its standard error.
// Use it in place of the session's CombinedOutput, which copies each stream in a goroutine of its own,
// and so mixes them in an order that changes from run to run.
func OutputThenErrors(session *ssh.Session, command string) (string, error) {
	var output, complaints strings.Builder
	session.Stdout, session.Stderr = &output, &complaints
	err := session.Run(command)
	return output.String() + complaints.String(), err
}
