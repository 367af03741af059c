package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func (d *Device) newCtlDir() *vtree.Node {
	images := backup.NewServer(d.fs)
	openImage := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) { return images.Open(), nil }
	openStream := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) { return images.OpenStream(), nil }
	return vtree.NewDir(
		vtree.File{Name: "storectl", Mode: 0o200, Label: settings.Label, Ctl: d.control},
		vtree.File{Name: "storestat", Mode: 0o400, Label: settings.Label, Text: d.status},
		// Like the raw disk, these two show every label's blocks.
		vtree.File{Name: "storeimage", Mode: 0o400, Label: label.MustParse(settings.Owner), Size: d.fs.Status().Size, Open: openImage},
		vtree.File{Name: "storebackup", Mode: 0o400, Label: label.MustParse(settings.Owner), Observed: true, Open: openStream},
	)
}

// control obeys one message. No error quotes it, since it may hold a passphrase.
func (d *Device) control(ctx context.Context, _ ns.Caller, message string) error {
	if strings.ContainsAny(message, "\r\n") {
		return ns.ErrInvalid.With("storectl takes one line a write")
	}
	verb, rest, _ := strings.Cut(message, " ")
	name := strings.TrimSpace(rest)
	switch {
	case verb == "sync" && name == "":
		return d.fs.Sync()
	case verb == "lock" && name == "":
		return d.fs.Lock()
	case verb == "snapshot" && name != "":
		return d.fs.Snapshot(name)
	case verb == "delete" && name != "":
		defer d.resumePurge()
		return d.fs.DeleteSnapshot(name)
	case verb == "unlock" && rest != "":
		_, err := d.unlock("", rest)
		return err
	case verb == "passphrase" && rest != "":
		return d.fs.SetPassphrase(rest)
	case verb == "nopassphrase" && name == "": // a word of its own, so that an empty variable cannot say it
		return d.fs.SetPassphrase("")
	case verb == "scrub" && name == "":
		return d.fs.Scrub(ctx)
	case verb == "quota":
		return d.setQuota(name)
	case verb == "purge" && name != "":
		return d.purge(ctx, strings.Fields(name))
	case verb == "retire":
		_, err := d.retire(name)
		return err
	case verb == "swap":
		a, b, _ := strings.Cut(name, " ")
		return cmp.Or(d.swapNames(a, b), d.fs.Sync())
	case verb == "enable" && name != "":
		return d.enable(name)
	}
	return ns.ErrInvalid.With("storectl takes sync, scrub, snapshot NAME, delete NAME, enable FEATURE, " +
		"quota USER BYTES, retire USER, swap USER USER, purge USER, lock, unlock PASSPHRASE, passphrase NEW or nopassphrase")
}

// unlock takes only the passphrase of user, unless that is "".
func (d *Device) unlock(user, passphrase string) (files.Holder, error) {
	holder, err := d.fs.UnlockAs(user, passphrase)
	if err == nil {
		d.resumePurge()
		d.background.Go(d.startAccounts)
	}
	return holder, err
}

// enable turns on the features that list names.
func (d *Device) enable(list string) error {
	for name := range strings.FieldsSeq(list) {
		if feature.Named(name) == 0 {
			return ns.ErrInvalid.With("there is no such feature; this kernel knows: %v", feature.Known())
		}
	}
	return d.fs.Enable(feature.Named(list))
}

func (d *Device) status(ctx context.Context, who ns.Caller) (string, error) {
	s := d.fs.Status()
	var out strings.Builder
	line := func(key, value string) { fmt.Fprintf(&out, "%s %s\n", key, text.Printable(value)) }
	number := func(key string, n int64) { line(key, fmt.Sprint(n)) }

	number("format", commit.Version)
	line("features", s.Features.String())
	if s.Withheld != 0 {
		line("withheld", s.Withheld.String())
	}
	if s.ReadOnly != nil {
		line("state", "read-only: "+s.ReadOnly.Error())
	} else {
		line("state", "writable")
	}
	number("commit", int64(s.Generation))
	line("committed", s.LastCommit.UTC().Format(time.RFC3339))
	number("size", s.Space.Total)
	room := d.fs.Room()
	number("free", room.Free)
	number("available", room.Avail)
	number("dumped", max(room.Free-s.Space.Free, 0))
	number("reserve", s.Reserve)
	number("unused", s.Unused+d.unused)
	if d.unused > 0 {
		line("warning", d.unusedWarning())
	}
	if list, err := d.fs.Holdings(); err == nil {
		number("snapshots", int64(len(list)))
		for _, snapshot := range list {
			if snapshot.KeepsClear {
				line("warning", fmt.Sprintf("the snapshot %q keeps the clear text of files that have since been made secret", snapshot.Name))
			}
		}
	} else {
		line("warning", "the snapshots cannot be listed: "+err.Error())
	}
	switch {
	case s.Key < seal.Wrapped:
		line("key", "open")
		line("warning", "there is no passphrase: whoever holds the card can read every file")
	case s.Locked:
		line("key", "locked")
	default:
		line("key", "unlocked")
	}
	if s.ExposedKey && s.Key >= seal.Wrapped {
		line("warning", files.ExposedKeyWarning)
	}
	if s.WeakKey {
		line("warning", "a key was made without a good source of random numbers")
	}
	number("keynumber", int64(s.KeyNumber))
	number("badreads", int64(s.BadReads))
	users, _ := d.userNames(ctx, who)
	for _, user := range slices.Compact(slices.Sorted(strings.FieldsSeq(users + settings.Owner))) {
		if count := len(d.exposedIn(user)); count > 0 {
			line("exposed", fmt.Sprint(user, " ", count))
			line("warning", fmt.Sprintf("the /home of %s has files that are not secret, and lie on the card in the clear; their /dev/exposed lists them", user))
		}
	}
	for _, warning := range s.Warnings {
		line("warning", "at mount, "+warning)
	}
	return out.String(), nil
}
