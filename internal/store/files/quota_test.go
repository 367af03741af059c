package files

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// uses checks the blocks that an account is charged.
func (r *rig) uses(user string, blocks int64) {
	r.t.Helper()
	list, err := r.Quotas(ctx, user)
	r.must(err)
	list = append(list, Quota{})
	if list[0].Used != blocks*block.Size {
		r.t.Fatalf("%s uses %d blocks, want %d", user, list[0].Used/block.Size, blocks)
	}
}

func TestOnlyTheSettingsUseTheLastRoom(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.create("write=owner/users", fs.ModeDir))
	r.must(r.createAs("public/notices", ns.NewFile{Mode: fs.ModeDir, Label: guarded}))
	var kept []string
	for i := range 300 {
		kept = append(kept, fmt.Sprintf("alice/%0250d", i))
		r.must(r.createAs(kept[i], ns.NewFile{Mode: fs.ModeSymlink, Label: alice, Target: strings.Repeat("t", 1000)}))
	}
	r.must(r.Snapshot("s"))
	r.fill("alice")
	var err error
	for i := 0; i < len(kept) && err == nil; i += 3 { // each copies pages that the snapshot keeps
		err = r.remove(kept[i])
	}
	r.fails(err, ns.ErrNoSpace)
	r.fails(r.put("public/notices/a", nil), ns.ErrNoSpace)

	for i := range 20 {
		r.must(r.put("write=owner/users/new", noise(uint64(i), 5000)))
		r.must(r.rename("write=owner/users/new", fmt.Sprint("write=owner/users/", i%8)))
		r.must(r.Sync())
	}
	r.must(r.remove("write=owner/users/0"))
	r.must(r.put("write=_kyu/key", noise(1, 500)))
	r.must(r.SetQuota("alice", 0))
	r.must(r.RecordTime())
	r.check()
}

func TestAQuotaHoldsHoweverTheRoomIsTaken(t *testing.T) {
	const limit = 400 << 10
	long := strings.Repeat("n", 240)
	for way, take := range map[string]func(r *rig, i int) error{
		"data":         func(r *rig, i int) error { return r.writeAt("alice/f", noise(1, 4096), int64(i)*4096) },
		"sparse data":  func(r *rig, i int) error { return r.writeAt("alice/f", []byte("x"), int64(i)<<20) },
		"a public one": func(r *rig, i int) error { return r.writeAt("public/theirs", noise(1, 4096), int64(i)*4096) },
		"empty files":  func(r *rig, i int) error { return r.put(fmt.Sprint("public/", long, i), nil) },
		"directories":  func(r *rig, i int) error { return r.create(fmt.Sprint("alice|bob/", i), fs.ModeDir) },
		"hard links":   func(r *rig, i int) error { return r.link("public/theirs", fmt.Sprint("public/", long, i)) },
		"labels": func(r *rig, i int) error {
			return r.set(fmt.Sprint("alice|x", i), ns.Change{Fields: ns.SetMode, Mode: 0o700})
		},
		"symbolic links": func(r *rig, i int) error {
			return r.createAs(fmt.Sprint("public/", i), ns.NewFile{Mode: fs.ModeSymlink, Target: strings.Repeat("t", MaxTarget)})
		},
		"attributes": func(r *rig, i int) error {
			return r.with("alice/f", func(n *Node) error { return n.SetAttr(ctx, r.caller(), fmt.Sprint("user.", i), noise(1, 9000)) })
		},
	} {
		r := newRig(t, 16<<20)
		r.must(r.put("public/theirs", nil))
		r.must(r.put("alice/f", nil))
		r.must(r.SetQuota("alice", limit))
		r.user = "alice"
		before := r.free()
		var err error
		for i := 0; err == nil; i++ {
			err = take(r, i)
		}
		if !errors.Is(err, ns.ErrNoSpace) || !strings.Contains(err.Error(), "quota of alice") {
			t.Errorf("%s: %v", way, err)
		}
		if taken := before - r.free(); taken > limit*5/2 {
			t.Errorf("%s: %d bytes are taken", way, taken)
		}
		r.uses(Strangers, 2)
		r.user = "bob"
		r.must(r.put("public/bob", noise(1, 2*limit)))
		r.check()
	}
}

func TestLifeAtTheLimit(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.SetQuota(Strangers, 12*block.Size))
	r.user = Strangers
	r.must(r.put("public/a", noise(1, 10*block.Size)))
	r = r.remount()
	r.user = Strangers
	r.uses(Strangers, 12)
	room, err := r.Root(public).Space(ctx, r.caller())
	if want := (ns.Space{Total: 12 * block.Size, IsQuota: true}); err != nil || room != want {
		t.Errorf("the room is %+v, %v", room, err)
	}
	r.fails(r.writeAt("public/a", []byte("x"), 10*block.Size), ns.ErrNoSpace)
	r.must(r.writeAt("public/a", noise(2, 10*block.Size), 0))
	r.must(r.rename("public/a", "public/b"))

	open := r.hold("public/b")
	r.must(r.remove("public/b"))
	r.fails(r.put("public/c", nil), ns.ErrNoSpace)
	open.Release()
	r.uses(Strangers, 1)
	r.must(r.SetQuota(Strangers, NoLimit))
	r.must(r.put("public/c", noise(1, 1<<20)))

	r.must(r.SetQuota("owner", 0))
	r.user = "owner"
	r.fails(r.put("owner/a", nil), ns.ErrNoSpace)
	r.must(r.put("write=owner/9p", []byte("off")))
	r.check()
}

func TestTheFirstQuotaCountsWhatIsThere(t *testing.T) {
	r := newRig(t, 8<<20)
	r.must(r.SetPassphrase("words"))
	r.must(r.put("alice/big", noise(1, 3*block.Size)))
	r.must(r.writeAt("alice/big", []byte("x"), 1<<40))
	for i := range walkRecords {
		r.must(r.put(fmt.Sprint("alice/", i), nil))
	}
	r.must(r.put("alice|bob/shared", nil))
	const blocks = 1 + 5 + walkRecords
	r.uses("alice", blocks)

	r.must(r.SetQuota("alice", NoLimit))
	r = r.remount()
	r.fails(r.SetQuota("alice", 1<<20), ns.ErrLocked)
	r.must(r.Unlock("words"))
	r.LimitFeatures(0)
	r.fails(r.SetQuota("alice", 1<<20), ns.ErrNotPermitted)
	r = r.remount()
	if on := r.Status().Features; on != 0 {
		t.Fatalf("the features %v are on", on)
	}
	r.must(r.Unlock("words"))
	r.must(r.put("public/uncommitted", nil))
	r.must(r.Enable(feature.Quotas))
	r.check()
	r.must(r.Lock())
	r.must(r.SetQuota("alice", 1<<20))
	r.uses("alice", blocks)
	r.uses(Unclaimed, 2)
	r.uses(Strangers, 2)
}

func TestCheckFindsAWrongAccount(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.SetQuota("alice", 1<<20))
	r.must(r.put("alice/a", nil))
	r.must(r.change(claim{}, func() error { return r.addUse("alice", 1) }))
	report, err := r.Check()
	if want := `the quota of "alice" counts 3 blocks, and their files cost 2`; err != nil || !slices.Contains(report.Faults, want) {
		t.Errorf("check says %q, %v", report.Faults, err)
	}
}

func TestExpendableSnapshotsGiveWayOldestFirst(t *testing.T) {
	r := newRig(t, 16<<20)
	r.SetExpendable(func(name string) bool { return name != "mine" })
	for _, name := range []string{"mine", "first", "second", "third"} {
		r.must(r.put("alice/f", noise(1, 3<<20)))
		r.must(r.Snapshot(name))
		r.must(r.remove("alice/f"))
	}
	r.must(r.put("alice/f", noise(2, 3<<20)))
	_, err := r.get("first@alice/f")
	r.fails(err, ns.ErrNotExist)
	r.has("second@alice/f", noise(1, 3<<20))
	r.fill("alice")
	if list, _ := r.Snapshots(); len(list) != 1 || list[0].Name != "mine" {
		t.Errorf("the snapshots are %v", list)
	}
	r.check()
}

func TestExchange(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.create("public/d", fs.ModeDir))
	r.must(r.put("public/d/f", []byte("inner")))
	r.must(r.createAs("public/g", ns.NewFile{Label: label.MustParse("read=bob")}))
	r.fails(r.exchange("public/d", "public/d/f"), ns.ErrInvalid)
	r.fails(r.exchange("public/d/f", "public/d"), ns.ErrInvalid)
	r.fails(r.exchange("public/d", "public/missing"), ns.ErrNotExist)
	d := r.hold("public/d")
	r.must(r.exchange("public/d", "public/g"))
	dir, name, err := d.Locate(ctx, who)
	if err != nil || name != "g" {
		t.Errorf("the directory is called %q: %v", name, err)
	}
	ns.Release(dir)
	d.Release()
	r.has("public/g/f", []byte("inner"))
	r.check()
	if len(r.places) > 0 {
		t.Errorf("%d names are still in use", len(r.places))
	}
}
