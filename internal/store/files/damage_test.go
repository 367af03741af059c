package files

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
)

var errCard = errors.New("the card is broken")

// slotOffsets returns where the format puts the two copies of a commit record.
func slotOffsets(generation uint64) [2]int64 {
	return [2]int64{int64(8+generation%8) * block.Size, int64(128+generation%8) * block.Size}
}

// writtenBlocks returns the blocks of card that are not zero.
func writtenBlocks(card *simcard.Card) (offsets []int64) {
	buf := make([]byte, block.Size)
	for off := int64(0); off < card.Size(); off += block.Size {
		if card.ReadAt(buf, off); !block.IsZero(buf) {
			offsets = append(offsets, off)
		}
	}
	return offsets
}

func TestAnyOneBadBlockCostsAtMostOneFile(t *testing.T) {
	m := newModel(newRig(t, 4<<20))
	for _, dir := range []string{"public", "alice"} {
		for i := range 8 {
			m.Put(fmt.Sprintf("%s/%0200d", dir, i), 5000)
		}
	}
	m.Sync()
	inUse := m.check().Blocks
	var lostFiles, reported int64
	for i, off := range writtenBlocks(m.card) {
		card := m.card.Clone()
		if i%2 == 0 {
			card.Flip(off + 300)
		} else {
			card.SetFault(func(op simcard.Op) error {
				if op.Kind == simcard.Read && op.Off <= off && off < op.Off+int64(len(op.Data)) && off > 0 {
					return errCard
				}
				return nil
			})
		}
		r := mount(t, card, Config{CacheBytes: smallCache})
		got, err := r.observe()
		diff := got.diff(m.state)
		if diff != "" && (strings.Contains(diff, ",") || !strings.HasSuffix(diff, "(missing)") || !errors.Is(err, ns.ErrIO)) {
			t.Fatalf("with block %d bad the store differs at %s: %v", off/block.Size, diff, err)
		}
		report, err := r.Check()
		r.must(err)
		if name, lost := strings.CutSuffix(diff, " (missing)"); lost {
			lostFiles++
			if len(report.Faults) != 1 || !strings.Contains(report.Faults[0], name[len("public"):]) {
				t.Errorf("%s is damaged, and check says %q", name, report.Faults)
			}
			r.must(r.remove(name))
			r.check()
		}
		if len(report.Faults) > 0 && off >= commit.FirstBlock.Offset() {
			reported++
		}
	}
	if lostFiles != 2*8*2 || reported != inUse {
		t.Errorf("%d bad blocks lost a file, and check reported %d of the %d in use", lostFiles, reported, inUse)
	}
}

func TestLosingBothCopiesOfAPageSparesOtherLabels(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("public/a", []byte("a")))
	r.must(r.createAs("public/b", ns.NewFile{Label: guarded}))
	r.must(r.Sync())
	n := r.hold("public/b")
	root := n.vol.tree.Root()
	r.card.Flip(root.Addr.Offset())
	r.card.Flip(root.Twin.Offset())

	r = r.remount()
	_, err := r.get("public/b")
	r.fails(err, ns.ErrIO)
	r.fails(r.remove("public/b"), ns.ErrIO)
	r.has("public/a", []byte("a"))
	r.must(r.put("public/c", []byte("c")))
	r.must(r.Sync())
	r.logged("is damaged")
}

func TestDamagedCommitRecords(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("public/old", []byte("old")))
	r.must(r.Sync())
	r.must(r.put("public/new", []byte("new")))
	r.must(r.Sync())
	good, slots := r.card, slotOffsets(r.Status().Generation)

	for _, off := range slots {
		card := good.Clone()
		card.Flip(off + 40)
		r = mount(t, card, Config{})
		r.has("public/new", []byte("new"))
		r.logged("its twin is good")
		if r = r.remount(); r.log.String() != "" {
			t.Errorf("the record was not mended: %s", r.log)
		}
	}

	card := good.Clone()
	card.Flip(slots[0] + 40)
	card.Flip(slots[1] + 40)
	r = mount(t, card, Config{})
	r.logged("falling back to commit 1")
	r.has("public/old", []byte("old"))
	r.must(r.put("public/new", []byte("again")))
	r.remount().check()

	// A read that fails now may work later, so nothing may be written over what it hides.
	card = good.Clone()
	card.SetFault(func(op simcard.Op) error {
		for _, off := range slots {
			if op.Off <= off && off < op.Off+int64(len(op.Data)) {
				return errCard
			}
		}
		return nil
	})
	r = mount(t, card, Config{})
	r.fails(r.put("public/x", nil), ns.ErrReadOnly)
	r.has("public/old", []byte("old"))
}

// patch changes a header or commit record and gives it a good checksum.
func patch(card *simcard.Card, off int64, at int, value uint32) {
	sector := make([]byte, 512)
	card.ReadAt(sector, off)
	le.PutUint32(sector[at:], value)
	le.PutUint64(sector[496:], xxhash.Sum64(sector[:496]))
	card.WriteAt(sector, off)
}

func TestDisksThatMustNotBeWritten(t *testing.T) {
	base := newRig(t, 8<<20)
	base.must(base.put("public/a", []byte("a")))
	base.must(base.Close())
	newest := slotOffsets(base.Status().Generation)[0]
	changed := func(change func(*simcard.Card)) *simcard.Card {
		card := base.card.Clone()
		change(card)
		return card
	}
	marked := func(size, off int64) *simcard.Card {
		card := simcard.New(size)
		card.Flip(off)
		return card
	}
	unreadable, short := simcard.New(8<<20), simcard.New(6<<20)
	unreadable.SetFault(func(simcard.Op) error { return errCard })
	head := make([]byte, short.Size())
	base.card.ReadAt(head, 0)
	short.WriteAt(head, 0)

	const foreign = "neither blank nor a Kyu store"
	for name, c := range map[string]struct {
		card     *simcard.Card
		says     string
		readOnly bool // it is mounted
	}{
		"a byte at the start":       {card: marked(8<<20, 0), says: foreign},
		"a byte anywhere if small":  {card: marked(64<<20, 37<<20+12345), says: foreign},
		"a superblock at 64 KiB":    {card: marked(32<<30, 64<<10), says: foreign},
		"a superblock at 64 MiB":    {card: marked(32<<30, 64<<20), says: foreign},
		"a table at the end":        {card: marked(32<<30, 32<<30-1), says: foreign},
		"too small":                 {card: simcard.New(1 << 20), says: "needs at least"},
		"no size":                   {card: simcard.New(0), says: "needs at least"},
		"unreadable":                {card: unreadable, says: errCard.Error()},
		"cut short":                 {card: short, says: "but the disk only"},
		"a newer header":            {card: changed(func(c *simcard.Card) { patch(c, 0, 12, 2) }), says: "of format 2"},
		"a newer record":            {card: changed(func(c *simcard.Card) { patch(c, newest, 12, 3) }), says: "of format 3"},
		"a feature needed to read":  {card: changed(func(c *simcard.Card) { patch(c, newest, 32, 4) }), says: "features (0x4)"},
		"a feature needed to write": {card: changed(func(c *simcard.Card) { patch(c, newest, 36, 4) }), says: "can only read", readOnly: true},
		"given to another system":   {card: changed(func(c *simcard.Card) { c.WriteAt(noise(1, 4096), 0) }), says: "overwritten", readOnly: true},
		"one ring overwritten":      {card: changed(func(c *simcard.Card) { c.WriteAt(noise(1, 64<<10), 4096) }), says: "overwritten", readOnly: true},
		"every record overwritten":  {card: changed(func(c *simcard.Card) { c.WriteAt(noise(1, 1<<20), 4096) }), says: "every commit record"},
		"wiped at the start alone":  {card: changed(func(c *simcard.Card) { c.WriteAt(make([]byte, 1<<20), 0) }), says: foreign},
	} {
		c.card.TakeCounts()
		r, err := tryMount(t, c.card, c.card, Config{})
		if err == nil && c.readOnly {
			r.has("public/a", []byte("a"))
			r.Reclaim()
			err = r.put("public/b", nil)
			r.must(r.Close())
		} else if c.readOnly {
			t.Errorf("%s: not mounted: %v", name, err)
		}
		if err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: got %v, want an error with %q", name, err, c.says)
		}
		if n := c.card.TakeCounts().Writes; n > 0 {
			t.Errorf("%s: written %d times", name, n)
		}
	}
}

type forgetfulDisk struct {
	*simcard.Card
	keeps int64 // bytes
}

func (d forgetfulDisk) WriteAt(p []byte, off int64) (int, error) {
	if off >= d.keeps {
		return len(p), nil
	}
	return d.Card.WriteAt(p, off)
}

func TestFormatRefusesACardThatDropsWrites(t *testing.T) {
	for _, keeps := range []int64{0, 4 << 20} {
		card := simcard.New(8 << 20)
		if _, err := tryMount(t, card, forgetfulDisk{card, keeps}, Config{}); err == nil || !strings.Contains(err.Error(), "did not keep") {
			t.Errorf("a card that keeps %d bytes: %v", keeps, err)
		}
	}
}

func TestFormatRevivesNothing(t *testing.T) {
	r := newRig(t, 4<<20)
	for i := range 20 {
		r.must(r.put(fmt.Sprint("public/", i), []byte("old")))
		r.must(r.Sync())
	}
	r.must(commit.Format(r.card, time.Now()))
	r.card.Flip(20) // with the header damaged too, the records have nothing to be compared with
	r = mount(t, r.card, Config{})
	if list, err := r.list("public"); len(list) != 0 || err != nil {
		t.Errorf("the new store has %v, %v", list, err)
	}
}

func TestAWriteErrorTurnsTheStoreReadOnly(t *testing.T) {
	for failing := 0; ; failing++ {
		r := mount(t, simcard.New(8<<20), Config{})
		r.must(r.put("public/old", []byte("old")))
		r.must(r.Sync())
		r.must(r.put("public/new", noise(1, 9000)))
		seen := 0
		r.card.SetFault(func(op simcard.Op) error {
			if op.Kind != simcard.Read {
				if seen++; seen == failing+1 {
					return errCard
				}
			}
			return nil
		})
		if err := r.Sync(); err == nil {
			if failing != 6 {
				t.Errorf("a commit took %d writes and flushes, not two writes, a flush, two records and a flush", failing)
			}
			return
		}
		r.logged("read-only")
		r.fails(r.Sync(), ns.ErrIO)
		r.fails(r.put("public/more", nil), ns.ErrReadOnly)
		r.has("public/old", []byte("old"))
		r.has("public/new", noise(1, 9000))
		r.fails(r.Close(), ns.ErrIO)
		if seen != failing+1 {
			t.Errorf("the card was used %d times after it failed", seen-failing-1)
		}
		r = mount(t, r.card.Clone(), Config{})
		r.has("public/old", []byte("old"))
		r.check()
	}
}

func TestAWriteErrorInTheBackgroundIsReported(t *testing.T) {
	r := newRig(t, 8<<20)
	r.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Write {
			return errCard
		}
		return nil
	})
	if err := r.put("public/big", noise(1, 4<<20)); err == nil || !strings.Contains(err.Error(), errCard.Error()) {
		t.Errorf("got %v", err)
	}
	r.fails(r.Sync(), ns.ErrIO)
}

// fill makes files in dir, ever smaller, until not even an empty one fits.
func (r *rig) fill(dir string) (names []string) {
	r.t.Helper()
	for size := 256 << 10; ; {
		name := fmt.Sprintf("%s/fill%d", dir, len(names))
		err := r.create(name, 0o644)
		if err != nil {
			r.fails(err, ns.ErrNoSpace)
			return names
		}
		names = append(names, name)
		if err := r.writeAt(name, bytes.Repeat([]byte{1}, size), 0); err != nil {
			r.fails(err, ns.ErrNoSpace)
			size /= 4
		}
	}
}

func TestAFullStore(t *testing.T) {
	r := newRig(t, 16<<20)
	r.must(r.put("public/first", []byte("first")))
	r.must(r.put("alice/first", []byte("first")))
	empty := r.free()
	names := r.fill("public")
	if s := r.Status().Space; s.Avail > 16*block.Size || s.Free > s.Total/7 {
		t.Errorf("the store is called full with %+v", s)
	}
	r.fails(r.put("read=x/any", nil), ns.ErrNoSpace)
	r.must(r.put("alice/reserve", noise(1, 512<<10)))
	r.must(r.createAs("public/mine", ns.NewFile{Mode: fs.ModeDir, Label: guarded}))
	names = append(append(names, "alice/reserve", "public/mine"), r.fill("alice")...)

	r = r.remount()
	r.has("public/first", []byte("first"))
	r.must(r.set("public/first", ns.Change{Fields: ns.SetMode, Mode: 0o600}))
	r.must(r.truncate(names[0], 100))
	for _, name := range names {
		r.must(r.remove(name))
	}
	r.check()
	if free := r.free(); free != empty {
		t.Errorf("%d bytes are free, and %d were before", free, empty)
	}
}

func TestAStoreFullOfASnapshotCanDeleteIt(t *testing.T) {
	r := newRig(t, 8<<20)
	var names []string
	for i := range 600 {
		names = append(names, fmt.Sprintf("public/%0250d", i))
		r.must(r.createAs(names[i], ns.NewFile{Mode: fs.ModeSymlink, Target: strings.Repeat("t", 1000)}))
	}
	r.must(r.Snapshot("all"))
	r.fill("alice")
	// Each removal copies pages that the snapshot keeps, until even that has no room.
	var err error
	for i := 0; i < len(names) && err == nil; i += 3 {
		err = r.remove(names[i])
	}
	r.fails(err, ns.ErrNoSpace)
	r.must(r.DeleteSnapshot("all"))
	r.must(r.remove(names[1]))
	r.check()
}
