package main

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/kyu-os/kyu/cmd/image/internal/hostdisk"
	"github.com/kyu-os/kyu/cmd/image/internal/imx"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/filedisk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text/passphrase"
)

const defaultKernel = "build/armory.imx"

func setupFlash(flags *flag.FlagSet) action {
	var f flashing
	f.declareFlags(flags)
	kernel := flags.String("kernel", "", "the image, a `FILE` made by \"image imx\" (default "+defaultKernel+", unless -owner only adds a key)")
	backup := flags.String("restore", "", "give the card the store in `BACKUP`, a file from \"kyu backup\" or the web page")
	flags.BoolVar(&f.erase, "erase", false, "make a new store even if the card has one")
	flags.BoolVar(&f.yes, "yes", false, "do not ask first")
	return func(std stdio, args []string) (err error) {
		if len(args) != 1 {
			return usageError("it takes one device")
		} else if err := f.checkFlags(); err != nil {
			return err
		}
		f.isDefaultKernel = *kernel == ""
		f.kernel, f.noKernel = readKernel(cmp.Or(*kernel, defaultKernel))
		isRescue := *backup != "" || f.ownerKeyFile != "" // getting files or a login back must not need a compiler
		if f.noKernel != nil && !(isRescue && f.isDefaultKernel && errors.Is(f.noKernel, fs.ErrNotExist)) {
			return f.noKernel
		}
		if f.name, err = hostdisk.Check(args[0]); err != nil {
			return err
		}
		d, err := filedisk.Open(f.name)
		if err != nil {
			return err
		}
		if *backup != "" {
			return errors.Join(f.restore(std, d, *backup), d.Close())
		}
		return errors.Join(f.run(std, d), d.Close())
	}
}

// A card is a disk whose reads can be made to reach the medium.
type card interface {
	hw.Disk
	Uncache() error
}

// A writer carries a plan out.
type writer func(hw.Disk, progress) error

// A flashing is one run of "image flash".
type flashing struct {
	contents
	name            string
	erase, yes      bool
	isDefaultKernel bool
	noKernel        error           // why there is none
	newStore        *newStore       // if the plan is to make one
	addedKeys       []authkeys.Line // if the plan is to keep the store
}

func (f flashing) run(std stdio, c card) error {
	write, plan, err := f.plan(std, c)
	if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	if err := f.ask(std, c, plan); err != nil {
		return err
	}
	written, report := record(c, hw.SectorSize), showProgress(std.err)
	err = write(written, report)
	if err == nil {
		err = written.verify(report)
	}
	if err != nil {
		return err
	}
	if err := addOwnerKeys(std, c, f.addedKeys); err != nil || f.kernel == nil {
		return err
	}
	dropUpdates(std, c)
	fmt.Fprintf(std.out, "%s is flashed and verified\n", f.name)
	printFingerprints(std.out, c)
	if f.newStore != nil {
		f.newStore.report(std)
	}
	return nil
}

// ask shows the plan, and fails unless the user agrees to it.
func (f flashing) ask(std stdio, c card, plan string) error {
	fmt.Fprintf(std.err, "%s (%v): %s\n", f.name, byteSize(c.Size()), plan)
	if !f.yes && !confirm(std) {
		return errors.New("nothing was written; answer yes, or pass -yes")
	}
	return nil
}

// readCardTable returns the partition table of c, if it has one. It refuses a disk that cannot be a card.
func readCardTable(c card) (table partition.Table, hasTable bool, err error) {
	if c.Size() >= disk.MaxCardSize {
		return table, false, fmt.Errorf("it has %v, more than any card that Kyu can use: is it the right disk?", byteSize(c.Size()))
	}
	table, err = partition.Read(c)
	if errors.Is(err, partition.ErrNoTable) {
		return table, false, nil
	}
	return table, err == nil, err
}

func isKyuPartition(e partition.Entry) bool { return e.Type == partition.StoreType }

// plan decides what to write to the card, and says what that will do. Only -erase destroys what may be a store.
func (f *flashing) plan(std stdio, c card) (write writer, plan string, err error) {
	table, hasTable, err := readCardTable(c)
	if err != nil {
		return nil, "", err
	}
	partitioned := slices.ContainsFunc(table[:], isKyuPartition)
	stores := findStores(c, table)
	if f.isDefaultKernel && f.ownerKeyFile != "" && partitioned && !f.erase && f.usb == nil {
		f.kernel = nil // the card's own may be for another board, or be the user's firmware
	}
	switch {
	case f.kernel == nil && (f.erase || !partitioned):
		return nil, "", f.noKernel
	case f.erase || !partitioned && len(stores) == 0:
		plan = "EVERYTHING on it will be lost"
		if partitioned || len(stores) > 0 {
			plan += ", its Kyu store too"
		}
		if f.ownerKeyFile == "" && !f.unclaimed {
			plan += "; without -owner, nobody will be able to log in by SSH"
		}
		store, err := f.storeEntry(c.Size())
		if err != nil {
			return nil, "", err
		}
		_, remark, err := f.planBootArea(partition.Table{store}, c.Size(), false)
		if err == nil {
			f.newStore, err = f.planStore(std)
		}
		return func(d hw.Disk, report progress) error { return f.install(d, f.newStore, report) }, plan + remark, err
	case f.kernel == nil:
		if f.usb != nil {
			return nil, "", f.noKernel
		}
		err := f.planKeys(std, c, table)
		return func(hw.Disk, progress) error { return nil }, "the owner will get a further key, and all else is kept", err
	case partitioned:
		return f.planUpgrade(std, c, table, f.writeKernel, "the kernel will be replaced, and the store kept")
	case !hasTable && slices.Equal(stores, []int64{kernelRoom}):
		// The table shares a page of flash with the kernel, so a card pulled out in an upgrade may lose it.
		if table[0], err = f.storeEntry(c.Size()); err != nil {
			return nil, "", err
		}
		return f.planUpgrade(std, c, table, f.writeAroundStore, "the kernel and the lost partition table will be replaced, and the store kept")
	}
	return nil, "", fmt.Errorf("it holds a store outside any Kyu partition, at byte %d, which flashing would destroy; -erase allows that", stores[0])
}

// planUpgrade is plan for a card that keeps its store. The boot area follows the kernel, since the old one may reach into it.
func (f *flashing) planUpgrade(std stdio, c card, table partition.Table, writeKernel writer, plan string) (writer, string, error) {
	if err := f.checkUpgrade(table, c.Size()); err != nil {
		return nil, "", fmt.Errorf("%w; -erase would destroy the store and make a new one", err)
	}
	if f.ownerKeyFile != "" {
		if err := f.planKeys(std, c, table); err != nil {
			return nil, "", err
		}
		plan += "; the owner will get a further key"
	}
	writeBootArea, remark, err := f.planBootArea(table, c.Size(), true)
	return func(d hw.Disk, report progress) error {
		if err := writeKernel(d, report); err != nil {
			return err
		}
		return writeBootArea(d)
	}, plan + remark, err
}

// planKeys settles which keys the owner of the store that table leads to will get.
func (f *flashing) planKeys(std stdio, c card, table partition.Table) error {
	entry, err := table.Store(c.Size())
	if err != nil {
		return err
	}
	store, err := files.Open(partition.Slice(c, entry.Start, entry.Size), files.Config{ReadOnly: true})
	if err != nil {
		return err
	}
	defer store.Close()
	secret, err := readPassphrase(f.passphraseFile, passphrase.Read)
	if err == nil {
		f.addedKeys, err = f.keysToAdd(std, store, secret)
	}
	return err
}

// findStores returns where stores begin, whatever has become of the table: it looks where Kyu puts them, and in each partition.
func findStores(d hw.Disk, table partition.Table) []int64 {
	starts := []int64{0, storeAlignment, kernelRoom}
	for _, e := range table {
		if !slices.Contains(starts, e.Start) {
			starts = append(starts, e.Start)
		}
	}
	return slices.DeleteFunc(starts, func(start int64) bool {
		return start >= d.Size() || !commit.Holds(partition.Slice(d, start, d.Size()-start))
	})
}

func (f flashing) checkUpgrade(table partition.Table, diskSize int64) error {
	if f.unclaimed || f.passphraseFile != "" && f.ownerKeyFile == "" {
		return errors.New("it has a store already, and -unclaimed, or -passphrase-file without -owner, is for a new one: leave that out to keep it")
	}
	if _, err := table.Store(diskSize); err != nil {
		return err
	}
	for i, e := range table {
		if e.Type != 0 && e.Start < imx.Offset+int64(len(f.kernel)) {
			return fmt.Errorf("a kernel of %v does not fit before partition %d, at %v", byteSize(len(f.kernel)), i+1, byteSize(e.Start))
		}
	}
	return nil
}

func confirm(std stdio) bool {
	fmt.Fprint(std.err, "Go on? [y/N] ")
	line, err := bufio.NewReader(std.in).ReadString('\n')
	if err != nil {
		fmt.Fprintln(std.err)
	}
	return prompt.IsYes(line)
}

// showProgress keeps one line up to date for each stage.
func showProgress(w io.Writer) progress {
	shown := -1
	return func(stage string, done, total int) {
		percent := int(100 * int64(done) / int64(total))
		if percent != shown {
			fmt.Fprintf(w, "\r%s %3d%%", stage, percent)
		}
		shown = percent
		if done == total {
			fmt.Fprintln(w)
			shown = -1
		}
	}
}
