package sdcard

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/board/internal/sdhost"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk/partition"
)

// Only the start of a fake is kept: the rest of it repeats that.
const cardSize, mediumSize = 4 << 30, 2 << 20

// A fake is a driver that can fail in many ways, above a card that takes its time to program.
type fake struct {
	info      Info
	detectErr error
	hang      chan struct{} // Detect waits for it
	inert     bool          // Detect succeeds and leaves the driver as it was
	drops     bool
	busyFor   time.Duration
	fails     func() bool // whether a write stops half way

	badStarts int  // how many times Detect fails before it works
	confused  bool // transfers fail until the next Detect
	mute      bool

	starts    int
	jammed    bool // a transfer has failed, and so will all until Recover
	detected  bool
	medium    []byte // what a power cut would leave
	pending   func() // programs the last write
	busyUntil time.Time
}

func newFake() *fake {
	return &fake{info: Info{BlockSize: hw.SectorSize, Blocks: cardSize / hw.SectorSize, Present: true}, medium: make([]byte, mediumSize)}
}

func (f *fake) Detect() (Info, error) {
	if f.hang != nil {
		<-f.hang
	}
	f.starts++
	if f.starts <= f.badStarts {
		return f.info, errors.New("timeout")
	}
	f.detected, f.confused = f.detectErr == nil && !f.inert, false
	return f.info, f.detectErr
}

func (f *fake) Recover() error {
	f.jammed = false
	switch {
	case f.mute:
		return errors.New("the card does not answer")
	case time.Until(f.busyUntil) > time.Millisecond:
		return errors.New("the card stays busy")
	}
	return nil
}

func (f *fake) transfer(block int, p []byte, do func(at []byte) error) error {
	if !f.detected {
		return nil
	}
	if f.jammed || f.confused || f.mute {
		return errors.New("timeout")
	}
	if len(p) > sdhost.MaxTransfer {
		panic("out of DMA memory")
	}
	if time.Until(f.busyUntil) > time.Millisecond {
		return errors.New("the card is busy")
	}
	if f.pending != nil {
		f.pending()
		f.pending = nil
	}
	if block < 0 || block > f.info.Blocks-len(p)/hw.SectorSize {
		panic("out of bounds")
	}
	return do(f.medium[block%(len(f.medium)/hw.SectorSize)*hw.SectorSize:][:len(p)])
}

func (f *fake) ReadBlocks(block int, p []byte) error {
	return f.transfer(block, p, func(at []byte) error {
		copy(p, at)
		return nil
	})
}

func (f *fake) WriteBlocks(block int, p []byte) error {
	return f.transfer(block, p, func(at []byte) error {
		if f.fails != nil && f.fails() {
			copy(at, p[:len(p)/2])
			f.jammed = true
			return errors.New("CRC error")
		}
		if !f.drops {
			data := bytes.Clone(p)
			f.pending, f.busyUntil = func() { copy(at, data) }, time.Now().Add(f.busyFor)
		}
		return nil
	})
}

func open(t *testing.T, f *fake) *Card {
	t.Helper()
	c, err := Open(f)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func filled(b byte, sectors int) []byte { return bytes.Repeat([]byte{b}, sectors*hw.SectorSize) }

func TestOpenRefuses(t *testing.T) {
	for want, spoil := range map[string]func(*fake){
		"no card":        func(f *fake) { f.detectErr, f.info = errors.New("timeout"), Info{} },
		"tuning failed":  func(f *fake) { f.detectErr = errors.New("tuning failed") },
		"did not answer": func(f *fake) { f.hang = make(chan struct{}) },
		"no usable size": func(f *fake) { f.info.Blocks = -1 << 31 },
		"2 GB or less":   func(f *fake) { f.info.BlockSize = 1024 },
		// The driver calls a card of 1 GiB high-capacity, if it is of version 2, and doubles it.
		"or less are":  func(f *fake) { f.info.Blocks = 2 << 30 / hw.SectorSize },
		"with no data": func(f *fake) { f.inert = true },
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFake()
			spoil(f)
			if _, err := Open(f); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			if f.hang != nil {
				close(f.hang)
			}
		})
	}
}

func TestBounds(t *testing.T) {
	c := open(t, newFake())
	for _, r := range [][2]int64{{512, -512}, {512, cardSize}, {1024, cardSize - 512}, {512, 1 << 41}, {512, 1}, {1, 0}} {
		p := make([]byte, r[0])
		_, readErr := c.ReadAt(p, r[1])
		if _, writeErr := c.WriteAt(p, r[1]); readErr == nil || writeErr == nil {
			t.Errorf("%d bytes at %d: %v, %v", r[0], r[1], readErr, writeErr)
		}
	}
}

func TestFlushedWritesAreOnTheMedium(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := rand.NewChaCha8([32]byte{})
		random, f, want := rand.New(source), newFake(), make([]byte, mediumSize)
		f.fails = func() bool { return random.IntN(4) == 0 }
		c := open(t, f)
		for i := range 60 {
			f.busyFor = time.Duration(random.IntN(500)) * time.Millisecond
			off := random.IntN(mediumSize/hw.SectorSize) * hw.SectorSize
			p := want[off:][:(1+random.IntN((mediumSize-off)/hw.SectorSize))*hw.SectorSize]
			source.Read(p)
			if n, err := c.WriteAt(p, int64(off)); n != len(p) || err != nil {
				t.Fatal(n, err)
			}
			if i%3 == 2 {
				if err := c.Flush(); err != nil || !bytes.Equal(f.medium, want) {
					t.Fatalf("write %d is not on the medium after Flush: %v", i, err)
				}
			}
		}
		got := make([]byte, mediumSize)
		if _, err := c.ReadAt(got, 0); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("the card reads back wrong: %v", err)
		}
	})
}

func TestTransferBeyondTheBlockCounter(t *testing.T) {
	const sectors = 1<<16 + 1
	f := newFake()
	f.medium = make([]byte, sectors*hw.SectorSize)
	c, p := open(t, f), filled(1, sectors)
	_, err := c.WriteAt(p, 0)
	if err := errors.Join(err, c.Flush()); err != nil || !bytes.Equal(f.medium, p) {
		t.Fatalf("the write was cut short: %v", err)
	}
}

func TestFlushFailsWhileTheCardIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake()
		f.busyFor = time.Minute
		c := open(t, f)
		c.WriteAt(filled(1, 1), 0)
		for range 2 {
			if err := c.Flush(); err == nil || !strings.Contains(err.Error(), "busy") {
				t.Fatalf("Flush returned %v", err)
			}
		}
		time.Sleep(time.Minute)
		if err := c.Flush(); err != nil || f.medium[0] != 1 {
			t.Fatalf("once the card is ready: %v", err)
		}
	})
}

func TestAFailedWriteDoesNotCondemnTheCard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake()
		c := open(t, f)
		c.WriteAt(filled(1, 1), 0)
		f.fails = func() bool { return true }
		if _, err := c.WriteAt(filled(2, 2), 0); err == nil {
			t.Fatal("the write did not fail")
		}
		if err := c.Flush(); err != nil {
			t.Fatal(err)
		}
	})
}

func TestDetectionIsTriedAgain(t *testing.T) {
	f := newFake()
	f.badStarts = detectTries - 1
	open(t, f)
}

func TestOnlyTheSameCardIsStartedAgain(t *testing.T) {
	for name, c := range map[string]struct {
		spoil    func(*fake)
		restarts bool
		want     string
	}{
		"confused": {func(f *fake) { f.confused = true }, true, ""},
		"hurried":  {func(f *fake) { f.confused, f.badStarts = true, 100 }, true, ""},
		"another":  {func(f *fake) { f.confused, f.info.ID[0] = true, 1 }, true, "not the same card"},
		"dead":     {func(f *fake) { f.confused, f.badStarts = true, 1<<30 }, true, "started again"},
		"pulled":   {func(f *fake) { f.mute = true }, false, "does not answer"},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFake()
			card := open(t, f)
			c.spoil(f)
			for range 2 {
				_, err := card.WriteAt(filled(1, 1), 0)
				if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
					t.Errorf("%s: got %v, want %q", name, err, c.want)
				}
			}
			card.Flush()
			if written := f.medium[0] == 1; written != (c.want == "") || f.starts > 1 != c.restarts {
				t.Errorf("%s: written %v, after %d starts", name, written, f.starts)
			}
		})
	}
}

func TestAFailedRestartIsNotFinal(t *testing.T) {
	for name, c := range map[string]struct{ spoil, mend func(*fake) }{
		"failed": {func(f *fake) { f.detectErr = errors.New("timeout") }, func(f *fake) { f.detectErr = nil }},
		"hung":   {func(f *fake) { f.hang = make(chan struct{}) }, func(f *fake) { close(f.hang) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFake()
			card := open(t, f)
			f.confused = true
			c.spoil(f)
			for _, limit := range []time.Duration{2 * restartLimit, detectLimit} {
				start := time.Now()
				if _, err := card.WriteAt(filled(1, 1), 0); err == nil || time.Since(start) > limit {
					t.Errorf("%s: the write gave %v after %v", name, err, time.Since(start))
				}
			}
			c.mend(f)
			_, err := card.WriteAt(filled(2, 1), 0)
			if err := errors.Join(err, card.Flush()); err != nil || f.medium[0] != 2 {
				t.Errorf("%s: once the card can be started: %v", name, err)
			}
			if name == "hung" && f.starts != 2 {
				t.Errorf("%d detections had the controller at once", f.starts-1)
			}
		})
	}
}

func TestACardThatDropsWritesIsRefused(t *testing.T) {
	f := newFake()
	f.drops = true
	c := open(t, f)
	c.WriteAt(filled(1, 4), 0)
	first, second := c.Flush(), c.Flush()
	if _, err := c.WriteAt(filled(1, 1), 0); first != ErrDropped || second != ErrDropped || err != ErrDropped {
		t.Fatal(first, second, err)
	}
}

func TestConcurrentCalls(t *testing.T) {
	f := newFake()
	c := open(t, f)
	var wg sync.WaitGroup
	for i := range byte(4) {
		wg.Go(func() {
			p, off := filled(i+1, 1024), int64(i)*1024*hw.SectorSize
			_, writeErr := c.WriteAt(p, off)
			flushErr := c.Flush()
			_, readErr := c.ReadAt(p, off)
			if err := errors.Join(writeErr, flushErr, readErr); err != nil || !bytes.Equal(p, filled(i+1, 1024)) {
				t.Errorf("writer %d: %v", i, err)
			}
		})
	}
	wg.Wait()
}

func TestChoose(t *testing.T) {
	card := func(kind string) *fake {
		f, entry := newFake(), partition.Entry{Type: partition.StoreType, Start: 1 << 20, Size: 1 << 20}
		switch kind {
		case "none":
			f.detectErr, f.info = errors.New("no card"), Info{}
		case "failing":
			f.detectErr = errors.New("tuning failed")
		case "mute":
			f.inert = true
		case "small":
			f.info.Blocks = 1 << 20
		case "blank":
			return f
		case "linux":
			entry.Type = 0x83
		case "damaged":
			entry.Size = cardSize
		}
		sector, _ := partition.Table{entry}.Sector()
		copy(f.medium, sector)
		return f
	}
	for _, c := range [][3]string{
		{"kyu", "kyu", "microSD"}, {"none", "kyu", "eMMC"}, {"blank", "kyu", "eMMC"}, {"linux", "kyu", "eMMC"},
		{"damaged", "kyu", "microSD"}, {"blank", "linux", "microSD"}, {"none", "blank", ""}, {"none", "none", ""},
		{"failing", "kyu", ""}, {"mute", "kyu", ""}, {"small", "kyu", "eMMC"},
	} {
		drivers := map[string]Driver{"microSD": card(c[0]), "eMMC": card(c[1])}
		choice := Choose(Slot{"microSD", drivers["microSD"]}, Slot{"eMMC", drivers["eMMC"]})
		var got Driver
		if choice.Disk != nil {
			got = choice.Disk.(*Card).driver
		}
		faulty := c[0] == "failing" || c[0] == "mute" || c[0] == "damaged"
		if got != drivers[c[2]] || got != choice.Driver || choice.Faulty != faulty || len(choice.Notices) == 0 {
			t.Errorf("microSD %s and eMMC %s: did not choose %q; said %q", c[0], c[1], c[2], choice.Notices)
		}
	}
}
