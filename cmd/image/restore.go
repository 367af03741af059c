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
		if err := f.writeBackup(std, c, backup); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		return nil
	})
}

func (f flashing) writeBackup(std stdio, c card, backup foundStore) error {
	entry, err := f.placeStore(c)
	if err != nil {
		return err
	}
	// The store is too large to keep a hash of each sector, but no block of it is written twice.
	storeWritten, restWritten := record(c, transferSize), record(c, hw.SectorSize)
	copying, err := backup.PlanCopy(partition.Slice(storeWritten, entry.Start, entry.Size))
	if errors.Is(err, ns.ErrLocked) {
		return errors.New("it is smaller than the backup's card, so sealed files must be moved to fit; that needs -passphrase-file")
	} else if err != nil {
		return err
	}
	writeBootArea, remark, err := f.planBootArea(partition.Table{entry}, c.Size(), false)
	if err != nil {
		return err
	}
	checked, err := backup.check(std.err)
	if err != nil {
		return err
	}
	faults := len(checked.Faults) // a damaged backup may be all that there is, so it is still restored
	if err := f.ask(std, c, f.describeRestore(backup, faults)+remark); err != nil {
		return err
	}

	report := showProgress(std.err)
	copying.Progress = func(done, total int64) { report("restoring", int(done/block.Size), int(total/block.Size)) }
	// Without its table and its kernel's header, a card that is pulled out half-way starts nothing.
	if err := writeDurably(c, make([]byte, imx.Offset+imx.HeaderSize), 0); err != nil {
		return err
	}
	if err := commit.Erase(partition.Slice(c, entry.Start, entry.Size)); err != nil {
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
	if err := f.writeAroundStore(restWritten, report); err != nil {
		return err
	}
	if err := restWritten.verify(report); err != nil {
		return err
	}
	fmt.Fprintf(std.out, "%s is restored and verified; its store has %v\n", f.name, byteSize(entry.Size))
	if err := addOwnerKeys(std, c, f.addedKeys); err != nil {
		return err
	}
	if faults > 0 {
		return fmt.Errorf("its store has the backup's faults (%d)", faults)
	}
	return nil
}

// placeStore returns the partition for the store. As ever, only -erase destroys what may be another store.
func (f flashing) placeStore(c card) (partition.Entry, error) {
	table, _, err := readCardTable(c)
	if err != nil {
		return partition.Entry{}, err
	}
	if !f.erase && (slices.ContainsFunc(table[:], isKyuPartition) || len(findStores(c, table)) > 0) {
		return partition.Entry{}, errors.New("it holds a Kyu store, which restoring would destroy; -erase allows that")
	}
	return f.storeEntry(c.Size())
}

func (f flashing) describeRestore(backup foundStore, faults int) string {
	plan := fmt.Sprintf("EVERYTHING on it will be lost, and replaced by the store as it was at %s",
		backup.Status().LastCommit.UTC().Format("2006-01-02 15:04:05 MST"))
	if faults > 0 {
		plan += "; the backup is DAMAGED"
	}
	if f.addedKeys != nil {
		plan += "; the owner will get a further key"
	}
	if f.kernel == nil {
		plan += "; without -kernel, it will not boot an armory"
	}
	return plan
}
