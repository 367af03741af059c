package qemu_test

import (
	"cmp"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A tally is how many instructions each function of a kernel has run.
type tally map[string]int64

// readTally reads the file that testdata/count/count.c keeps.
func readTally(t *testing.T, file string, functions []elf.Symbol) tally {
	counters, err := os.ReadFile(file)
	noError(t, err)
	counts := tally{model: int64(binary.NativeEndian.Uint64(counters[len(counters)-8:]))}
	for _, f := range functions {
		for at := f.Value; at < f.Value+f.Size && elf.ST_TYPE(f.Info) == elf.STT_FUNC; at += 4 {
			counts[f.Name] += int64(binary.NativeEndian.Uint64(counters[2*at%uint64(len(counters)):]))
		}
	}
	return counts
}

// model is a tally's name for all that runs in place of hardware.
const model = "the model"

// report logs a job's instructions, the model's aside, with the time that they take at one a cycle and their largest parts.
func (c tally) report(t *testing.T, job string) {
	const hertz = 900e6
	total, aside := int64(0), c[model]
	delete(c, model)
	for _, n := range c {
		total += n
	}
	if total <= 0 {
		t.Fatalf("%s took no instructions", job)
	}
	text := fmt.Sprintf("%s: %.1f million instructions, or %.0f ms at 900 MHz; the model had %.1f million more",
		job, float64(total)/1e6, float64(total)/hertz*1e3, float64(aside)/1e6)
	for _, name := range slices.SortedFunc(maps.Keys(c), func(a, b string) int { return cmp.Compare(c[b], c[a]) })[:12] {
		text += fmt.Sprintf("\n%5.1f%% %s", 100*float64(c[name])/float64(total), name)
	}
	t.Log(text)
}

// This measures, and docs/internals/performance.md has its figures. With -icount the kernel's timers keep pace with its work.
func TestArmoryInstructionCounts(t *testing.T) {
	onArmory(t)
	dir := t.TempDir()
	plugin, counters, passphrase := filepath.Join(dir, "count.so"), filepath.Join(dir, "counters"), filepath.Join(dir, "passphrase")
	vm.Exec(t, exec.Command("gcc", "-O", "-shared", "-fPIC", "-o", plugin, "testdata/count/count.c"))
	kernel, err := elf.Open(os.Getenv("KYU_KERNEL"))
	noError(t, err, os.WriteFile(passphrase, []byte("open sesame, twice over\n"), 0o600))
	defer kernel.Close()
	functions, err := kernel.Symbols()
	noError(t, err)

	card := vm.OwnedDisk(t, "-passphrase-file", passphrase)
	h := bootUSBHostWith(t, map[string]string{"/bin/kyu": vm.GuestProgram(t, "cmd/kyu"), "/key": card.Owner.File, "/passphrase": passphrase})
	r := startRig(t, "-kernel", os.Getenv("KYU_KERNEL"), "-disk", card.Path, "-qemu", "-icount shift=0 -plugin "+plugin+",to="+counters)
	h.plug(t, r)
	kyu := "kyu -a owner@10.0.0.1 -i /key -known-hosts /tmp/hosts -trust " + r.await(t, `host key \S+ (\S+)\n`)[1] + " "
	const mebibytes = 4
	h.script(t, fmt.Sprintf("lease; head -c %dm /dev/urandom >/tmp/sent; %sls /", mebibytes, kyu))

	count := func(command string, less tally, parts int64) tally {
		before := readTally(t, counters, functions)
		h.script(t, strings.ReplaceAll(command, "kyu ", kyu))
		counts := readTally(t, counters, functions)
		for name := range counts {
			counts[name] = (counts[name] - before[name] - less[name]) / parts
		}
		return counts
	}
	login := count("kyu stat /", nil, 1)
	count("kyu unlock </passphrase", login, 1).report(t, "an unlock")
	count("kyu cp /tmp/sent :/home/file", login, mebibytes).report(t, "a MiB up")
	h.script(t, kyu+"lock; "+kyu+"unlock </passphrase") // so that the file must be opened again
	count("kyu cp :/home/file /tmp/back", login, mebibytes).report(t, "a MiB down")
	login.report(t, "a login")
	h.script(t, "cmp /tmp/sent /tmp/back")
}
