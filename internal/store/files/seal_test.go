package files

import (
	"bytes"
	"io/fs"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func (r *rig) onCard(text []byte) bool {
	all := make([]byte, r.card.Size())
	r.card.ReadAt(all, 0)
	return bytes.Contains(all, text)
}

func TestNothingSecretIsOnTheCard(t *testing.T) {
	m := newModel(newRig(t, 4<<20))
	m.Create("public/visible-name", fs.ModeDir, alice, "")
	m.Create("public/visible-name/SECRET-name", 0, alice, "")
	m.Write("public/visible-name/SECRET-name", []byte("SECRET data"), 0)
	m.SetAttr("public/visible-name", []byte("SECRET attribute"))
	m.Create("alice/link", fs.ModeSymlink, alice, "SECRET target")
	m.Create("alice/SECRET-name-of-a-public-file", 0, public, "")
	m.Snapshot("s")
	m.Remove("alice/link")
	m.Sync()
	if !m.onCard([]byte("visible-name")) || m.onCard([]byte("SECRET")) {
		t.Error("the card shows a secret, or hides what is public")
	}
	m.logged("whoever holds the disk")
}

func TestLockAndUnlock(t *testing.T) {
	r := newRig(t, 8<<20)
	r.fails(r.Lock(), ns.ErrInvalid)
	r.fails(r.Unlock("x"), ns.ErrInvalid)
	r.must(r.SetPassphrase("open sesame"))
	if r.onCard(r.vault.Secret()[:]) {
		t.Error("the key is on the card, though the passphrase came first")
	}
	r.must(r.put("public/beside", []byte("beside")))
	r.must(r.put("write=owner/setting", []byte("setting")))
	r.must(r.createAs("public/secret", ns.NewFile{Label: alice}))
	r.must(r.writeAt("public/secret", []byte("secret"), 0))
	r.must(r.Snapshot("before"))
	r.must(r.Snapshot("spare"))
	r.must(r.put("alice/gone", noise(1, 1<<20)))
	gone, held, past := r.hold("alice/gone"), r.hold("public/secret"), r.hold("before@public/secret")
	open, err := held.Open(ctx, who, ns.ORdwr)
	r.must(err)
	r.must(r.remove("alice/gone"))
	r.must(r.put("alice/unsaved", []byte("unsaved")))
	r.must(r.Lock())

	gone.Release()
	locked := r.free()
	_, readErr := open.Read(ctx, who, make([]byte, 1), 0)
	_, writeErr := open.Write(ctx, who, []byte("x"), 0)
	_, pastErr := readNode(past)
	_, statErr := r.stat("public/secret")
	_, listErr := r.list("alice")
	_, unusedErr := r.list("bob")
	for _, err := range []error{readErr, writeErr, pastErr, statErr, listErr, unusedErr,
		r.remove("public/secret"), r.createAs("public/new", ns.NewFile{Label: alice}), r.SetPassphrase("")} {
		r.fails(err, ns.ErrLocked)
	}
	if list, err := r.list("public"); err != nil || len(list) != 2 || r.hold("public/secret").Label(who) != alice {
		t.Errorf("a locked store lists %v, %v", list, err)
	}
	r.has("write=owner/setting", []byte("setting"))
	r.must(r.remove("public/beside"))
	r.must(r.rename("public/secret", "public/moved"))
	r.must(r.DeleteSnapshot("spare"))
	if report := r.check(); report.Locked == 0 {
		t.Error("check does not say that it left out the sealed trees")
	}

	r.fails(r.Unlock("open sesame "), ns.ErrPermission)
	r.must(r.Unlock("open sesame"))
	if n, err := open.Read(ctx, who, make([]byte, 10), 0); n != len("secret") || err != nil {
		t.Errorf("an open file reads %d, %v after the unlock", n, err)
	}
	if r.free() < locked+1<<20-64<<10 {
		t.Error("a file that was closed while the store was locked kept its blocks")
	}
	r = r.remount()
	_, err = r.get("alice/unsaved")
	r.fails(err, ns.ErrLocked)
	r.must(r.Unlock("open sesame"))
	r.has("alice/unsaved", []byte("unsaved"))
	r.must(r.SetPassphrase(""))
	r = r.remount()
	r.has("public/moved", []byte("secret"))
	r.check()
}

func TestEveryCutOfAPassphraseChange(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/a", []byte("a")))
	r.must(r.Sync())
	key, old, history, random := r.vault.Secret()[:], r.record.Slot, r.card.Record(), seeded(1)
	if !r.onCard(key) {
		t.Fatal("a store with no passphrase does not show its key")
	}
	r.must(r.SetPassphrase("new"))
	if r.onCard(key) {
		t.Error("the old slot is still on the card")
	}
	wrapped := r.record.Slot
	var last *rig
	for n := range len(history.Ops()) + 1 {
		after := mount(t, history.Cut(n, random), Config{CacheBytes: smallCache})
		switch after.record.Slot {
		case old:
			after.has("alice/a", []byte("a"))
		case wrapped:
			last = after
			if after.onCard(key) {
				t.Errorf("cut after operation %d: the mount left the old slot on the card", n)
			}
		default:
			t.Errorf("cut after operation %d: the slot is neither the old nor the new", n)
		}
	}
	last.must(last.Unlock("new"))
	last.has("alice/a", []byte("a"))
}

// The worst case: an image is restored on a machine whose clock and random numbers repeat exactly.
func TestARestoredImageRepeatsNoNonce(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/a", []byte("a")))
	r.must(r.Close())
	const nonceSize = 16
	sealed := map[[nonceSize]byte]seal.Proof{}
	for _, text := range []string{"first future", "other future"} {
		cryptotest.SetGlobalRandom(t, 1)
		future := mount(t, r.card.Clone(), Config{Now: func() time.Time { return time.Unix(1, 0) }})
		future.must(future.writeAt("alice/a", []byte(text), 0))
		future.must(future.writeAt("alice/a", make([]byte, 2*block.Size), block.Size))
		future.must(future.Sync())
		n := future.hold("alice/a")
		p, err := n.piece(0, 3*block.Size)
		future.must(err)
		if p.pointer(1).Proof == p.pointer(2).Proof {
			t.Error("two equal blocks of one mount share a nonce")
		}
		for _, proof := range []seal.Proof{p.pointer(0).Proof, n.vol.tree.Root().Proof} {
			if _, used := sealed[[nonceSize]byte(proof[:])]; used {
				t.Error("different blocks share a nonce")
			}
			sealed[[nonceSize]byte(proof[:])] = proof
		}
	}
}

// Whoever holds the card can rewrite the table of labels, which is not sealed.
func TestATreeOpensOnlyUnderItsOwnLabel(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/a", []byte("a")))
	r.must(r.Sync())
	r.has("alice/a", []byte("a")) // its page is in the cache
	root := r.hold("alice").vol.tree.Root()
	for _, thief := range []label.Label{label.MustParse("read=eve"), public} {
		value := append(make([]byte, block.SealedPointer), thief.String()...)
		root.Encode(value[:block.SealedPointer])
		r.must(r.live.table.Put(labelKey(hashOf(thief)), value))
		_, err := r.get(thief.String() + "/a")
		r.fails(err, ns.ErrIO)
	}
}

func TestAWeakKeyIsNeverMadeSilently(t *testing.T) {
	for _, makeKey := range []func(*rig) error{
		func(r *rig) error { return r.put("alice/a", nil) },
		func(r *rig) error { return r.SetPassphrase("x") },
	} {
		r := mount(t, simcard.New(4<<20), Config{WeakEntropy: true})
		r.must(r.put("public/a", nil))
		if _, err := r.list("alice"); err != nil || r.Status().Key != seal.Empty {
			t.Fatalf("a key was made before it was needed, or %v", err)
		}
		r.must(makeKey(r))
		r.logged("without a good source of random numbers")
		r.must(r.Close())
		if !mount(t, r.card, Config{}).Status().WeakKey {
			t.Error("the slot does not say that its key is weak")
		}
	}
}

// Whoever has an earlier key, from a copy of the card or a sector that the flash kept, must read nothing that came later.
func TestEachPassphraseBringsANewKey(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/first", []byte("first")))
	r.must(r.Snapshot("s"))
	r.must(r.put("alice/queued", []byte("queued")))
	held := r.hold("alice/queued") // its tree is open, and its block not yet written
	var known []seal.Slot
	for i, passphrase := range []string{"one", "two"} {
		known = append(known, seal.NewSlot(r.vault.Secret(), seal.Number(i), "", 0))
		r.must(r.SetPassphrase(passphrase))
		r.must(writeNode(held, []byte(passphrase), 0))
		r.must(r.Sync())
		data, err := held.piece(0, 1)
		r.must(err)
		for _, slot := range known {
			secret, _ := slot.Unwrap("")
			if r.onCard(secret[:]) {
				t.Errorf("key %d is on the card", slot.Number())
			}
			key := seal.NewVault(secret, r.record.Slot.Number(), nil).Key(held.vol.hash[:])
			for kind, p := range map[block.Kind]block.Pointer{block.Data: *data.pointer(0), block.Page: held.vol.tree.Root()} {
				if r.blocks.ReadCopy(p.Addr, &p, key, kind, make([]byte, block.Size)) == nil {
					t.Errorf("key %d opens a block of kind %c that was written under passphrase %s", slot.Number(), kind, passphrase)
				}
			}
		}
	}
	r.logged("has been on the disk in the clear")
	held.Release()
	r = r.remount()
	r.must(r.Unlock("two"))
	r.has("alice/queued", []byte("twoued"))
	r.has("alice/first", []byte("first"))
	r.has("s@alice/first", []byte("first"))
	r.check()
	if !r.Status().ExposedKey {
		t.Error("the status does not say that the first key lay in the clear")
	}
}

func TestAPassphraseIsRefusedWhenMemoryIsShort(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/a", noise(1, 200<<10)))
	r.must(r.Sync())
	limit := debug.SetMemoryLimit(seal.NewSlotMemory / 2)
	err := r.SetPassphrase("x")
	debug.SetMemoryLimit(limit)
	r.fails(err, ns.ErrNoMemory)
	r.card.TakeCounts()
	r.has("alice/a", noise(1, 200<<10))
	if r.card.TakeCounts().Reads == 0 {
		t.Error("the caches were not emptied to make room")
	}
}

func TestAPassphraseIsNotRefusedForWhatLiesInAPool(t *testing.T) {
	const size = 128 << 20
	r := newRig(t, 4<<20)
	program := new([size]byte)
	runtime.GC()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(memoryInUse() + size/4))
	new(sync.Pool).Put(program)
	r.must(r.ensureMemory(size / 2))
}

func TestASecretMadeWhileTheFirstPassphraseIsStretchedIsKept(t *testing.T) {
	var meanwhile func()
	r := mount(t, formatted(t, 4<<20), Config{Now: func() time.Time {
		if do := meanwhile; do != nil { // the first call is for the new key, without the store's lock
			meanwhile = nil
			do()
		}
		return time.Now()
	}})
	meanwhile = func() { r.must(r.put("alice/a", []byte("a"))); r.must(r.Sync()) }
	r.must(r.SetPassphrase("x"))
	r = r.remount()
	r.must(r.Unlock("x"))
	r.has("alice/a", []byte("a"))
}

func TestLockAfterAWriteErrorKeepsNoSecret(t *testing.T) {
	r := newRig(t, 4<<20)
	r.must(r.put("alice/saved", []byte("saved")))
	r.must(r.Sync())
	secret := r.vault.Secret()
	r.record.Slot[0] = byte(seal.Wrapped) // without the cost of a passphrase
	r.must(r.createAs("alice/unsaved", ns.NewFile{Mode: fs.ModeSymlink, Label: alice, Target: strings.Repeat("s", MaxTarget)}))
	held := r.hold("alice/unsaved")
	page, _, err := held.vol.tree.Get(append(held.id.key(targetTag), 0))
	r.must(err)
	r.turnReadOnly(errCard)

	r.fails(r.Lock(), ns.ErrIO)
	_, err = held.Readlink(ctx, who)
	r.fails(err, ns.ErrLocked)
	if len(page) == 0 || bytes.Contains(page, []byte("s")) || r.forest.Dirty() > 0 {
		t.Error("an unsaved page is still in memory")
	}
	r.openVault(secret)
	r.has("alice/saved", []byte("saved"))
}

func TestAFailedChangeOfPassphraseSaysToKeepIt(t *testing.T) {
	r, flushes := newRig(t, 4<<20), 0
	r.must(r.put("public/a", nil))
	r.must(r.Sync())
	r.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Flush {
			flushes++
			if flushes == 2 { // the record has been written
				return errCard
			}
		}
		return nil
	})
	if err := r.SetPassphrase("new"); err == nil || !strings.Contains(err.Error(), "keep the new passphrase") {
		t.Errorf("got %v", err)
	}
	if !mount(t, r.card, Config{}).Status().Locked {
		t.Error("the change did not reach the card")
	}
}
