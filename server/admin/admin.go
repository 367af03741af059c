// Package admin does the jobs of running a machine, for the shell and the web page alike: users and their keys,
// quotas and dumps. It has only a task's system calls, so the kernel checks all that it does.
//
// Read users.go first, and then room.go. This file has the two shapes of file that the devices offer for such jobs.
package admin

import (
	"cmp"
	"errors"
	"io/fs"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/settings/passphrases"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// Where the owner's namespace has the settings and the store's own files.
const (
	SettingsDir  = "/adm"
	StoreControl = "/dev/storectl"
	StoreStatus  = "/dev/storestat"
)

// PassphraseControl is where every login has the file that passphrases.Tell speaks to.
const PassphraseControl = "/dev/" + passphrases.CtlFile

// Passphrases says who has one, as far as t may know.
func Passphrases(t *kernel.Task) (passphrases.Status, error) {
	status, err := t.ReadFile("/dev/" + passphrases.StatusFile)
	return passphrases.ParseStatus(string(status)), err
}

// Control writes one message to a control file.
func Control(t *kernel.Task, file, message string) error {
	f, err := t.OpenFile(file, ns.OWrite, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(message + "\n")
	return cmp.Or(err, f.Close())
}

// A Status is the lines of a file such as storestat, by their first words.
type Status map[string][]string

// ReadStatus reads such a file.
func ReadStatus(t *kernel.Task, file string) (Status, error) {
	content, err := t.ReadFile(file)
	status := Status{}
	for line := range strings.Lines(string(content)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		status[key] = append(status[key], value)
	}
	return status, err
}

// Text returns the value of a key, or "" if it is absent.
func (s Status) Text(key string) string { return strings.Join(s[key], " ") }

// Number returns the value of a key, or 0 if it is absent.
func (s Status) Number(key string) int64 {
	n, _ := strconv.ParseInt(s.Text(key), 10, 64)
	return n
}

// Cause returns an error without the name of the file that gave it, for one that the user did not name.
func Cause(err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		return named.Err
	}
	return err
}
