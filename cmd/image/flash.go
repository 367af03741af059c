package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/filedisk"
	"github.com/kyu-os/kyu/internal/hostdisk"
	"github.com/kyu-os/kyu/internal/imx"
	"github.com/kyu-os/kyu/internal/partition"
)

func init() {
	register(command{
		name:    "flash",
		args:    "[-kernel FILE.imx] [-owner KEY.pub] [-passphrase-file FILE] [-erase] [-yes] DEVICE",
		summary: "put a kernel on a card, keeping its store or making one",
		setup: func(flags *flag.FlagSet) action {
			var f flashing
			f.declareFlags(flags)
			kernel := flags.String("kernel", "build/armory.imx", "the image, a `FILE` made by \"image imx\"")
			flags.BoolVar(&f.erase, "erase", false, "make a new store even if the card has one")
			flags.BoolVar(&f.yes, "yes", false, "do not ask first")
			return func(std stdio, args []string) (err error) {
				if len(args) != 1 {
					return usageError("it takes one device")
				}
				if f.kernel, err = readKernel(*kernel); err != nil {
					return err
				}
				if f.name, err = hostdisk.Check(args[0]); err != nil {
					return err
				}
				d, err := filedisk.Open(f.name)
				if err != nil {
					return err
				}
				return errors.Join(f.run(std, d), d.Close())
			}
		},
	})
}

// A card is a disk whose reads can be made to reach the medium.
type card interface {
	hw.Disk
	Uncache() error
}

type flashing struct {
	contents
	name       string
	erase, yes bool
}

func (f flashing) run(std stdio, c card) error {
	keep, plan, err := f.plan(c)
	if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	fmt.Fprintf(std.err, "%s (%v): %s\n", f.name, byteSize(c.Size()), plan)
	if !f.yes && !confirm(std) {
		return errors.New("nothing was written; answer yes, or pass -yes")
	}
	written, report := record(c), showProgress(std.err)
	if keep {
		err = writeKernel(written, f.kernel, report)
	} else {
		err = f.install(written, report)
	}
	if err == nil {
		err = written.verify(report)
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(std.out, "%s is flashed and verified\n", f.name)
	return nil
}

// plan decides whether the card's store is kept, and says what will happen.
// Only -erase destroys what may be a store.
func (f flashing) plan(c card) (keep bool, plan string, err error) {
	table, err := partition.Read(c)
	if err != nil && !errors.Is(err, partition.ErrNoTable) {
		return false, "", err
	}
	partitioned := slices.ContainsFunc(table[:], func(e partition.Entry) bool { return e.Type == partition.StoreType })
	stray := !partitioned && strayStore(c, err == nil)
	switch {
	case partitioned && !f.erase:
		if err := f.checkUpgrade(table, c.Size()); err != nil {
			return false, "", fmt.Errorf("%w; -erase would destroy the store and make a new one", err)
		}
		return true, "the kernel will be replaced, and the store kept", nil
	case stray && !f.erase:
		return false, "", errors.New("it holds a store outside any Kyu partition, which flashing would destroy; -erase allows that")
	}
	plan = "EVERYTHING on it will be lost"
	if partitioned || stray {
		plan += ", its Kyu store too"
	}
	if f.ownerKeyFile == "" {
		plan += "; without -owner, nobody will be able to log in"
	}
	_, err = f.storeEntry(c.Size())
	return false, plan, err
}

// strayStore finds a store that fills the card, or one whose partition table has been wiped.
func strayStore(c card, hasTable bool) bool {
	return !hasTable && slices.ContainsFunc([]int64{0, storeAlignment, kernelRoom}, func(start int64) bool {
		return start < c.Size() && holdsStore(partition.Slice(c, start, c.Size()-start))
	})
}

func (f flashing) checkUpgrade(table partition.Table, diskSize int64) error {
	if f.ownerKeyFile != "" || f.passphraseFile != "" {
		return errors.New("it has a store already, and -owner and -passphrase-file are for a new one: leave them out to keep it")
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
	answer := strings.ToLower(strings.TrimSpace(line))
	return answer == "y" || answer == "yes"
}

// showProgress keeps one line up to date for each stage.
func showProgress(w io.Writer) progress {
	shown := -1
	return func(stage string, done, total int) {
		percent := int(100 * int64(done) / int64(total))
		if percent != shown {
			fmt.Fprintf(w, "\r%s %3d%%", stage, percent)
		}
		if shown = percent; done == total {
			fmt.Fprintln(w)
			shown = -1
		}
	}
}
