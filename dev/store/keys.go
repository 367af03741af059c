package store

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// ownKeys is the file keys, through which users read and change their own file in /adm/users, and no other.
// It takes the messages "add KEY" and "remove FINGERPRINT".
type ownKeys struct {
	fs      *files.FS
	logf    func(format string, args ...any) // or nil
	editing sync.Mutex
}

func (k *ownKeys) file() vtree.File {
	return vtree.File{Name: "keys", Mode: 0o666, LabelFor: ownLabel, Text: k.text, Ctl: k.edit}
}

var nobody = label.MustParse("nobody")

// ownLabel keeps the file from a task that runs as the user but does not speak for them, such as a confined script.
func ownLabel(who ns.Caller) label.Label {
	l, err := label.Parse(who.User)
	if err != nil || authkeys.CheckUser(who.User) != nil {
		return nobody
	}
	return l
}

func keyFile(who ns.Caller) string { return settings.UsersDir + "/" + who.User }

func (k *ownKeys) text(_ context.Context, who ns.Caller) (string, error) {
	contents := make([]byte, authkeys.MaxFile+1)
	n, err := k.fs.Tree(settings.Label).Read(keyFile(who), contents, 0)
	return string(contents[:n]), err
}

// edit changes the file in place. A new file could bring back a user, or a key, that the owner has just removed.
func (k *ownKeys) edit(_ context.Context, who ns.Caller, message string) error {
	k.editing.Lock()
	defer k.editing.Unlock()
	return k.fs.Tree(settings.Label).With(keyFile(who), func(ctx context.Context, file *files.Node) error {
		return k.editFile(ctx, who, file, message)
	})
}

func (k *ownKeys) editFile(ctx context.Context, who ns.Caller, file *files.Node, message string) error {
	f, err := file.Open(ctx, who, ns.ORdwr)
	if err != nil {
		return err
	}
	defer f.Close()
	old := make([]byte, authkeys.MaxFile+1)
	size, err := f.Read(ctx, who, old, 0)
	if err != nil {
		return err
	}
	before, err := authkeys.Read(bytes.NewReader(old[:size]))
	if err != nil {
		return ns.ErrInvalid.With("%v", err)
	}
	passphrases, _ := k.fs.Passphrases()
	after, err := applyKeyMessage(before, message, passphrases.Stamps[who.User] != 0)
	if err != nil {
		return ns.ErrInvalid.With("%v", err)
	}
	contents, err := authkeys.Format(after)
	if err != nil {
		return ns.ErrTooBig.With("%v", err)
	}
	// One write, which no commit divides, covers all the old contents. So a power cut leaves a whole file.
	if _, err := f.Write(ctx, who, []byte(contents+strings.Repeat("\n", max(size-len(contents), 0))), 0); err != nil {
		return err
	} else if err := file.Change(ctx, who, ns.Change{Fields: ns.SetSize, Size: int64(len(contents))}); err != nil {
		return err
	}
	k.logMissing(who.User, "added", after, before)
	k.logMissing(who.User, "removed", before, after)
	return k.fs.Sync()
}

// logMissing tells the owner of each key in lines that others lack.
func (k *ownKeys) logMissing(user, verb string, lines, others []authkeys.Line) {
	known := map[string]bool{"": true}
	for _, line := range others {
		known[line.Fingerprint()] = true
	}
	for _, line := range lines {
		if !known[line.Fingerprint()] && k.logf != nil {
			k.logf("login: %s %s the key %s", user, verb, line.Fingerprint())
		}
	}
}

func applyKeyMessage(lines []authkeys.Line, message string, hasPassphrase bool) ([]authkeys.Line, error) {
	if !authkeys.HasAny(lines) && !hasPassphrase { // the owner has emptied the file, and the login is about to be cut off
		return nil, errors.New("only the owner can give a user their first key")
	}
	switch verb, rest, _ := strings.Cut(strings.TrimSpace(message), " "); {
	case verb == "add":
		keys, err := authkeys.Keys(strings.NewReader(rest))
		return authkeys.Add(lines, keys), err
	case verb == "remove" && rest != "":
		left := authkeys.Without(lines, rest)
		if len(left) == len(lines) {
			return nil, errors.New("you have no such key")
		} else if !authkeys.HasAny(left) && !hasPassphrase {
			return nil, errors.New("you would have no key left")
		}
		return left, nil
	}
	return nil, errors.New("write add KEY or remove FINGERPRINT")
}
