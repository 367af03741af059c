package store_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func (r rig) names(path string) (names []string) {
	r.t.Helper()
	dir, err := r.walk(owner, path)
	r.must(err)
	entries, err := dir.(ns.Dir).ReadDir(r.t.Context(), owner, 0, 2000)
	r.must(err)
	for _, e := range entries {
		names = append(names, e.Name)
	}
	return names
}

// The tests below run in a bubble, where time passes only when all is idle.

func TestACutLeavesAPurgeUndoneOrDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const files = 300
		card, config := simcard.New(8<<20), store.Config{CacheBytes: 128 << 10} // which makes it commit often
		r := open(t, card, config)
		for i := range files {
			root, err := r.walk(owner, "alice")
			r.must(err)
			file, err := root.(ns.Creator).Create(t.Context(), alice, fmt.Sprintf("%0250d", i), ns.NewFile{Label: root.Label(alice)})
			r.must(err)
			ns.Release(file)
		}
		r.must(r.Sync())
		history := card.Record()
		purged := make(chan error)
		go func() { purged <- r.control("purge alice") }()
		for waiting := true; waiting; r.Sync() {
			select {
			case err := <-purged:
				r.must(err)
				waiting = false
			default:
			}
		}
		outcomes, random := map[int]int{}, rand.New(rand.NewPCG(1, 2))
		for cut := range 21 {
			after := open(t, history.Cut(len(history.Ops())*cut/20, random), config)
			synctest.Wait()
			outcomes[len(after.names("alice"))+len(after.names("alice.former1"))]++
			after.lists(owner, "write=owner", "")
		}
		if len(outcomes) != 2 || outcomes[0] == 0 || outcomes[files] == 0 {
			t.Errorf("the cuts left these numbers of files: %v", outcomes)
		}
	})
}

func TestAnInterruptedPurgeWaitsForTheKeyAndSparesANewUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, addedAgain := range []bool{false, true} {
			card := simcard.New(4 << 20)
			r := open(t, card, store.Config{})
			r.must(r.control("passphrase words"))
			r.put("alice", "f", "text")
			r.must(r.Close())
			r = open(t, card, store.Config{})
			if err := r.control("purge alice"); !errors.Is(err, ns.ErrLocked) {
				t.Errorf("a purge of a locked store gave %v", err)
			}
			want := ""
			if addedAgain {
				root, _ := r.walk(owner, "write=owner")
				users, err := root.(ns.Creator).Create(t.Context(), owner, "users", ns.NewFile{Mode: fs.ModeDir, Label: root.Label(owner)})
				r.must(err)
				_, err = users.(ns.Creator).Create(t.Context(), owner, "alice", ns.NewFile{Label: root.Label(owner)})
				r.must(err)
				want = "f"
			}
			synctest.Wait() // or this boot's own look for the file could find it half made
			r.put("write=owner", "purging", "alice\n")
			r.must(r.Close())
			r = open(t, card, store.Config{})
			r.must(r.control("unlock words"))
			r.lists(owner, "alice", want)
			if _, err := r.walk(owner, "write=owner/purging"); !errors.Is(err, ns.ErrNotExist) {
				t.Errorf("the purge's file is left: %v", err)
			}
		}
	})
}

func TestDumps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var skew atomic.Int64
		config := store.Config{Now: func() time.Time { return time.Now().Add(time.Duration(skew.Load())) }}
		card := simcard.New(16 << 20)
		r := open(t, card, config)
		pass := func(d time.Duration, dumps int) {
			t.Helper()
			time.Sleep(d)
			synctest.Wait()
			if names := r.names(":dump"); len(names) != 1+dumps || names[0] != "mine" {
				t.Fatalf("the snapshots are %q; want %d dumps", names, dumps)
			}
		}
		r.put("alice", "f", "first")
		r.must(r.control("snapshot mine")) // so it is no new store, and has no dumps unasked
		r.Start()
		pass(48*time.Hour, 0)

		r.put("write=owner", "dump", "10m\r\n")
		pass(time.Second, 1)
		r.shows(alice, ":dump/dump-2000-01-03T000000/home/f", "first")
		pass(time.Hour, 1) // since nothing has changed

		r.must(r.Close())
		r = open(t, card, config)
		r.Start()
		for i := range 36 {
			synctest.Wait() // or the write would race with the look at the clock that is due at the same instant
			r.must(r.write(alice, "alice/f", fmt.Sprint(i)))
			time.Sleep(10 * time.Minute)
		}
		pass(time.Minute, 1+4+schedule.KeptWhole) // the first, one for each of four hours, and the last two hours'

		skew.Store(int64(-72 * time.Hour))
		r.must(r.write(alice, "alice/f", "after the clock was set back"))
		time.Sleep(2 * time.Minute)
		names := r.names(":dump")
		r.shows(alice, ":dump/"+names[len(names)-1]+"/home/f", "set back")

		for i := range 6 { // more than the store holds
			r.must(r.write(alice, "alice/f", strings.Repeat(fmt.Sprint(i), 5<<20)))
			time.Sleep(10 * time.Minute)
		}
		r.must(r.write(owner, "write=owner/dump", "off"))
		synctest.Wait()
		left := len(r.names(":dump")) - 1
		if left == 0 || left > 2 {
			t.Errorf("%d dumps of 5 MiB each are left", left)
		}
		r.must(r.write(alice, "alice/f", "last"))
		pass(time.Hour, left)
	})
}

func TestARestoreKeepsItsUndoWhenALaterDumpIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, text := open(t, simcard.New(8<<20), store.Config{}), strings.Repeat("x", 5<<20)
		takeUndo := func(source string) string {
			r.must(r.write(alice, ":users/snapshots", "undo "+source))
			names := r.names(":dump")
			return names[len(names)-1]
		}
		r.Start()
		r.put("alice", "big", text)
		source := takeUndo("none")
		r.must(r.write(alice, "alice/big", "newer"))
		undo := takeUndo(source)

		r.must(r.write(alice, "alice/big", "restored"))
		r.must(r.write(owner, "write=owner/dump", "1s"))
		time.Sleep(time.Second)
		synctest.Wait()
		if err := r.write(alice, "alice/big", text); !errors.Is(err, ns.ErrNoSpace) {
			t.Errorf("the write gave %v", err)
		}
		r.shows(alice, ":dump/"+source+"/home/big", "x")
		r.shows(alice, ":dump/"+undo+"/home/big", "newer")
	})
}

func (r rig) make(who ns.Caller, dir, name string, mode fs.FileMode, l string) {
	r.t.Helper()
	parent, err := r.walk(who, dir)
	r.must(err)
	file, err := parent.(ns.Creator).Create(r.t.Context(), who, name, ns.NewFile{Mode: mode, Label: label.MustParse(l)})
	r.must(err)
	ns.Release(file)
}

func TestAPurgeThatLacksRoomGoesOnLater(t *testing.T) {
	r := open(t, simcard.New(4<<20), store.Config{})
	for i := range 800 { // so that each page which loses a name has to be copied
		r.make(alice, "", fmt.Sprintf("%0250d", i), 0, []string{"alice", "public"}[i%2])
	}
	r.must(r.control("snapshot all"))
	r.put("owner", "f", "")
	if err := r.write(owner, "owner/f", strings.Repeat("x", 4<<20)); !errors.Is(err, ns.ErrNoSpace) {
		t.Fatal(err)
	}
	if err := r.control("purge alice"); !errors.Is(err, ns.ErrNoSpace) || len(r.names("")) == 400 {
		t.Fatalf("the purge gave %v", err)
	}
	r.must(r.control("delete all"))
	if left := len(r.names("")); left != 400 {
		t.Errorf("%d files are left", left)
	}
	r.lists(owner, "write=owner", "")
}

func TestPartsThatALockOrACutLeavesAreRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card := simcard.New(4 << 20)
		r := open(t, card, store.Config{})
		r.must(r.control("passphrase words"))
		r.make(alice, "alice", ".kyu-part-a", 0, "alice")
		r.make(alice, "alice", ".kyu-part-open", 0, "alice")
		r.make(stranger, "", ".kyu-part-b", fs.ModeDir, "public")
		r.make(stranger, "/.kyu-part-b", "theirs", 0, "public")
		r.make(alice, "/.kyu-part-b", "hers", 0, "alice")
		_, err := r.walk(alice, "alice/.kyu-part-open")
		r.must(errors.Join(err, r.control("lock"), r.control("unlock words")))
		r.lists(alice, "alice", ".kyu-part-open")
		r.lists(alice, "", ".kyu-part-b")

		r = open(t, card.Clone(), store.Config{})
		synctest.Wait()
		r.must(r.control("unlock words"))
		r.lists(alice, "", "")
		if names := r.names("alice"); len(names) != 1 || !strings.HasPrefix(names[0], "rescued-") {
			t.Errorf("her home has %q", names)
		}
	})
}

func TestPublicFilesInAHomeArePointedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := open(t, simcard.New(4<<20), store.Config{})
		r.make(owner, "owner", "d", fs.ModeDir, "owner")
		r.make(owner, "owner/d", "secret", 0, "owner|bob")
		r.make(owner, "owner/d", "a leaflet", 0, "write=owner")
		r.shows(owner, ":users/exposed", `"/home/d/a leaflet"`+"\n")
		r.shows(owner, ":ctl/storestat", "\nexposed owner 1\nwarning the /home of owner")
		dir, _ := r.walk(owner, "owner/d")
		file, _ := r.walk(owner, "owner/d/a leaflet")
		r.must(dir.(ns.Remover).Remove(t.Context(), owner, "a leaflet", file))
		if status, _ := r.read(owner, ":ctl/storestat"); strings.Contains(status, "exposed") {
			t.Errorf("storestat still says\n%s", status)
		}
	})
}
