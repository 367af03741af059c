// Package keys works with a user's keyring through its files, for the shell and the web page alike.
// It has only a task's system calls. This file is all of it.
package keys

import (
	"errors"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// The keyring's files that belong to no one key.
const (
	LogFile    = settings.KeyringDir + "/log"
	idleFile   = settings.KeyringDir + "/idle"
	UnwrapFile = settings.KeyringDir + "/unwrap"
	ctlFile    = settings.KeyringDir + "/ctl"
)

// MaxFile is more than the file of any key has, even in UTF-16.
const MaxFile = 60 << 10

// The kinds of failure that a front end can do something about.
const (
	ErrPassphrase = ns.ErrAgain // of Import, for a key that needs one
	ErrClock      = ns.ErrRange // of Code, until the clock has been set
)

// A Key is what may be shown of one.
type Key struct {
	Name, Kind, About string
	Period            time.Duration // for which a code is good
	NeedsApproval     bool
}

// List returns the keys that t may use, by name.
func List(t *kernel.Task) (keys []Key, _ error) {
	entries, err := t.ReadDir(settings.KeyringDir)
	if err != nil {
		return nil, Cause(err)
	} else if _, err := t.Stat(File("any", "")); errors.Is(err, ns.ErrLocked) || errors.Is(err, ns.ErrIO) {
		return nil, Cause(err) // the listing of a union passes over such errors
	}
	for _, e := range entries {
		if e.Type.IsDir() {
			k, err := Find(t, e.Name)
			if err == nil {
				keys = append(keys, k)
			} else if !errors.Is(err, ns.ErrNotExist) { // it has been removed meanwhile
				return nil, err
			}
		}
	}
	slices.SortFunc(keys, func(a, b Key) int { return strings.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	return keys, nil
}

// Find returns the key of a name.
func Find(t *kernel.Task, name string) (Key, error) {
	missing := ns.ErrNotExist.With("you have no key called %.64q", name)
	if ns.CheckName(name) != nil {
		return Key{}, missing
	}
	status, err := admin.ReadStatus(t, File(name, "status"))
	if errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrNotDir) {
		return Key{}, missing
	}
	period := time.Duration(status.Number("period")) * time.Second
	return Key{name, status.Text("kind"), status.Text("about"), period, status.Text("approval") != ""}, Cause(err)
}

// File returns the name of a file in a key's directory.
func File(key, file string) string { return settings.KeyringDir + "/" + key + "/" + file }

// Public returns the public half of a key, in the form that ssh or age takes.
func Public(t *kernel.Task, name string) (string, error) {
	return read(t, name, "public", "has no public half")
}

// Code returns the present code of a key. It waits if that needs approval.
func Code(t *kernel.Task, name string) (string, error) {
	return read(t, name, "code", "gives no codes")
}

func read(t *kernel.Task, name, file, lack string) (string, error) {
	k, err := Find(t, name)
	if err != nil {
		return "", err
	}
	content, err := t.ReadFile(File(name, file))
	if errors.Is(err, ns.ErrNotExist) {
		return "", ns.ErrInvalid.With("%s is a key of the kind %s, and %s", name, k.Kind, lack)
	}
	return strings.TrimSpace(string(content)), Cause(err)
}

// New makes a key of the kind "ssh" or "age".
func New(t *kernel.Task, kind, name string) error {
	if strings.Contains(kind, " ") {
		return ns.ErrInvalid.With("a new key is of the kind ssh or age")
	}
	return control(t, "new "+kind, name, "")
}

// Import takes in the key that a file holds, which passphrase may be needed to open.
func Import(t *kernel.Task, name string, file []byte, passphrase string) error {
	if len(file) > MaxFile {
		return ns.ErrTooBig.With("that is too long to be a key")
	}
	saved, err := text.Normalize(file)
	if err != nil {
		return ns.ErrInvalid.With("that is no key: it is not text")
	}
	if strings.Contains(saved, "PRIVATE KEY") { // no other kind has one, and the page always sends its field
		saved += "\n" + passphrase
	}
	return control(t, "import", name, "\n"+saved)
}

// Remove deletes a key.
func Remove(t *kernel.Task, name string) error { return control(t, "remove", name, "") }

// Mark makes each use of a key need approval.
func Mark(t *kernel.Task, name string) error { return control(t, "mark", name, "") }

// Idle returns the time after which an unused store is locked, or "off".
func Idle(t *kernel.Task) (string, error) {
	setting, err := t.ReadFile(idleFile)
	if err != nil {
		return "", ErrOutOfReach
	}
	return strings.TrimSpace(string(setting)), nil
}

// SetIdle sets it.
func SetIdle(t *kernel.Task, setting string) error {
	if t.Priv() < ns.HostOwner {
		return ns.ErrPermission.With("only the owner can change that")
	}
	return admin.Control(t, idleFile, setting)
}

func control(t *kernel.Task, verb, name, rest string) error {
	if strings.ContainsAny(name, "\r\n") {
		return ns.ErrInvalid.With("a key's name is one word")
	} else if _, err := t.Stat(ctlFile); err != nil {
		return ErrOutOfReach
	}
	return Cause(admin.Control(t, ctlFile, verb+" "+name+rest))
}

// ErrOutOfReach is the error for a task that does not see a file of the keyring.
var ErrOutOfReach = ns.ErrPermission.With("permission denied: only a login that is not confined can do that")

// Cause returns an error without the name of the keyring's file that gave it.
func Cause(err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok && strings.HasPrefix(named.Path, settings.KeyringDir) {
		return named.Err
	}
	return err
}
