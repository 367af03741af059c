// Package passphrases names the store's two files about passphrases, and speaks to them for the shell, the page and kyu.
// Read this file first; command.go is what the shell and kyu share. docs/reference/passphrases.md lists the messages.
package passphrases

import (
	"io"
	"io/fs"
	"strings"
)

// The files, in #L:users and so in the /dev of every login.
const (
	CtlFile    = "passphrase"
	StatusFile = "passphrases"
)

// The values of Status.Key.
const (
	Unclaimed = "unclaimed" // there is no owner, and there has never been a passphrase or a secret
	Open      = "open"      // there is no passphrase
	Locked    = "locked"
	Unlocked  = "unlocked"
)

// maxReply is more bytes than any reply has.
const maxReply = 256

// Tell writes one message to CtlFile, which is open for reading too, and returns the reply, which may be "".
// A refusal is a sentence by itself, and does not name the file.
func Tell(f io.ReadWriter, message string) (reply string, err error) {
	if _, err := f.Write([]byte(message + "\n")); err != nil {
		if named, ok := err.(*fs.PathError); ok {
			err = named.Err
		}
		return "", err
	}
	buf := make([]byte, maxReply)
	n, err := f.Read(buf)
	if err == io.EOF {
		err = nil
	}
	return strings.TrimSpace(string(buf[:n])), err
}

// A Status is what StatusFile says.
type Status struct {
	Key      string
	Guarded  bool // a change must follow the message "prove"
	Recovery bool // there is a recovery code
	// Stamps has a word for each user who has a passphrase, which changes when that does. Only the owner sees those of others.
	Stamps map[string]string
}

// ParseStatus reads the text of StatusFile.
func ParseStatus(text string) Status {
	s := Status{Stamps: map[string]string{}}
	for line := range strings.Lines(text) {
		switch key, value, _ := strings.Cut(strings.TrimSpace(line), " "); key {
		case "key":
			s.Key = value
		case "guarded":
			s.Guarded = value == "yes"
		case "recovery":
			s.Recovery = value == "yes"
		case "user":
			user, stamp, _ := strings.Cut(value, " ")
			s.Stamps[user] = stamp
		}
	}
	return s
}

// CodeNotice is what to print with a new recovery code, which is on a line of its own that begins "recovery code: ".
func CodeNotice(code string) string {
	return "recovery code: " + code + "\nWrite it down, and keep it away from the card. It does all that the owner's passphrase does, and is not shown again.\n"
}
