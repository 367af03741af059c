package qemu_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
)

func (p *probe) wantIn(text string, parts ...string) {
	p.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			p.t.Errorf("%q is not in %q", part, text)
		}
	}
}

func TestBareMemory(t *testing.T) {
	t.Parallel()
	const mostImage = 48 // MiB
	// At 176 and 560 the runtime's first reservation would only just fit, and leave no room for its tables.
	for _, size := range []int{128, 176, 560, 2048} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			p := bootProbe(t, emulator.Config{Memory: size})
			if p.memory >= size || p.memory < size-mostImage {
				t.Errorf("%d MiB are usable", p.memory)
			}
			// Three times this is more than the smaller machines have, so what is given back must be used again.
			p.run("fill %d", min(p.memory*2/3, 128))
			p.checkEcho(100_000)
		})
	}
}

func TestBareOutOfMemory(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{Memory: 128})
	p.wantIn(p.run("remap"), "cannot allocate memory")
	p.wantIn(p.dieOf("fill 128"), "out of memory")
}

func TestBareRecoversFromFaults(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	for _, fault := range []string{"nil", "text recoverably", "constant recoverably"} {
		p.wantIn(p.run("fault %s", fault), "recovered: runtime error: invalid memory address")
	}
}

func TestBareDeaths(t *testing.T) {
	t.Parallel()
	for experiment, want := range map[string][]string{
		"panic":        {"panic: as asked", "goroutine 1 [running]", "main.main()", "bare: exit status 2"},
		"fault text":   {"unexpected fault address", "main.fault("},
		"fault data":   {"unexpected fault address", "SIGSEGV"},
		"fault trap":   {"bare: fatal fault: read of unmapped memory at 0x000001", "in a trap", "pc 0x40"},
		"fault masked": {"bare: fatal fault: write to unmapped memory at 0x00000000\n", "pc 0x40"},
	} {
		t.Run(experiment, func(t *testing.T) {
			t.Parallel()
			p := bootProbe(t, emulator.Config{})
			p.wantIn(p.dieOf(experiment), want...)
		})
	}
}

func TestBareEntropy(t *testing.T) {
	t.Parallel()
	noSeed, noDevice := []string{"-machine", "dtb-randomness=off"}, []emulator.Device{emulator.Net}
	for name, c := range map[string]struct {
		config emulator.Config
		notice string
		weak   bool
	}{
		"device":  {config: emulator.Config{Extra: noSeed}},
		"loader":  {config: emulator.Config{Devices: noDevice}, notice: "seed alone: there is no virtio-rng-device"},
		"neither": {config: emulator.Config{Devices: noDevice, Extra: noSeed}, notice: "can be guessed", weak: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := bootProbe(t, c.config)
			p.wantIn(p.notices, c.notice)
			if p.weakRandom != c.weak || strings.Contains(p.notices, "entropy") != (c.notice != "") {
				t.Errorf("WeakEntropy is %t, with notices %q", p.weakRandom, p.notices)
			}
			first := p.run("random")
			p.begin("reboot")
			p.awaitReady()
			if second := p.run("random"); first == second || p.weakRandom != c.weak {
				t.Errorf("two boots drew %s and %s, and WeakEntropy became %t", first, second, p.weakRandom)
			}
		})
	}
}

// TestBareRandomComesFromItsSources takes away every other difference between boots: with -icount even the clock
// repeats, and -seed fixes what QEMU's own sources give.
func TestBareRandomComesFromItsSources(t *testing.T) {
	t.Parallel()
	draw := func(seed string) string {
		p := bootProbe(t, emulator.Config{Devices: []emulator.Device{emulator.Net}, Extra: []string{"-icount", "shift=0,sleep=off", "-seed", seed}})
		defer p.Kill()
		return p.run("random")
	}
	if a, again, b := draw("1"), draw("1"), draw("2"); a != again || a == b {
		t.Errorf("one seed gave %s and %s, and another %s", a, again, b)
	}
}

func TestBareClock(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	// The board's clock is read in whole seconds, and QEMU set it in whole seconds.
	const slack = 2
	checkTime := func(offset int64) {
		t.Helper()
		var got int64
		earliest := time.Now().Unix() + offset - slack
		p.scan(p.run("time"), "%d", &got)
		if latest := time.Now().Unix() + offset + slack; got < earliest || got > latest {
			t.Errorf("the time is %d, want %d to %d", got, earliest, latest)
		}
	}
	checkTime(0)

	future := time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC).Unix() // past a signed 32-bit count
	start := time.Now()
	p.run("settime %d", future)
	for range 2 {
		var got int64
		p.scan(p.run("time"), "%d", &got)
		if got < future || got > future+int64(time.Since(start).Seconds())+slack {
			t.Errorf("the time is %d after it was set to %d", got, future)
		}
		p.begin("reboot")
		p.awaitReady()
	}
}

func TestBareIdles(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	p.checkEcho(100)
	// A busy host can stretch the work left over from booting, so one quiet second in several will do.
	var elapsed, idle, wakeups int
	for range 10 {
		start := time.Now()
		p.scan(p.run("idle"), "%d %d %d", &elapsed, &idle, &wakeups)
		if host := int(time.Since(start).Milliseconds()); elapsed < 1000 || elapsed > host {
			t.Fatalf("a second's sleep took %d ms by the guest's clock and %d by the host's", elapsed, host)
		}
		if idle > elapsed*9/10 && wakeups < 20 {
			return
		}
	}
	t.Errorf("in %d ms the processor was stopped for %d and woke %d times", elapsed, idle, wakeups)
}

func TestBarePreempts(t *testing.T) {
	t.Parallel()
	p := bootProbe(t, emulator.Config{})
	p.run("threads")
	p.run("spin")
	for range 5 {
		p.checkEcho(10_000)
	}
	p.run("fill 4") // the collector must stop the spinner

	compressed := base64.NewDecoder(base64.StdEncoding, strings.NewReader(p.run("profile 500")))
	r, err := gzip.NewReader(compressed)
	if err != nil {
		t.Fatal(err)
	}
	// A profile names only the functions that it caught.
	if profile, err := io.ReadAll(r); err != nil || !bytes.Contains(profile, []byte("main.spin")) {
		t.Errorf("the CPU profile does not show the spinner: %v", err)
	}
}
