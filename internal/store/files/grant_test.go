package files

import (
	"io/fs"
	"maps"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// withUsers returns a store that has the owner's passphrase "sesame", a secret, and users with no passphrases.
func withUsers(t *testing.T, users ...string) *rig {
	r := newRig(t, 4<<20)
	r.must(r.SetPassphrase("sesame"))
	r.must(r.put("alice/a", []byte("a")))
	r.must(r.create("write=owner/users", fs.ModeDir|0o755))
	for _, user := range users {
		r.must(r.put("write=owner/users/"+user, nil))
	}
	return r
}

func (r *rig) unlocksFor(typed, want string) {
	r.t.Helper()
	if holder, err := r.UnlockAs("", typed); err != nil || holder.User != want {
		r.t.Fatalf("%q unlocks for %+v, %v; want %s", typed, holder, err, want)
	}
}

func TestEachUserHasAPassphrase(t *testing.T) {
	t.Parallel()
	r := withUsers(t, "alice", "bob")
	r.fails(r.SetUserPassphrase(ByLogin, "eve", "rye"), ns.ErrNotExist)
	r.must(r.SetUserPassphrase(ByLogin, "alice", "caf\u00e9"))
	r.fails(r.SetUserPassphrase(ByLogin, "bob", "sesame"), ns.ErrExist)
	r.fails(r.SetUserPassphrase(ByLogin, "bob", "cafe\u0301"), ns.ErrExist)
	r.fails(r.SetPassphrase("caf\u00e9"), ns.ErrExist)
	code, err := r.NewRecoveryCode(ByLogin)
	r.must(err)

	r.must(r.SetPassphrase("millet")) // a new key, which the others must follow
	r.must(r.put("alice/b", []byte("b")))
	r = r.remount()
	_, err = r.UnlockAs("bob", "caf\u00e9")
	r.fails(err, ns.ErrPermission)
	r.fails(r.Prove("caf\u00e9"), ns.ErrPermission)
	r.must(r.Prove(code))
	r.fails(r.SetUserPassphrase(ByProof, "bob", "rye"), ns.ErrLocked)
	r.unlocksFor("cafe\u0301", "alice")
	r.has("alice/a", []byte("a"))
	r.has("alice/b", []byte("b"))
	r.must(r.Lock())
	r.unlocksFor(strings.NewReplacer("-", " ", "o", "0").Replace(strings.ToLower(code)), "owner")
	r.has("alice/b", []byte("b"))
	r.check()

	r.must(r.SetPassphrase(""))
	r.must(r.SetPassphrase("oats"))
	r.fails(r.Prove(code), ns.ErrPermission)
}

func TestARemovedUsersPassphraseLeavesNothingOnTheCard(t *testing.T) {
	t.Parallel()
	r := withUsers(t, "alice")
	r.must(r.SetUserPassphrase(ByLogin, "alice", "barley"))
	r.must(r.Snapshot("before"))
	r.must(r.Lock())
	mask := r.record.GrantMask
	r.must(r.remove("write=owner/users/alice"))
	r.must(r.put("write=owner/users/alice", nil))
	r = r.remount()
	r.fails(r.Unlock("barley"), ns.ErrPermission)
	if r.onCard(mask[:]) {
		t.Error("the card still has the mask that opens the snapshot's grants")
	}
}

func TestEveryCutOfAChangeOfGrants(t *testing.T) {
	t.Parallel()
	r := withUsers(t, "alice")
	code, err := r.NewRecoveryCode(ByLogin)
	r.must(err)
	opener, _ := seal.CodeOpener(code)
	history, random := r.card.Record(), seeded(1)
	var states []map[string]uint64
	for _, change := range []func() error{
		r.Sync,
		func() error { return r.SetUserPassphrase(ByLogin, "alice", "barley") },
		func() error { return r.SetPassphrase("millet") },
		func() error { return r.remove("write=owner/users/alice") },
	} {
		r.must(change())
		r.must(r.Sync())
		p, _ := r.Passphrases()
		states = append(states, p.Stamps)
	}
	for n := range len(history.Ops()) + 1 {
		after := mount(t, history.Cut(n, random), Config{CacheBytes: smallCache})
		p, err := after.Passphrases()
		after.must(err)
		known := false
		for _, state := range states {
			known = known || maps.Equal(state, p.Stamps)
		}
		all, _, _ := after.readGrants()
		if g := all[recoveryHolder]; !known || g.Open(opener, recoveryHolder) == nil {
			t.Fatalf("cut after operation %d: the store has %+v", n, p)
		}
		after.unlocksFor(code, "owner")
		after.has("alice/a", []byte("a"))
		after.check()
	}
}

func TestAGrantThatTheStoreDidNotMakeIsNeverGivenAKey(t *testing.T) {
	t.Parallel()
	r := withUsers(t)
	_, err := r.NewRecoveryCode(ByLogin)
	r.must(err)
	const planted = "AAAAA-AAAAA-AAAAA-AAAAA-AAAAA"
	opener, _ := seal.CodeOpener(planted)
	r.must(r.change(claim{}, func() error {
		return r.writeGrants(grants{recoveryHolder: {Grant: new(seal.Secret).Grant(opener, recoveryHolder)}})
	}))
	r.must(r.SetPassphrase("millet"))
	r.logged("never gave")
	r.fails(r.Prove(planted), ns.ErrPermission)
}

func TestKeysGuardThePassphrases(t *testing.T) {
	t.Parallel()
	r := withUsers(t, "alice")
	r.must(r.put("_keyring/key", []byte("private")))
	r.must(r.remove("_keyring/key"))
	r = r.remount()
	r.must(r.Unlock("sesame"))
	_, err := r.NewRecoveryCode(ByLogin)
	for _, err := range []error{err, r.SetPassphrase("mine"), r.SetPassphrase(""),
		r.SetUserPassphrase(ByLogin, "alice", "mine"), r.SetUserPassphrase(ByLogin, "alice", "")} {
		r.fails(err, ErrGuarded)
	}
	r.fails(r.SetOwnerPassphrase(ByClaim, "mine"), ns.ErrExist)
	r.must(r.SetOwnerPassphrase(ByProof, ""))
}

func TestOneClaimWins(t *testing.T) {
	t.Parallel()
	for _, owned := range []string{"write=owner/users/owner", "alice/secret"} {
		r := newRig(t, 4<<20)
		r.must(r.create("write=owner/users", fs.ModeDir|0o755))
		r.must(r.put(owned, []byte("x")))
		r.fails(r.SetOwnerPassphrase(ByClaim, "mine"), ns.ErrExist)
	}
	r, results := newRig(t, 4<<20), make(chan error)
	for _, typed := range []string{"one", "two"} {
		go func() { results <- r.SetOwnerPassphrase(ByClaim, typed) }()
	}
	if a, b := <-results, <-results; (a == nil) == (b == nil) {
		t.Errorf("two claims gave %v and %v", a, b)
	}
}

// The flashed kernel has to record each update's trial, so it must go on being able to write.
func TestAnOldFlashedKernelLeavesTheOwnersPassphraseOnly(t *testing.T) {
	t.Parallel()
	r := withUsers(t, "alice")
	r.LimitFeatures(feature.Named("links special quotas"))
	_, err := r.NewRecoveryCode(ByLogin)
	r.fails(err, ns.ErrUnsupported)
	r.fails(r.SetUserPassphrase(ByLogin, "alice", "barley"), ns.ErrUnsupported)
	r.must(r.SetPassphrase("millet"))
	if r.record.Features&feature.Passphrases != 0 || r.record.GrantMask != (seal.Secret{}) {
		t.Errorf("the record is %+v", r.record)
	}
}
