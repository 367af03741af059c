package store

import (
	"context"
	"errors"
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

func (d *Device) userNames(ctx context.Context, who ns.Caller) (string, error) {
	root := d.fs.Root(settings.Label)
	defer root.Release()
	node, err := root.Walk(ctx, who, settings.UsersDir)
	if errors.Is(err, ns.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	defer ns.Release(node)
	dir, isDir := node.(ns.Dir)
	if !isDir {
		return "", ns.ErrNotDir
	}
	var names strings.Builder
	for after := uint64(0); ; {
		entries, err := dir.ReadDir(ctx, who, after, 128)
		if len(entries) == 0 {
			return names.String(), err
		}
		for _, e := range entries {
			if label.CheckName(e.Name) == nil && e.Type.IsRegular() {
				names.WriteString(e.Name + "\n")
			}
			after = e.Cookie
		}
	}
}
