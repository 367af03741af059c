package files

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func (r *rig) purge(users ...string) PurgeReport {
	r.t.Helper()
	report, err := r.Purge(users)
	r.must(err)
	r.check()
	return report
}

func TestWhichLabelsArePurged(t *testing.T) {
	r := newRig(t, 8<<20)
	goes := map[string]bool{
		"alice": true, "read=alice": true, "read=alice write=bob": true, "read=nobody write=alice": true, "alice|carol": true,
		"read=alice&bob write=alice": true, "read=alice&bob write=bob": false, "read=nobody": false, "write=alice": false,
		"alice|bob": false, "read=bob write=alice": false, "bob": false, "alice2": false, "public": false,
	}
	for l := range goes {
		r.must(r.put(l+"/f", []byte(l)))
		r.must(r.createAs("bob/"+l, ns.NewFile{Mode: fs.ModeDir, Label: label.MustParse(l)}))
		r.must(r.put("bob/"+l+"/f", []byte(l)))
	}
	shared := r.purge("alice", "carol").Shared
	if len(shared) != 4 || !slices.Contains(shared, label.MustParse("alice|bob")) {
		t.Errorf("the labels that are left are given as %v", shared)
	}
	for l, gone := range goes {
		for _, name := range []string{l + "/f", "bob/" + l + "/f"} {
			if _, err := r.get(name); (err != nil) != gone {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

// Such a label is shown as another, and so its tree cannot be found by what is shown.
func TestALabelThatAFormerNameMakesTooLong(t *testing.T) {
	r := newRig(t, 8<<20)
	text := "read=alice"
	for i := 0; len(text) < len("read=")+label.MaxFormula-4; i++ {
		text += fmt.Sprintf("&%c%c", 'a'+i/26, 'a'+i%26)
	}
	text += " write=alice"
	r.must(r.put(text+"/f", []byte("long")))
	r.must(r.Sync())
	data := r.dataBlock(text + "/f")
	r.must(r.SwapNames("alice", "alice.former1"))

	r.card.Flip(data.Offset())
	if err := r.Scrub(ctx); !errors.Is(err, ns.ErrIO) {
		t.Errorf("a scrub of its damaged file gives %v", err)
	}
	r.card.Flip(data.Offset())
	r.purge("alice.former1")
	if !r.isEmpty(label.MustParse(text)) {
		t.Error("a purge leaves its files")
	}
}

func TestTheOthersKeepAFileWhoseLabelAFormerNameMakesTooLong(t *testing.T) {
	others := "bob"
	for i := 0; len(others) < label.MaxFormula-len("|alice")-3; i++ {
		others += fmt.Sprintf("|%c%c", 'a'+i/26, 'a'+i%26)
	}
	got := renaming{"alice": "alice.former1"}.label(label.MustParse(others + "|alice"))
	if got != label.MustParse(others) {
		t.Errorf("the label is shown as %.60s", got)
	}
}

func TestAPurgeKeepsWhatIsOthers(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.SetQuota("alice", 1<<20))
	r.user = "alice"
	r.must(r.create("public/d", fs.ModeDir))
	r.must(r.put("public/d/plain", []byte("plain")))
	r.must(r.link("public/d/plain", "public/link"))
	r.user = "bob"
	r.must(r.createAs("public/d/secret", ns.NewFile{Mode: fs.ModeDir, Label: label.MustParse("bob")}))
	r.must(r.put("public/d/secret/f", []byte("only copy")))
	r.user = "alice"
	r.must(r.rename("public/d", "alice/d"))
	r.must(r.put("alice/mine", []byte("mine")))
	r.must(r.link("alice/mine", "public/mine"))
	r.must(r.with("alice", func(n *Node) error { return n.SetAttr(ctx, r.caller(), "user.a", noise(1, 60000)) }))
	r.must(r.Snapshot("s"))
	inUse, open := r.hold("alice/d/secret/f"), r.hold("alice/mine")

	if rescued := r.purge("alice").Rescued; rescued != 1 {
		t.Errorf("%d files are rescued", rescued)
	}
	open.Release()
	list, err := r.list("bob")
	r.must(err)
	r.has("bob/"+list[0].Name+"/f", []byte("only copy"))
	if inUse.parent.parent.id != rootID || inUse.parent.name != list[0].Name {
		t.Errorf("a file in use believes that it lies in %q", inUse.parent.name)
	}
	inUse.Release()
	r.has("public/link", []byte("plain"))
	r.has("s@alice/mine", []byte("mine"))
	_, err = r.get("public/mine")
	r.fails(err, ns.ErrNotExist)
	r.uses("alice", 3) // the public root, and the file that is left
	r.check()
	if labels, _ := r.Labels(nil); len(labels) != 2 || len(r.live.volumes) > 0 {
		t.Errorf("the labels are %v, and %d are in memory", labels, len(r.live.volumes))
	}
}

func TestAPurgeEmptiesAFullStoreOfAnyDepth(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.put("public/keep", nil))
	before := r.free()
	r.must(r.create("alice/0", fs.ModeDir))
	for top := range minHeldDirs + 10 {
		next := fmt.Sprint("alice/", top+1)
		r.must(r.create(next, fs.ModeDir))
		r.must(r.rename(fmt.Sprint("alice/", top), next+"/d"))
	}
	r.fill("alice")
	r.purge("alice")
	if after := r.free(); after != before {
		t.Errorf("%d bytes are free, and %d were", after, before)
	}
}

// Whatever a cut leaves is sound, and the same purge then finishes it.
func TestRandomPurgesAndTheirCuts(t *testing.T) {
	const cutsEach, cutsPerPurge = 10, 1600 // there is one purge for so many of TestRandomCuts' cuts
	purges := max(*soakCuts/cutsPerPurge, 1)
	defer t.Logf("%d purges, with %d cuts in each", purges, cutsEach)
	for i := range uint64(purges) {
		random, m := seeded(*soakSeed+i), newModel(newRig(t, 8<<20))
		for range 150 {
			m.step(random, 8<<10)
		}
		m.ReleaseOpen()
		m.Sync()
		history := m.card.Record()
		stop := m.commitOften()
		m.purge("alice")
		stop()
		m.wantPurged(m.state)
		for range cutsEach {
			r := mount(t, history.Cut(random.IntN(len(history.Ops())+1), random), m.config)
			r.Reclaim()
			r.check()
			r.purge("alice")
			r.wantPurged(m.state)
			r.must(r.Close())
		}
		m.must(m.Close()) // or its timer would keep the card in memory
	}
}

// commitOften commits between the steps of whatever runs meanwhile.
func (r *rig) commitOften() (stop func()) {
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for ; ; runtime.Gosched() {
			select {
			case <-done:
				return
			default:
				r.Sync()
			}
		}
	}()
	return func() {
		close(done)
		<-stopped
	}
}

// wantPurged checks that the store is as it was before, less alice's files and what lay in her directories.
func (r *rig) wantPurged(before state) {
	r.t.Helper()
	got, err := r.observe()
	r.must(err)
	maps.DeleteFunc(got, func(name string, _ item) bool { return strings.Contains(name, ns.RescuedPrefix) })
	want := maps.Clone(before)
	for top, it := range before {
		if it.label == alice && isLive(top) {
			maps.DeleteFunc(want, func(name string, _ item) bool { return within(name, top) })
		}
	}
	want["alice"] = emptyState()["alice"]
	got.countNames()
	want.countNames()
	if diff := got.diff(want); diff != "" {
		r.t.Fatalf("the purged store is wrong at %s", diff)
	}
}
