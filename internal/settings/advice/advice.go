// Package advice words the warnings about labels that the shell, kyu and the SFTP server give.
// Each is for something that is allowed, but probably not what the user meant.
package advice

import (
	"fmt"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns/label"
)

// UsersFile gives a login the names of the machine's users, one to a line.
const UsersFile = "/dev/users"

// CopyWarning says that a copy with the label target is less secret than its source, or is "" if it is not.
func CopyWarning(source string, from, target label.Label) string {
	if fileop.Covers(target, from) {
		return ""
	}
	return fmt.Sprintf("the copy of %s (%s) is less secret: it gets the label %s", source, from, target)
}

// A Move describes a file that has got a new name and kept its label.
type Move struct {
	Name     string // the new one
	File     label.Label
	Dir      label.Label // of the directory that it is now in
	Replaced label.Label // of the file that had the name, or public if none did
	SameDir  bool        // it was in that directory before
	// Watched says that someone is at a terminal. Only they are told of a secret in a public directory, which is common.
	Watched bool
}

// Warning says how the file is more or less secret than its new place suggests, or is "" if it is not.
func (m Move) Warning() string {
	switch {
	case !fileop.Covers(m.File, m.Replaced):
		return fmt.Sprintf("%s keeps the label %s, and so is less secret than the file that it replaced (%s)", m.Name, m.File, m.Replaced)
	case m.SameDir:
	case !fileop.Covers(m.Dir, m.File) && (m.Dir != label.Public() || m.Watched):
		return fmt.Sprintf("%s keeps the label %s, and so stays unreadable to some who share its directory (%s); cp -l LABEL makes a copy that they can read",
			m.Name, m.File, m.Dir)
	case !fileop.Covers(m.File, m.Dir):
		return fmt.Sprintf("%s keeps the label %s, and so is less secret than its directory (%s); cp makes a copy that is as secret", m.Name, m.File, m.Dir)
	}
	return ""
}
