// Bench times Kyu against Linux with ext4 and diod, under the same QEMU command line and with the same client.
// For secret files the peer is the vault: Linux with ext4 on dm-crypt, and OpenSSH.
//
// Each round boots each system on a new disk and runs each row once, with no warming up.
// The systems take turns to go first. "make bench" builds what it needs and runs it.
//
// Read rows.go first: it is the table of what is measured.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

type options struct {
	rows, systems             string
	rounds                    int
	kernel, evk, floor, image string
	client                    string
	processor                 bool
	dir, profile              string
}

func main() {
	var o options
	flag.StringVar(&o.rows, "rows", "", "measure only these rows and groups, separated by commas")
	flag.StringVar(&o.systems, "systems", "", "boot only these of kyu, linux, vault, floor and evk, separated by commas")
	flag.IntVar(&o.rounds, "rounds", 5, "take the median of this many boots")
	flag.StringVar(&o.kernel, "kernel", "build/virt.elf", "Kyu's kernel")
	flag.StringVar(&o.evk, "evk", "", "Kyu's kernel for the evk board, if there is one")
	flag.StringVar(&o.floor, "floor", "build/floor.elf", "the floor's kernel")
	flag.StringVar(&o.image, "image", "build/image", "the image tool")
	flag.StringVar(&o.client, "kyu", "build/kyu", "the client")
	flag.BoolVar(&o.processor, "cpu", false, "count QEMU's processor time and not the clock's, which is steadier on a busy host")
	flag.StringVar(&o.dir, "dir", "build", "where the disks are made")
	flag.StringVar(&o.profile, "profile", "", "time nothing, but save a CPU profile of Kyu at work on the rows in this file")
	flag.Usage = func() {
		out := flag.CommandLine.Output()
		fmt.Fprintln(out, "usage: make bench BENCHFLAGS='FLAGS'")
		flag.PrintDefaults()
		fmt.Fprintln(out, "\nrows, with their groups:")
		for _, r := range rows {
			fmt.Fprintf(out, "  %-13s %-8s %s\n", r.name, r.group, r.work)
		}
	}
	flag.Parse()
	if flag.NArg() > 0 || o.rounds < 1 {
		flag.Usage()
		os.Exit(2)
	}
	os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin") // for mke2fs
	// Clients run in each trial's own folder.
	o.dir, _ = filepath.Abs(o.dir)
	o.client, _ = filepath.Abs(o.client)
	action := compare
	if o.profile != "" {
		action = profile
	}
	if err := action(o); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func compare(o options) error {
	t, err := run(o, os.Stderr)
	if err == nil {
		t.print(os.Stdout)
	}
	return err
}

func run(o options, progress io.Writer) (*table, error) {
	t, err := plan(o)
	if err != nil {
		return nil, err
	}
	order := slices.Clone(t.systems)
	for round := range o.rounds {
		for _, s := range order {
			fmt.Fprintf(progress, "round %d of %d: %s:", round+1, o.rounds, s.name)
			err := t.measure(s, o, progress)
			fmt.Fprintln(progress)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", s.name, err)
			}
		}
		slices.Reverse(order)
	}
	return t, nil
}

// plan returns an empty table of the chosen rows and systems, less those that have nothing to do with each other.
func plan(o options) (*table, error) {
	t := &table{samples: make(map[cell][]float64)}
	chosen := split(o.rows)
	for _, word := range chosen {
		if !slices.ContainsFunc(rows, func(r row) bool { return r.name == word || r.group == word }) {
			return nil, fmt.Errorf("there is no row or group %q; -h lists them", word)
		}
	}
	var wanted, booted kind
	for _, r := range rows {
		if len(chosen) == 0 || slices.Contains(chosen, r.name) || slices.Contains(chosen, r.group) {
			t.rows = append(t.rows, r)
			wanted |= r.on
		}
	}
	names := split(o.systems)
	if len(names) == 0 {
		names = []string{"kyu", "linux", "vault", "floor"}
		if o.evk != "" {
			names = append(names, "evk")
		}
	}
	for _, name := range names {
		s, err := newSystem(name, o)
		if err != nil {
			return nil, err
		}
		if s.kind&wanted != 0 {
			t.systems = append(t.systems, s)
			booted |= s.kind
		}
	}
	if t.rows = slices.DeleteFunc(t.rows, func(r row) bool { return r.on&booted == 0 }); len(t.rows) == 0 {
		return nil, errors.New("none of those rows applies to those systems")
	}
	return t, nil
}

func split(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

// measure adds one sample to each cell of a system's column.
func (t *table) measure(s system, o options, progress io.Writer) error {
	return runTrial(s, o, func(trial *trial) {
		for _, r := range t.rows {
			if r.on&s.kind == 0 {
				continue
			}
			fmt.Fprint(progress, " ", r.name)
			at := cell{r.name, s.name}
			if err := catch(func() { t.samples[at] = append(t.samples[at], r.measure(trial)) }); err != nil {
				check(fmt.Errorf("%s: %w", r.name, err))
			}
		}
	})
}
