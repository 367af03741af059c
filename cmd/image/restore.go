package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// restore is "image flash -restore": it gives c the store of the backup in the file from.
func (f flashing) restore(std stdio, c card, from string) error {
	if f.unclaimed {
		return usageError("-unclaimed is for a new store; a restored one has the owner that it had")
	}
	return readStore(std, from, f.passphraseFile, func(backup foundStore) (err error) {
		if backup.astray {
			return fmt.Errorf(`%s is unfinished or has lost its partition table; "image extract" recovers what files it has`, from)
		}
		if f.ownerKeyFile != "" {
			if f.addedKeys, err = f.keysToAdd(std, backup.FS, backup.secret); err != nil {
				return fmt.Errorf("%s: %w", from, err)
			}
		}
		r := restoring{flashing: f, std: std, card: c, backup: backup}
		if err := r.run(); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		return nil
	})
}

// A restoring is one run of "image flash -restore".
type restoring struct {
	flashing
	std    stdio
	card   card
	backup foundStore
}

func (r restoring) run() error {
	entry, err := r.placeStore()
	if err != nil {
		return err
	}
	// The store is too large to keep a hash of each sector, but no block of it is written twice.
	storeWritten, restWritten := record(r.card, transferSize), record(r.card, hw.SectorSize)
	copying, err := r.backup.PlanCopy(partition.Slice(storeWritten, entry.Start, entry.Size))
	if errors.Is(err, ns.ErrLocked) {
		return errors.New("it is smaller than the backup's card, so sealed files must be moved to fit; that needs -passphrase-file")
	} else if err != nil {
		return err
	}
	writeBootArea, remark, err := r.planBootArea(partition.Table{entry}, r.card.Size(), false)
	if err != nil {
		return err
	}
	faults, err := r.checkBackup()
	if err != nil {
		return err
	}
	if err := r.ask(r.std, r.card, r.describe(faults)+remark); err != nil {
		return err
	}

	report := showProgress(r.std.err)
	copying.Progress = func(done, total int64) { report("restoring", int(done/block.Size), int(total/block.Size)) }
	// Without its table and its kernel's header, a card that is pulled out half-way starts nothing.
	if err := writeDurably(r.card, make([]byte, imx.Offset+imx.HeaderSize), 0); err != nil {
		return err
	}
	if err := commit.Erase(partition.Slice(r.card, entry.Start, entry.Size)); err != nil {
		return err
	}
	if err := copying.Write(); err != nil {
		return err
	}
	if err := storeWritten.verify(report); err != nil {
		return err
	}
	if err := writeBootArea(restWritten); err != nil {
		return err
	}
	if err := r.writeAroundStore(restWritten, report); err != nil {
		return err
	}
	if err := restWritten.verify(report); err != nil {
		return err
	}
	fmt.Fprintf(r.std.out, "%s is restored and verified; its store has %v\n", r.name, byteSize(entry.Size))
	if err := addOwnerKeys(r.std, r.card, r.addedKeys); err != nil {
		return err
	}
	if faults > 0 {
		return fmt.Errorf("its store has the backup's faults (%d)", faults)
	}
	return nil
}

// placeStore returns the partition for the store. As ever, only -erase destroys what may be another store.
func (r restoring) placeStore() (partition.Entry, error) {
	table, _, err := readCardTable(r.card)
	if err != nil {
		return partition.Entry{}, err
	}
	if !r.erase && (slices.ContainsFunc(table[:], isKyuPartition) || len(findStores(r.card, table)) > 0) {
		return partition.Entry{}, errors.New("it holds a Kyu store, which restoring would destroy; -erase allows that")
	}
	return r.storeEntry(r.card.Size())
}

// checkBackup prints the backup's faults and counts them. A damaged backup may be all that there is, so it is still restored.
func (r restoring) checkBackup() (faults int, err error) {
	report, err := r.backup.Check()
	for _, fault := range report.Faults {
		fmt.Fprintln(r.std.err, text.Printable(fault))
	}
	return len(report.Faults), err
}

func (r restoring) describe(faults int) string {
	plan := fmt.Sprintf("EVERYTHING on it will be lost, and replaced by the store as it was at %s",
		r.backup.Status().LastCommit.UTC().Format("2006-01-02 15:04:05 MST"))
	if faults > 0 {
		plan += "; the backup is DAMAGED"
	}
	if r.addedKeys != nil {
		plan += "; the owner will get a further key"
	}
	if r.kernel == nil {
		plan += "; without -kernel, it will not boot an armory"
	}
	return plan
}
