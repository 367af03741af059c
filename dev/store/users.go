package store

import (
	"context"
	"strings"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// newUsersDir returns #L:users. Its file users gives any login the names of the users, and nothing of their keys,
// so that a misspelt name in a label can be pointed out. Its file keys is described in keys.go, quota in quota.go,
// and the files of passphrases in passphrase.go.
func (d *Device) newUsersDir(logf func(format string, args ...any)) *vtree.Node {
	keys := &ownKeys{fs: d.fs, logf: logf}
	return vtree.NewDir(vtree.File{Name: "users", Mode: 0o444, Label: settings.Label, Text: d.userNames}, keys.file(),
		vtree.File{Name: "snapshots", Mode: 0o666, LabelFor: snapshotsLabel, Text: d.snapshotsText, Ctl: d.takeUndo},
		vtree.File{Name: "exposed", Mode: 0o444, LabelFor: ownLabel, Text: d.exposedText},
		vtree.File{Name: "quota", Mode: 0o444, LabelFor: ownLabel, Text: d.quotas}, d.passphraseFile(), d.passphraseStatusFile())
}

func (d *Device) userNames(context.Context, ns.Caller) (string, error) {
	names, err := d.Tree(settings.Label).Names(settings.UsersDir)
	var lines strings.Builder
	for _, name := range names {
		if label.CheckName(name) == nil {
			lines.WriteString(name + "\n")
		}
	}
	return lines.String(), err
}
