package files

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/settings/schedule"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func dumpName(number int) string { return schedule.Name(time.Unix(int64(number), 0)) }

// dump takes one, and returns what starts the paths in it.
func (r *rig) dump(number int) string {
	r.t.Helper()
	r.must(r.Snapshot(dumpName(number)))
	return dumpName(number) + "@"
}

func cardHas(card *simcard.Card, text string) bool {
	image := make([]byte, card.Size())
	card.ReadAt(image, 0)
	return bytes.Contains(image, []byte(text))
}

func (r *rig) cardLacks(texts ...string) {
	r.t.Helper()
	for _, text := range texts {
		if cardHas(r.card, text) {
			r.t.Errorf("the card still has %q", text)
		}
	}
}

func (r *rig) awaitErasure() {
	for {
		r.erasure.Lock()
		isOver := !r.erasure.inBackground
		r.erasure.Unlock()
		if isOver {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

// copyTree copies as a client does, under the label l.
func (r *rig) copyTree(from, to string, l label.Label) {
	r.t.Helper()
	st, err := r.stat(from)
	r.must(errors.Join(err, r.createAs(to, ns.NewFile{Mode: st.Mode, Label: l})))
	if st.Mode.IsDir() {
		entries, err := r.list(from)
		r.must(err)
		for _, e := range entries {
			r.copyTree(from+"/"+e.Name, to+"/"+e.Name, l)
		}
		return
	}
	data := make([]byte, st.Size)
	for _, step := range []struct {
		name string
		flag ns.OpenFlag
	}{{from, ns.ORead}, {to, ns.OWrite}} {
		r.must(r.with(step.name, func(n *Node) error {
			h, err := n.Open(ctx, r.caller(), step.flag)
			r.must(err)
			defer h.Close()
			transfer := map[ns.OpenFlag]func() (int, error){
				ns.ORead:  func() (int, error) { return h.Read(ctx, r.caller(), data, 0) },
				ns.OWrite: func() (int, error) { return h.Write(ctx, r.caller(), data, 0) },
			}
			_, err = transfer[step.flag]()
			return err
		}))
	}
}

func (r *rig) removeTree(name string) {
	r.t.Helper()
	entries, _ := r.list(name)
	for _, e := range entries {
		r.removeTree(name + "/" + e.Name)
	}
	r.must(r.remove(name))
}

// relabel goes through the steps that a front end takes, but for the last Sync.
func (r *rig) relabel(name string, l label.Label) {
	r.t.Helper()
	holder := path.Dir(name) + "/" + ns.PartPrefix + "x"
	r.must(r.createAs(holder, ns.NewFile{Mode: fs.ModeDir, Label: l}))
	r.copyTree(name, holder+"/it", l)
	r.must(r.exchange(name, holder+"/it"))
	r.removeTree(holder)
}

func (r *rig) labeled(name, want string) {
	r.t.Helper()
	n := r.hold(name)
	defer n.Release()
	if got := n.Label(who); got != label.MustParse(want) {
		r.t.Errorf("%s has the label %v, want %s", name, got, want)
	}
}

// withHistory leaves a public tree whose file has old versions in two dumps, and in free blocks of an earlier mount.
func withHistory(t *testing.T) *rig {
	r := newRig(t, 8<<20)
	r.must(r.put("public/other", []byte("innocent")))
	r.must(r.create("public/DIRNAME", fs.ModeDir))
	r.must(r.put("public/DIRNAME/FILENAME", []byte("TEXT first")))
	r.dump(1)
	r.must(r.put("public/DIRNAME/new", []byte("TEXT saved by an editor")))
	r.must(r.rename("public/DIRNAME/new", "public/DIRNAME/FILENAME"))
	r.must(r.Sync())
	r.must(r.writeAt("public/DIRNAME/FILENAME", bytes.Repeat([]byte("TEXT overwritten "), 9000), 0))
	r.must(r.remove("public/other"))
	r.dump(2)
	r = r.remount()
	r.user = "alice"
	return r
}

var waysToMakeSecret = map[string]func(*rig){
	"copy and remove": func(r *rig) {
		r.copyTree("public/DIRNAME", "alice/it", alice)
		r.removeTree("public/DIRNAME")
	},
	"relabel and move": func(r *rig) {
		r.relabel("public/DIRNAME", alice)
		r.must(r.rename("public/DIRNAME", "alice/it"))
	},
	"say so": func(r *rig) {
		r.must(r.with("public/DIRNAME", func(n *Node) error { return n.Withdraw(ctx, r.caller(), alice) }))
		r.removeTree("public/DIRNAME")
	},
}

func TestWhatIsMadeSecretLeavesNoClearText(t *testing.T) {
	for way, makeSecret := range waysToMakeSecret {
		t.Run(way, func(t *testing.T) {
			r := withHistory(t)
			live, dumped := r.hold("public/DIRNAME/FILENAME"), r.hold(dumpName(2)+"@public/DIRNAME/FILENAME")
			makeSecret(r)
			r.must(r.Sync())
			r.cardLacks("TEXT", "FILENAME")
			if way != "relabel and move" { // after which the name was still public for a while
				r.cardLacks("DIRNAME")
			}
			for _, n := range []*Node{live, dumped} {
				_, err := readNode(n)
				r.fails(err, ns.ErrStale)
				n.Release()
			}
			r.has(dumpName(1)+"@public/other", []byte("innocent"))
			if entries, err := r.list(dumpName(2) + "@public"); len(entries) > 0 || err != nil {
				t.Errorf("the dump lists %v, %v", entries, err)
			}
			r.check()
			r.must(errors.Join(r.DeleteSnapshot(dumpName(1)), r.DeleteSnapshot(dumpName(2))))
			r.check()
			if notes, _ := r.notesAfter("", "", 1); len(notes) > 0 {
				t.Errorf("the note %q is left", notes[0].name)
			}
		})
	}
}

func TestEveryCutOfMakingSecret(t *testing.T) {
	r, random := withHistory(t), seeded(1)
	history := r.card.Record()
	r.must(r.createAs("public/"+ns.PartPrefix+"x", ns.NewFile{Mode: fs.ModeDir, Label: alice}))
	r.copyTree("public/DIRNAME", "public/"+ns.PartPrefix+"x/it", alice)
	r.must(r.save())
	r.must(r.exchange("public/DIRNAME", "public/"+ns.PartPrefix+"x/it"))
	r.must(r.save())
	r.removeTree("public/" + ns.PartPrefix + "x")
	r.must(r.save())
	r.must(r.Sync())
	secret := map[bool]int{}
	for n := range len(history.Ops()) + 1 {
		after := mount(t, history.Cut(n, random), Config{CacheBytes: smallCache})
		after.Reclaim()
		after.check()
		after.has("public/DIRNAME/FILENAME", bytes.Repeat([]byte("TEXT overwritten "), 9000))
		after.has(dumpName(1)+"@public/other", []byte("innocent"))
		dir := after.hold("public/DIRNAME")
		isSecret := dir.Label(who).Secret()
		entries, _ := after.list("public")
		if secret[isSecret]++; isSecret == cardHas(after.card, "TEXT") || len(entries) != 1 {
			t.Fatalf("after %d operations it is secret: %v, and the folder has %v", n, isSecret, entries)
		}
	}
	if len(secret) != 2 {
		t.Errorf("the cuts had these outcomes: %v", secret)
	}
}

func TestANamedSnapshotKeepsClearTextAndSaysSo(t *testing.T) {
	r := withHistory(t)
	r.must(r.Snapshot("mine"))
	r.relabel("public/DIRNAME", alice)
	r = r.remount()
	r.Reclaim()
	holdings, err := r.Holdings()
	if err != nil || holdings[0].KeepsClear || holdings[1].KeepsClear || !holdings[2].KeepsClear {
		t.Errorf("the snapshots are %+v, %v", holdings, err)
	}
	r.labeled("mine@public/DIRNAME/FILENAME", "alice")
	r.has("mine@public/DIRNAME/FILENAME", bytes.Repeat([]byte("TEXT overwritten "), 9000))
	r.must(r.DeleteSnapshot("mine"))
	r.cardLacks("TEXT")
	r.check()
}

func TestAVersionThatNoSnapshotHasIsErasedAtOnce(t *testing.T) {
	r := newRig(t, 8<<20)
	r.user = "alice"
	r.must(r.put("public/f", []byte("OLDER")))
	r.must(r.Snapshot("mine"))
	r.must(r.writeAt("public/f", []byte("NEWER"), 0))
	r.must(r.Sync())
	r.relabel("public/f", alice)
	r.must(r.Sync())
	r.cardLacks("NEWER")
	r.has("mine@public/f", []byte("OLDER"))
	r = r.remount()
	r.must(r.DeleteSnapshot("mine"))
	r.cardLacks("OLDER")
	r.check()
}

func TestOnlyACopyWithdrawsAFile(t *testing.T) {
	for story, tell := range map[string]func(*rig){
		"the same text, uploaded twice": func(r *rig) {
			r.must(r.put("alice/f", []byte("text")))
			r.copyTree("public/f", "public/g", public)
		},
		"the copy is gone": func(r *rig) {
			r.copyTree("public/f", "alice/f", alice)
			r.must(r.remove("alice/f"))
		},
		"another user's copy": func(r *rig) {
			r.copyTree("public/f", "alice/f", alice)
			r.user = "bob"
		},
		"a stranger's": func(r *rig) {
			r.user = Strangers
			r.relabel("public/f", label.MustParse("read=alice"))
			r.must(r.with("public/f", func(n *Node) error { return n.Withdraw(ctx, r.caller(), label.Top()) }))
		},
	} {
		r := newRig(t, 4<<20)
		r.user = "alice"
		r.must(r.put("public/f", []byte("text")))
		dump := r.dump(1)
		tell(r)
		r.must(errors.Join(r.remove("public/f"), r.Sync()))
		if data, err := r.get(dump + "public/f"); string(data) != "text" {
			t.Errorf("%s: the dump has %q, %v", story, data, err)
		}
	}
}

// upload makes a file with the label of its folder, by writes of a size that come in order or in reverse.
func (r *rig) upload(name string, data []byte, size int, inReverse bool) {
	r.t.Helper()
	r.must(r.create(name, 0o644))
	r.must(r.with(name, func(n *Node) error {
		h, err := n.Open(ctx, r.caller(), ns.OWrite)
		r.must(err)
		defer h.Close()
		var offsets []int
		for off := 0; off < len(data); off += size {
			offsets = append(offsets, off)
		}
		if inReverse {
			slices.Reverse(offsets)
		}
		for _, off := range offsets {
			_, err := h.Write(ctx, r.caller(), data[off:min(off+size, len(data))], int64(off))
			r.must(err)
		}
		return nil
	}))
}

func (r *rig) peek(name string) {
	r.t.Helper()
	r.must(r.with(name, func(n *Node) error {
		_, err := n.Open(ctx, r.caller(), ns.ORead)
		return err
	}))
}

func TestAFileThatDiffersInItsMiddleIsNoCopy(t *testing.T) {
	text := noise(1, 40*block.Size+100)
	clear(text[20*block.Size:][:block.Size])
	changed, swapped := slices.Clone(text), slices.Clone(text)
	changed[len(text)/3]++
	copy(swapped[3*block.Size:], text[4*block.Size:][:block.Size])
	copy(swapped[4*block.Size:], text[3*block.Size:][:block.Size])
	ways := map[string]func(r *rig, name string){
		"removed":   func(r *rig, name string) { r.must(r.remove(name)) },
		"set aside": func(r *rig, name string) { r.must(r.rename(name, path.Dir(name)+"/.kyu-aside")) },
		"replaced": func(r *rig, name string) {
			r.must(errors.Join(r.createAs(name+".new", ns.NewFile{Label: alice}), r.rename(name+".new", name)))
		},
	}
	for way, takeAway := range ways {
		for _, folder := range []string{"public", "alice|bob"} {
			for _, size := range []int{2 * block.Size, 5000} {
				for _, inReverse := range []bool{false, true} {
					for i, written := range [][]byte{text, changed, swapped} {
						r := newRig(t, 4<<20)
						r.user = "alice"
						r.must(r.put(folder+"/f", text))
						dumped := r.hold(r.dump(1) + folder + "/f")
						r.peek(folder + "/f")
						r.upload("alice/f", written, size, inReverse)
						takeAway(r, folder+"/f")
						r.must(r.Sync())
						data, _ := readNode(dumped)
						if isKept := bytes.Equal(data, text) && dumped.Label(who) != alice; isKept != (i > 0) {
							t.Errorf("%s from %s, after upload %d by %d bytes, in reverse %v: the dump keeps it: %v", way, folder, i, size, inReverse, isKept)
						}
					}
				}
			}
		}
	}
}

func TestCopiesThatDifferInTheirMiddlesAreEachFound(t *testing.T) {
	r := newRig(t, 4<<20)
	r.user = "alice"
	r.must(errors.Join(r.SetPassphrase("words"), r.create("public/d", fs.ModeDir)))
	for _, name := range []string{"FIRST", "SECOND"} {
		r.must(errors.Join(r.put("public/d/"+name, nil), r.truncate("public/d/"+name, 200_000), r.writeAt("public/d/"+name, []byte(name), 70_000)))
	}
	r.dump(1)
	r.copyTree("public/d", "alice/d", alice)
	r.must(errors.Join(r.writeAt("alice/d/FIRST", []byte("edited since"), 70_000), r.Lock()))
	r.removeTree("public/d")
	r.must(r.Sync())
	r.cardLacks("FIRST", "SECOND")
}

func TestWhoLosesAFileLosesItsOldVersions(t *testing.T) {
	r := newRig(t, 4<<20)
	r.user = "alice"
	for _, name := range []string{"public/team", "public/still"} {
		r.must(r.createAs(name, ns.NewFile{Mode: fs.ModeDir, Label: label.MustParse("alice|bob|carol")}))
		r.must(r.put(name+"/plan", []byte("first "+name)))
	}
	r.must(r.createAs("public/loose", ns.NewFile{Label: label.MustParse("alice|bob|carol")}))
	r.must(errors.Join(r.writeAt("public/loose", []byte("loose"), 0), r.Snapshot("old")))
	open := r.hold("old@public/team/plan")
	r.must(r.rename("public/loose", "public/team/moved"))

	r.relabel("public/team", label.MustParse("alice|bob"))
	r.relabel("public/still", label.MustParse("read=alice|bob|carol write=alice"))
	r.must(r.rename("public/team", "public/renamed"))
	r.relabel("public/renamed", label.MustParse("alice|carol"))
	r.removeTree("public/renamed")
	if l := open.Label(who); l.Secrecy() != label.MustParse("read=(alice|bob)&(alice|carol)") {
		t.Errorf("a file that was open in the snapshot has the label %v", l)
	}
	open.Release()
	r = r.remount()
	for _, name := range []string{"team", "team/plan", "loose"} {
		r.labeled("old@public/"+name, "read=(alice|bob)&(alice|carol) write=alice|carol")
	}
	r.labeled("old@public/still/plan", "alice|bob|carol")
	r.has("old@public/team/plan", []byte("first public/team"))
	r.check()
}

func TestABackupPutsOffErasureAndTheRestIsDoneInTheBackground(t *testing.T) {
	r := withHistory(t)
	pin := r.Pin()
	r.relabel("public/DIRNAME", alice)
	r.must(r.Sync())
	if !cardHas(r.card, "TEXT") || pin.Err() != nil {
		t.Errorf("the backup's blocks were not kept: %v", pin.Err())
	}
	pin.Close()
	r.must(r.Sync())
	r.cardLacks("TEXT")

	// A mount that finds the work half done does not make anyone wait for it.
	r.must(errors.Join(r.put("public/f", []byte("RESIDUE")), r.Sync(), r.remove("public/f")))
	r.must(r.change(claim{}, func() error { return r.setErasureFrom(1) }))
	r = r.remount()
	r.Reclaim()
	r.awaitErasure()
	r.cardLacks("RESIDUE")
}

func TestADumpThatCannotBeCutIsDeleted(t *testing.T) {
	r := newRig(t, 4<<20)
	r.user = "alice"
	r.must(r.put("public/f", []byte("TEXT")))
	r.dump(1)
	root := r.hold("public")
	page := root.vol.tree.Root()
	root.Release()
	r.relabel("public/f", alice)
	r.must(r.save())
	r.card.Flip(page.Addr.Offset() + 100)
	r.card.Flip(page.Twin.Offset() + 100)
	r = mount(t, r.card.Clone(), Config{})
	r.Reclaim()
	r.logged("deleted the snapshot " + dumpName(1))
	r.cardLacks("TEXT")
	r.check()
}

// Whatever is cut out, the dumps keep all else, every block is accounted for, and so is the room that each snapshot holds.
func TestRandomWithdrawalsSpareAllElse(t *testing.T) {
	for seed := range uint64(6 / min(raceDivisor, 3)) {
		random, r := seeded(seed), newRig(t, 16<<20)
		r.user = "alice"
		live, snapshots := map[string]string{}, map[string]map[string]string{}
		withdrawn := map[string]bool{}
		for step := range 600 {
			name := fmt.Sprintf("public/%03d-%s", step, strings.Repeat("n", 150))
			names := slices.Sorted(maps.Keys(live))
			if op := random.IntN(20); op >= 9 && len(names) > 0 {
				name = names[random.IntN(len(names))]
				switch {
				case op < 12:
					live[name] += strings.Repeat(name, random.IntN(100))
					r.must(r.writeAt(name, []byte(live[name]), 0))
				case op < 13:
					r.must(r.remove(name))
					delete(live, name)
				case op < 16:
					r.copyTree(name, fmt.Sprint("alice/", step), alice)
					r.must(r.remove(name))
					delete(live, name)
					withdrawn[name] = true
				case op < 17:
					r.must(r.Sync())
				case op < 19:
					snapshot := []string{dumpName(step), fmt.Sprint("named", step)}[random.IntN(6)/5]
					r.must(r.Snapshot(snapshot))
					snapshots[snapshot] = maps.Clone(live)
				case len(snapshots) > 0:
					holdings, err := r.Holdings()
					victim := holdings[random.IntN(len(holdings))]
					r.must(errors.Join(err, r.DeleteSnapshot(victim.Name)))
					delete(snapshots, victim.Name)
				}
			} else {
				live[name] = "text of " + name
				r.must(r.put(name, []byte(live[name])))
			}
		}
		r.check()
		kept, _ := r.Holdings()
		r = r.remount()
		r.Reclaim()
		if counted, _ := r.Holdings(); !slices.Equal(kept, counted) {
			t.Errorf("seed %d: the snapshots hold\n%v\nand counted afresh\n%v", seed, kept, counted)
		}
		for snapshot := range snapshots {
			if !schedule.IsDump(snapshot) {
				r.must(r.DeleteSnapshot(snapshot))
				delete(snapshots, snapshot)
			}
		}
		for snapshot, files := range snapshots {
			maps.DeleteFunc(files, func(name, _ string) bool { return withdrawn[name] })
			if entries, err := r.list(snapshot + "@public"); len(entries) != len(files) {
				t.Fatalf("seed %d: %s has %d files, not %d: %v", seed, snapshot, len(entries), len(files), err)
			}
			for name, text := range files {
				r.has(snapshot+"@"+name, []byte(text))
			}
		}
		image := make([]byte, r.card.Size())
		r.card.ReadAt(image, 0)
		for name := range withdrawn {
			if bytes.Contains(image, []byte(name[len("public/"):][:8])) {
				t.Errorf("seed %d: the card still has %.14s", seed, name)
			}
		}
		if r.check(); strings.Contains(r.log.String(), "deleted the snapshot") {
			t.Errorf("seed %d: %s", seed, r.log)
		}
	}
}

func TestASeparatorKeepsNoName(t *testing.T) {
	r := newRig(t, 4<<20)
	for i := range block.Size / 10 {
		r.must(r.put(fmt.Sprintf("public/%03d-NAME", i), nil))
	}
	r.user = "alice"
	for i := range block.Size / 10 {
		r.must(r.put(fmt.Sprintf("public/%03d-other", i), nil))
		r.must(r.with(fmt.Sprintf("public/%03d-NAME", i), func(n *Node) error { return n.Withdraw(ctx, r.caller(), alice) }))
		r.must(r.remove(fmt.Sprintf("public/%03d-NAME", i)))
	}
	r.must(r.Sync())
	r.cardLacks("NAME")
}

func TestAFileIsFollowedThroughCopiesThatTookNoReaderAway(t *testing.T) {
	r := newRig(t, 4<<20)
	r.user = "alice"
	r.must(r.createAs("public/team", ns.NewFile{Mode: fs.ModeDir, Label: label.MustParse("alice|bob")}))
	r.must(errors.Join(r.put("public/team/plan", []byte("plan")), r.put("public/NAME", []byte("TEXT"))))
	dump := r.dump(1)

	r.relabel("public/team", label.MustParse("alice|bob|carol"))
	r.copyTree("public/NAME", "write=alice/f", label.MustParse("write=alice"))
	r.must(r.remove("public/NAME"))
	r.must(errors.Join(r.put("write=alice/new", []byte("edited")), r.rename("write=alice/new", "write=alice/f")))
	r.labeled(dump+"public/team/plan", "alice|bob")
	r.has(dump+"public/NAME", []byte("TEXT"))

	r = r.remount()
	r.user = "alice"
	r.relabel("public/team", alice)
	r.relabel("write=alice/f", alice)
	r.must(r.Sync())
	r.labeled(dump+"public/team", "alice")
	r.labeled(dump+"public/team/plan", "alice")
	r.cardLacks("TEXT", "NAME")
	r.check()
}
