// Package backupfile keeps a backup in a file of the host, which is a disk image with the store as its one partition.
//
// The file is never written in place. A new backup is put together beside it, mostly from its blocks,
// and takes its name only once it is verified. So whenever a backup stops, the one before it is whole.
//
// Read this file first, for those steps. disks.go opens and makes the files, and replace.go puts one in another's place.
package backupfile

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/text/passphrase"
	"github.com/kyu-os/kyu/ns"
)

// What is added to the backup's name for the files beside it.
const (
	partialSuffix = ".partial" // a backup that is under way or was interrupted
	damagedSuffix = ".damaged" // one that has faults, and so did not replace the one before it
)

// ErrDoubt refuses to replace blocks of the previous backup by sealed ones that nothing vouches for.
var ErrDoubt = errors.New("sealed blocks differ from those in the previous backup, and only the key can tell whether the card has spoiled them; " +
	"run this again with -passphrase-file, or with the machine unlocked")

// A Job is one backup. It keeps other jobs away from its file until Close.
type Job struct {
	Passphrase string // lets the sealed files be checked against their pointers; it may be ""
	Progress   func(stage string, done, total int64)
	// Scrub has the machine check its own blocks, which only it can do with no passphrase here.
	Scrub func() error

	path     string
	previous *image // or nil
	partial  *image
	resumed  bool // the partial file has blocks already
}

// A History tells which backups the machine's store descends from. A commit's number cannot: a restored store uses the same ones again.
type History struct {
	Token  string   // that the store was given just before this backup, or ""
	Tokens []string // those that it was given before
	Same   bool     // until then it had the very commit that the file has
}

// A Result says what a Job has saved.
type Result struct {
	Path          string   // where the new backup is
	Displaced     string   // where the one that had that name now is, if it was kept because the store may not descend from it
	OtherNames    bool     // the one that had that name is still there under others: it has hard links
	Faults        []string // that the copy has
	HasPassphrase bool
	Unchecked     bool // there are sealed files that no key has checked, here or on the machine
}

// Begin makes ready to back up to the file at path. It refuses all that it could not safely replace.
func Begin(path string) (j *Job, err error) {
	j = new(Job)
	if j.path, err = resolve(path); err != nil {
		return nil, err
	}
	if err := j.openPartial(); err != nil {
		return nil, err
	}
	if j.previous, err = openBackup(j.path); err != nil {
		j.Close()
		return nil, err
	}
	return j, nil
}

// Close ends the job. What an unfinished one has copied stays for the next to go on from.
func (j *Job) Close() {
	if !j.resumed {
		os.Remove(j.path + partialSuffix)
	}
	j.partial.Close()
	if j.previous != nil {
		j.previous.Close()
	}
}

// Compare fails unless the file is of r's store, and reports whether it has r's very commit.
func (j *Job) Compare(r *commit.Record) (same bool, err error) {
	if j.previous != nil && j.previous.record.ID != r.ID {
		return false, notABackup(j.path, errors.New("it holds another store"))
	}
	return j.previous != nil && j.previous.has(r), nil
}

// Run copies the image that from reads. It may be called again if it fails.
func (j *Job) Run(ctx context.Context, from *backup.Client, history History) (Result, error) {
	if _, err := j.Compare(&from.Record); err != nil {
		return Result{}, err
	}
	if err := j.copy(ctx, from); err != nil {
		return Result{}, err
	}
	result, err := j.check(ctx, from)
	if err != nil {
		return Result{}, err
	}
	result.Path = j.path
	replaced := j.previous
	if replaced != nil && len(result.Faults) > 0 { // the previous backup may have the only good copy of what is damaged
		result.Path += damagedSuffix
		if replaced, err = openBackup(result.Path); err != nil {
			return Result{}, fmt.Errorf("the machine's store is damaged, so %s is not replaced; but %w", j.path, err)
		} else if replaced != nil {
			defer replaced.Close()
		}
	}
	if err := errors.Join(ctx.Err(), j.partial.finish(&from.Record, history.Token, !result.Unchecked && result.Faults == nil)); err != nil {
		return Result{}, err
	}
	descends := replaced == nil || replaced == j.previous && history.Same || slices.Contains(history.Tokens, replaced.token)
	err = j.replace(replaced, !descends, &result)
	return result, err
}

func (j *Job) copy(ctx context.Context, from *backup.Client) error {
	resumed := j.resumed
	j.resumed = true
	if err := j.partial.resize(from.Size()); err != nil {
		return err
	}
	var previous disk.Disk
	if j.previous != nil {
		previous = j.previous.store
	}
	if err := from.CopyTo(ctx, j.partial.store, previous, j.stage("copying")); err != nil {
		return err
	}
	if resumed {
		if err := from.ClearUnused(ctx, j.partial.store); err != nil {
			return err
		}
	}
	return j.partial.Uncache()
}

func (j *Job) stage(name string) backup.Progress {
	return func(done, total int64) { j.Progress(name, done, total) }
}

// check reads the copy back. It needs memory for each file only to name those that are damaged.
func (j *Job) check(ctx context.Context, from *backup.Client) (r Result, err error) {
	if !from.ByLedger() { // the copy has the ledger, and is compared with that below
		if err := from.Verify(ctx, j.partial.store, j.stage("comparing")); err != nil {
			return r, err
		}
	}
	total, report := from.InUse(), j.stage("verifying")
	counted := &countingDisk{Disk: j.partial.store, report: func(done int64) { report(min(done, total-1), total) }}
	store, err := files.Open(counted, files.Config{ReadOnly: true})
	if err != nil {
		return r, fmt.Errorf("cannot check the copy: %w", err)
	}
	defer store.Close()
	status := store.Status()
	if status.Locked && j.Passphrase != "" {
		if err := store.Unlock(j.Passphrase); err != nil {
			return r, fmt.Errorf("cannot check the copy: %w%s", err, passphrase.Hint(j.Passphrase))
		}
	}
	verdict, err := store.Verify(ctx, &from.Replaced)
	if err != nil {
		return r, err
	}
	if !verdict.Sound || len(status.Warnings) > 0 {
		report, err := store.Check()
		if r.Faults = report.Faults; len(r.Faults) == 0 {
			return r, errors.Join(errors.New("the copy does not read back the same twice: this computer's disk may be faulty"), err)
		}
	}
	report(total, total)
	if from.Unreadable > 0 {
		r.Faults = append(r.Faults, fmt.Sprintf("the machine could not read %d blocks of its card", from.Unreadable))
	}
	r.HasPassphrase = status.Key >= seal.Wrapped
	if verdict.Locked && r.Faults == nil {
		ledger := from.Record.Space.Ledger
		err = j.checkSealed(j.previous != nil && ledger.IsWhole() && ledger == j.previous.record.Space.Ledger, verdict.Doubt, &r)
	}
	return r, err
}

// checkSealed has the machine check the blocks that cannot be opened here, unless the ledger vouches for them.
// It does so only for what has happened since it was filled, and so since a previous backup that has the same one.
// Doubt says that some of them differ from that backup's.
func (j *Job) checkSealed(sameLedger, doubt bool, r *Result) error {
	if sameLedger && j.previous.isChecked {
		return nil
	}
	switch err := j.Scrub(); {
	case err == nil:
	case doubt && !sameLedger:
		return fmt.Errorf("%s is left as it is: %w", j.path, err)
	case errors.Is(err, ns.ErrIO):
		r.Faults = []string{err.Error()}
	default:
		r.Unchecked = true
	}
	return nil
}

// A countingDisk reports how much has been read from it, by one goroutine.
type countingDisk struct {
	disk.Disk
	read   int64
	report func(read int64)
}

func (d *countingDisk) ReadAt(p []byte, off int64) (int, error) {
	d.report(d.read)
	d.read += int64(len(p))
	return d.Disk.ReadAt(p, off)
}
