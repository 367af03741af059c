package main

import (
	"errors"
	"flag"
	"fmt"
	"io"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

func setupCheck(flags *flag.FlagSet) action {
	passphraseFile := unlockFlag(flags)
	return func(std stdio, args []string) error {
		if len(args) != 1 {
			return usageError("name one disk")
		}
		return readStore(std, args[0], *passphraseFile, func(store foundStore) error { return checkStore(std, store) })
	}
}

func unlockFlag(flags *flag.FlagSet) *string {
	return flags.String("passphrase-file", "", "unlock the store with the passphrase in `FILE`")
}

type foundStore struct {
	*files.FS
	astray bool     // the partition table does not lead to it
	secret string   // from -passphrase-file, or ""
	faults []string // of the file that holds it
}

// readStore calls use with the store on the disk at path, which it opens only for reading.
func readStore(std stdio, path, passphraseFile string, use func(foundStore) error) error {
	secret, err := readPassphrase(passphraseFile, passphrase.Read)
	if err != nil {
		return err
	}
	disk, err := filedisk.OpenReadOnly(path)
	if err != nil {
		return err
	}
	defer disk.Close()
	found := foundStore{secret: secret}
	part, err := found.find(std, disk)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	store, err := files.Open(part, files.Config{ReadOnly: true})
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	defer store.Close()
	if secret != "" && store.Status().Locked {
		if err := store.Unlock(secret); err != nil {
			return fmt.Errorf("%s: %w%s", path, err, passphrase.Hint(secret))
		}
	}
	found.FS = store
	return use(found)
}

// find returns the store in a backup that was downloaded, or the one that a machine would use on a disk.
// If the partition table leads to none, it returns any that flash would spare.
func (s *foundStore) find(std stdio, disk *filedisk.Disk) (hw.Disk, error) {
	if backup.IsStream(disk.File()) {
		stream, err := backup.ReadStream(disk.File())
		s.faults = stream.Faults
		return stream, err
	}
	part, err := partition.Store(disk)
	if err == nil && commit.Holds(part) {
		return part, nil
	}
	table, _ := partition.Read(disk) // without one there are still the usual places
	for _, start := range findStores(disk, table) {
		found := partition.Slice(disk, start, disk.Size()-start)
		if _, unusable := commit.Open(found); unusable == nil {
			fmt.Fprintf(std.err, "image: the partition table leads to no store; using the one at byte %d\n", start)
			s.astray = true
			return found, nil
		}
	}
	return part, err
}

// check is Check with the faults of the file added to those of the store. It prints them all.
func (s foundStore) check(w io.Writer) (files.Report, error) {
	report, err := s.Check()
	report.Faults = append(report.Faults, s.faults...)
	for _, fault := range report.Faults {
		fmt.Fprintln(w, text.Printable(fault))
	}
	return report, err
}

func checkStore(std stdio, store foundStore) error {
	report, err := store.check(std.out)
	if err != nil {
		return err
	}
	status := store.Status()
	fmt.Fprintf(std.out, "commit %d: labels %d, files %d, snapshots %d; %d bytes read, %d free of %d\n", status.Generation,
		report.Labels, report.Nodes, report.Snapshots, report.Blocks*block.Size, status.Space.Free, status.Space.Total)
	switch {
	case len(report.Faults) > 0:
		return fmt.Errorf("the store is damaged (faults: %d)", len(report.Faults))
	case store.astray:
		return errors.New(`no fault in the store, but a machine will not find it without its partition; "image extract" recovers its files`)
	case report.Locked > 0:
		return errors.New("no fault so far, but sealed files and the free space can be checked only with -passphrase-file")
	}
	fmt.Fprintln(std.out, "the store is sound")
	return nil
}
