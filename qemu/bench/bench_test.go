package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/host/firmware"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

func TestEverySystemIsMeasured(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "the benchmark picks its own boards")
	table, err := run(options{
		rows: "image,memory,boot,fsync,read,ssh-read,put-tree,echo,disk-write", systems: "kyu,linux,floor", rounds: 1, dir: t.TempDir(),
		kernel: vm.Kernel(t, firmware.Kernel), floor: vm.Kernel(t, "qemu/internal/floor/kernel"), image: vm.Tool(t, "cmd/image"),
	}, t.Output())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []cell{{"memory", "kyu"}, {"read", "kyu"}, {"ssh-read", "kyu"}, {"put-tree", "kyu"}, {"boot", "linux"}, {"fsync", "linux"}, {"echo", "floor"}} {
		if median, _ := table.median(c.row, c.system); median <= 0 {
			t.Errorf("%s on %s measured %v", c.row, c.system, median)
		}
	}
}

func TestTableComparesMedians(t *testing.T) {
	results := &table{
		systems: []system{{name: "kyu"}, {name: "linux"}},
		rows:    []row{{name: "a", unit: "s", goal: 0.5}, {name: "b", unit: "s", goal: 0.5}, {name: "a10", unit: "s"}},
		samples: map[cell][]float64{
			{"a", "kyu"}: {9, 1, 2}, {"a", "linux"}: {3, 5},
			{"b", "kyu"}: {3}, {"b", "linux"}: {4},
			{"a10", "kyu"}: {30},
		},
	}
	var out strings.Builder
	results.print(&out)
	var got []string
	for line := range strings.Lines(out.String()) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	want := []string{
		"a 2 s (1-9) 4 s (3-5) 0.50 within the goal of 0.5",
		"b 3 s (3-3) 4 s (4-4) 0.75 MISSES the goal of 0.5",
		"a10 30 s (30-30) kyu takes 15.0 times as long as for a",
	}
	if !slices.Equal(got[1:], want) {
		t.Errorf("printed\n%s", &out)
	}
}
