package boot_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"9fans.net/go/plan9"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// newKey returns a public key as user add takes it, with a comment.
func newKey(t *testing.T, comment string) string {
	public, _, err := ed25519.GenerateKey(nil)
	must(t, err)
	key, err := ssh.NewPublicKey(public)
	must(t, err)
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))) + " " + comment
}

// wantAll checks the whole output of a script, apart from how it is spaced.
func wantAll(t *testing.T, task *kernel.Task, script, want string) {
	t.Helper()
	if got := strings.Join(strings.Fields(shellOutput(t, task, script)), " "); got != want {
		t.Errorf("%s: %s\nprinted %q\nwant    %q", task.User(), script, got, want)
	}
}

func addUsers(t *testing.T, m *machine, users ...string) {
	for _, user := range append([]string{"owner"}, users...) {
		wantAll(t, m.owner, "user add "+user+" "+newKey(t, "first"), "")
	}
}

func TestTheOwnerStaysInChargeOfAFullStore(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice")
	addUsers(t, m, "alice")
	wantAll(t, logins[0], "echo open >/tmp/note; cp -l public /tmp/note /store; rm /tmp/note; mkdir -l alice /store/hers; echo x >/store/hers/f", "")
	wantAll(t, m.owner, "snapshot before", "")
	wantOutput(t, logins[0], "cat /dev/zero >/home/f; for i in $(seq 200); do echo x >/home/s$i; done 2>&1 | tail -1", "no space")
	wantOutput(t, m.owner, "echo x >/home/f", "no space")

	wantAll(t, m.owner, "ninep off; user add bob "+newKey(t, "")+"; user add alice "+newKey(t, "second")+"; user remove alice first; dump off; quota bob 1M", "")
	wantOutput(t, logins[0], "user remove -purge bob", "only the owner")
	wantOutput(t, m.owner, "user remove -purge owner", "cannot be purged")
	wantOutput(t, m.owner, "user list -purge alice", "goes with remove")
	wantOutput(t, m.owner, "echo purge alice >/dev/storectl", "alice is a user")
	wantAll(t, m.owner, "user remove -purge alice", "user: 12.0K of what alice wrote is kept, as alice.former1's user: snapshots may still hold the files, and keep their room: before")
	wantAll(t, m.owner, "head -c 10000000 /dev/zero >/home/f; ls /store /adm/users; cat /store/note", "/adm/users: bob owner /store: note open")
	wantOutput(t, logins[0], "ls /home", "permission denied")
}

func TestQuota(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice", kernel.Anonymous)
	alice, stranger := logins[0], logins[1]
	addUsers(t, m, "alice")
	wantAll(t, alice, "echo x >/home/f; quota", "used limit user 12.0K off alice")
	wantAll(t, m.owner, "quota alice 1M; quota strangers 0.5 MiB; grep features /dev/storestat", "features quotas")
	wantOutput(t, alice, "cat /dev/zero >/store/big", "no space left in the quota of alice, which is 1024 KiB")
	wantOutput(t, stranger, "cat /dev/zero >/store/theirs", "quota of strangers")
	var err error
	for i := 0; err == nil; i++ {
		err = stranger.Mkdir(fmt.Sprint("/store/d", i), 0o777)
	}
	if ns.ErrnoOf(err) != ns.ErrQuota || !errors.Is(err, ns.ErrNoSpace) {
		t.Errorf("beyond the quota: %v, of the kind %d", err, ns.ErrnoOf(err))
	}
	if err := create(m.stranger(t), "store/more"); err == nil || err.Error() != "Disk quota exceeded" {
		t.Errorf("beyond the quota, over 9P: %v", err)
	}
	wantAll(t, stranger, "rm -rf /store/d* /store/theirs", "")
	wantAll(t, alice, "rm /store/big; df -k /home; quota -k", "size used avail path 1024 16 1008 /home used limit user 16 1024 alice")
	wantOutput(t, m.owner, "head -c 3000000 /dev/zero >/store/f && quota none", "0.0K     512.0K  none (strangers)")

	for script, want := range map[string]string{
		"quota alice 500":  "give a unit",
		"quota alice lots": "a size is",
		"quota alcie 1M":   "alcie is not a known user",
		"quota a/b 1M":     "usage",
		"quota owner 1M":   "owner already has 2.9M",
	} {
		wantOutput(t, m.owner, script, want)
	}
	for _, script := range []string{"quota alice off", "quota owner"} {
		wantOutput(t, alice, script, "only the owner")
		wantOutput(t, m.owner, "confine "+strings.Replace(script, "owner", "alice", 1), "only the owner")
	}
	wantAll(t, m.owner, "quota alice off; quota alice", "used limit user 16.0K off alice")
}

func TestRelabel(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice", "bob")
	alice, bob := logins[0], logins[1]
	addUsers(t, m, "alice", "bob")
	const hers, shared = "read=alice write=alice", "read=alice|bob write=alice|bob"
	const cd = "cd /store; "
	wantAll(t, alice, cd+"mkdir -p t/d; echo text >t/d/f; chmod 600 t/d/f; ln t/d/f t/g; ln -s d/f t/s", "")
	wantAll(t, alice, cd+"relabel alice t/; ls -a; label t/d/f; cat t/g; echo more >>t/g; cat t/d/f; readlink t/s", "t "+hers+" text text more d/f")
	wantOutput(t, alice, cd+"ls -l t/d/f", "-rw-------")
	wantOutput(t, bob, cd+"cat t/g", "permission denied")
	wantOutput(t, bob, cd+"relabel public t", "permission denied")
	wantAll(t, alice, cd+"relabel 'alice|bob' t; mkdir -l alice t/own; relabel public t; label t/own; relabel 'alice|bob' t/d/f; label t/d/f",
		"relabel: what has a more secret label of its own keeps that: /store/t/own "+hers+
			" relabel: hard links from elsewhere still lead to the old files, under their old labels (1 in all) "+shared)

	// What cannot be done as a whole is not done at all.
	wantAll(t, bob, cd+"mkdir t/bobs", "")
	for script, want := range map[string]string{
		"relabel alice t":                             "not a writer",
		"relabel -f bob t/g":                          "not a writer",
		"relabel read=bob t/d":                        "could not read",
		"relabel -f read=bob t/d":                     "permission denied",
		"relabel 'alice|bbo' t/d":                     "bbo, who is not a known user",
		"relabel alice .":                             "root or a mount point",
		"relabel alice /home":                         "root or a mount point",
		"relabel alice /":                             "root or a mount point",
		"relabel alice missing":                       "does not exist",
		"relabel alice ''":                            "relabel: ",
		"relabel 'a|' t":                              "usage",
		"confine relabel public t/d/f || echo failed": "failed",
	} {
		wantOutput(t, alice, cd+script, want)
	}
	wantAll(t, alice, cd+"ls -a . t; label t t/g", ".: t t: bobs d g own s t: public t/g: public")
	wantAll(t, alice, cd+"echo gift >gift; relabel -f read=bob gift", "")
	wantAll(t, bob, cd+"cat gift; rm gift", "gift")
	wantAll(t, alice, "cd /tmp; mkdir t; echo 1 >t/f; relabel 'alice|bob' t; ls -a; label t/f", "t "+shared)

	wantAll(t, m.owner, cd+"snapshot empty; echo 1 >a; snapshot one; mv a b; echo 2 >c; snapshot two; echo 3 >new; mv new c; relabel owner c",
		"relabel: these snapshots keep the clear text of what was made secret, until they are deleted: two")
	for _, script := range []string{"relabel public /adm/users", "cd '#Lwrite=owner/users'; relabel owner bob", "bind /adm /mnt; relabel owner /mnt/users"} {
		wantOutput(t, m.owner, script, "a setting keeps the label")
	}
	wantOutput(t, m.owner, "relabel owner /dump/one/store/a", "relabel: ")
	wantOutput(t, m.owner, "mkdir -l public /store/big; head -c 9000000 /dev/random >/store/big/f; relabel owner /store/big", "is left as it was")
	wantAll(t, m.owner, "ls -a /store; label /store/big/f", "b big c t write=owner")
}

func TestAnExchangeIsCheckedAsTwoMoves(t *testing.T) {
	m, logins := startWithUsers(t, newDisk(t), "alice")
	alice := logins[0]
	wantAll(t, m.owner, "cd /store; mkdir -l write=owner fixed; echo 1 >one; cp -l public one open; cp -l public one fixed/open", "")
	wantAll(t, alice, "echo 2 >/home/f; echo 3 >/tmp/f", "")
	for other, want := range map[string]error{
		"/store/fixed": ns.ErrPermission, "/store/fixed/open": ns.ErrPermission, "/store": ns.ErrBusy, "/tmp/f": ns.ErrCrossDevice, "/store/open": nil,
	} {
		a, err := alice.Lookup(t.Context(), "/home/f")
		must(t, err)
		b, err := alice.Lookup(t.Context(), other)
		must(t, err)
		if err := a.Exchange(t.Context(), b); !errors.Is(err, want) {
			t.Errorf("with %s: %v, want %v", other, err, want)
		}
		if want != nil && !errors.Is(b.Exchange(t.Context(), a), want) {
			t.Errorf("from %s: want %v", other, want)
		}
		a.Close()
		b.Close()
	}
	wantAll(t, alice, "cat /home/f /store/open; label /home/f", "1 2 public")
}

func TestDumpSetting(t *testing.T) {
	m := start(t, newDisk(t))
	wantAll(t, m.owner, "dump; snapshot -l | grep -c dump-20; dump daily; dump", "hourly 1 daily")
	wantOutput(t, m.owner, "dump often", "is not off, hourly")
	wantOutput(t, m.owner, "echo often >/adm/dump; dump", "so there are no dumps")
}

func TestNinepOffFreesWhatIdleStrangersHold(t *testing.T) {
	m := start(t, newDisk(t))
	stranger := m.stranger(t)
	wantAll(t, m.owner, "head -c 9000000 /dev/random >/store/held", "")
	held, err := stranger.Open("store/held", plan9.OREAD)
	must(t, err)
	defer held.Close()
	const fill = "head -c 9000000 /dev/random >/home/f; echo status $?; rm /home/f"
	wantOutput(t, m.owner, "rm /store/held; "+fill, "no space")
	wantAll(t, m.owner, "ninep off", "")
	// The blocks are freed in the background.
	for deadline := time.Now().Add(time.Minute); shellOutput(t, m.owner, fill) != "status 0\n"; {
		if time.Now().After(deadline) {
			t.Fatal("the room has not come back")
		}
	}
}
