package files

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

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

// snapshotManyPages takes the snapshot "all" of public links that fill many pages, and returns their names.
func (r *rig) snapshotManyPages() (names []string) {
	for i := range 600 {
		names = append(names, fmt.Sprintf("public/%0250d", i))
		r.must(r.createAs(names[i], ns.NewFile{Mode: fs.ModeSymlink, Target: strings.Repeat("t", 1000)}))
	}
	r.must(r.Snapshot("all"))
	return names
}

func TestAStoreFullOfASnapshotCanDeleteIt(t *testing.T) {
	r := newRig(t, 8<<20)
	names := r.snapshotManyPages()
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

func TestEndlessLabelsDoNotEatTheReserve(t *testing.T) {
	r := newRig(t, 8<<20)
	var err error
	for i := 0; err == nil; i++ {
		err = r.set(fmt.Sprint("read=x", i), ns.Change{Fields: ns.SetMode, Mode: 0o700})
	}
	r.fails(err, ns.ErrNoSpace)
	r.must(r.put("alice/a", noise(1, 200<<10)))
}

// Renames can put any number of directories above a file that is in use, and each takes memory.
func TestOneHeldFileCannotFillMemory(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.create("public/0", fs.ModeDir))
	bottom, top := r.hold("public/0"), 0
	var err error
	for ; top < 2*minHeldDirs; top++ {
		next := fmt.Sprint("public/", top+1)
		if err = r.create(next, fs.ModeDir); err != nil {
			break
		}
		r.must(r.rename(fmt.Sprint("public/", top), next+"/d"))
	}
	r.fails(err, ns.ErrNoMemory)
	r.must(r.create("alice/dir", fs.ModeDir))
	bottom.Release()
	if r.heldDirs != (heldDirs{}) {
		t.Errorf("%+v directories are counted, and none is held", r.heldDirs)
	}

	n := r.hold(fmt.Sprint("public/", top, strings.Repeat("/d", top)))
	r.fails(r.create("public/more", fs.ModeDir), ns.ErrNoMemory)
	n.Release()
	r.must(r.create("public/more", fs.ModeDir))
	r.must(r.rename(fmt.Sprint("public/", top), "public/more/d"))
	_, err = r.walk("public/more" + strings.Repeat("/d", top+1))
	r.fails(err, ns.ErrNoMemory)
}

func TestDeletingWhatASnapshotKeepsSparesTheReserve(t *testing.T) {
	r := newRig(t, 8<<20)
	names := r.snapshotManyPages()
	young := r.fill("public")
	err := r.remove(names[1])
	r.must(err)
	for i := 0; i < len(names) && err == nil; i += 3 {
		err = r.remove(names[i])
	}
	r.fails(err, ns.ErrNoSpace)
	r.must(r.put("alice/a", noise(1, int(r.Status().Reserve)-32*block.Size))) // less a few paths through the trees

	// What no snapshot keeps can be deleted however full the owner makes the store.
	r.fill("alice")
	for _, name := range young {
		r.must(r.remove(name))
	}
	r.must(r.put("public/again", noise(1, 1<<20)))
	r.check()
}

// A change that found less room than it was promised would turn the store read-only.
func TestNothingThatAStrangerDoesToAFullStoreHarmsTheOwner(t *testing.T) {
	for seed := range uint64(2) {
		r, random := newRig(t, 8<<20), seeded(seed)
		name := func() string { return fmt.Sprintf("public/%0*d", 250*int(seed%2), random.IntN(200)) }
		data := make([]byte, 64<<10)
		some := func() []byte { return data[:random.IntN(len(data))] }
		r.must(r.put("public/ballast", make([]byte, 3<<20)))
		refused := 0
		for i := range 1000 {
			var err error
			switch random.IntN(10) {
			case 0, 1:
				err = r.createAs(name(), ns.NewFile{Label: label.MustParse(fmt.Sprint("read=x", random.IntN(20)))})
			case 2:
				err = r.put(name(), some())
			case 3, 4, 5:
				err = r.writeAt(name(), some(), random.Int64N(4<<20))
			case 6:
				err = r.with(name(), func(n *Node) error { return n.SetAttr(ctx, who, "user.a", some()) })
			case 7:
				err = r.truncate(name(), random.Int64N(4<<20))
			case 8:
				err = r.rename(name(), name())
			case 9:
				err = r.remove(name())
			}
			if errors.Is(err, ns.ErrNoSpace) {
				refused++
			} else if !errors.Is(err, ns.ErrExist) && !errors.Is(err, ns.ErrNotExist) {
				r.must(err)
			}
			if i%500 == 200 {
				r.must(r.Snapshot(fmt.Sprint(i)))
			}
		}
		r.must(r.put("alice/a", make([]byte, r.Status().Reserve/2)))
		r.check()
		if refused == 0 {
			t.Errorf("seed %d: the store never filled", seed)
		}
	}
}

func TestASlowCommitDoesNotEndTheReadingOfADump(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, text := mount(t, formatted(t, 4<<20), Config{Delay: 1000 * time.Hour}), noise(1, 1<<20)
		defer r.Close()
		r.user = "alice"
		r.SetExpendable(schedule.IsDump)
		r.must(r.put("public/f", text))
		dump := r.dump(1)
		r.must(errors.Join(r.remove("public/f"), r.put("public/copy", nil), r.Sync()))
		r.card.SetFault(func(op simcard.Op) error {
			if op.Kind == simcard.Flush {
				time.Sleep(readGrace)
			}
			return nil
		})
		defer r.card.SetFault(nil)
		var err error
		for off := 0; err == nil; off += block.Size {
			r.peek(dump + "public/f")
			err = r.writeAt("public/copy", text[:block.Size], int64(off))
		}
		r.fails(err, ns.ErrNoSpace)
		r.has(dump+"public/f", text)
	})
}
