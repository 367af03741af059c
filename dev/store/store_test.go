package store_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/store"
	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var (
	owner    = ns.Caller{Priv: ns.HostOwner, User: "owner"}
	alice    = ns.Caller{Priv: ns.None, User: "alice"}
	stranger = ns.Caller{Priv: ns.None, User: "none"}
)

type rig struct {
	*store.Device
	t *testing.T
}

func open(t *testing.T, card *simcard.Card, config store.Config) rig {
	t.Helper()
	d, err := store.Open(card, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	return rig{d, t}
}

func (r rig) must(err error) {
	if err != nil {
		r.t.Helper()
		r.t.Fatal(err)
	}
}

// walk follows a path that begins with an attach spec.
func (r rig) walk(who ns.Caller, path string) (ns.Node, error) {
	names := strings.Split(path, "/")
	n, err := r.Attach(r.t.Context(), who, names[0])
	for _, name := range names[1:] {
		if err == nil {
			n, err = n.(ns.Dir).Walk(r.t.Context(), who, name)
		}
	}
	return n, err
}

func (r rig) open(who ns.Caller, path string, flag ns.OpenFlag) (ns.Handle, error) {
	n, err := r.walk(who, path)
	if err != nil {
		return nil, err
	}
	return n.Open(r.t.Context(), who, flag)
}

func (r rig) write(who ns.Caller, path, text string) error {
	h, err := r.open(who, path, ns.OWrite|ns.OTrunc)
	if err == nil {
		_, err = h.Write(r.t.Context(), who, []byte(text), 0)
	}
	return err
}

func (r rig) read(who ns.Caller, path string) (string, error) {
	h, err := r.open(who, path, ns.ORead)
	if err != nil {
		return "", err
	}
	buf := make([]byte, 4096)
	n, err := h.Read(r.t.Context(), who, buf, 0)
	return string(buf[:n]), err
}

func (r rig) put(spec, name, text string) {
	r.t.Helper()
	root, err := r.walk(owner, spec)
	r.must(err)
	_, err = root.(ns.Creator).Create(r.t.Context(), owner, name, ns.NewFile{Mode: 0o644, Label: root.Label(owner)})
	r.must(err)
	r.must(r.write(owner, spec+"/"+name, text))
}

func (r rig) shows(who ns.Caller, path, want string) {
	r.t.Helper()
	if got, err := r.read(who, path); err != nil || !strings.Contains(got, want) {
		r.t.Errorf("%s: got %q, %v; want %q", path, got, err, want)
	}
}

func (r rig) lists(who ns.Caller, path, want string) {
	r.t.Helper()
	dir, err := r.walk(who, path)
	r.must(err)
	var names []string
	for after := uint64(0); ; {
		entries, err := dir.(ns.Dir).ReadDir(r.t.Context(), who, after, 1)
		r.must(err)
		if len(entries) == 0 {
			break
		}
		names, after = append(names, entries[0].Name), entries[0].Cookie
	}
	if got := strings.Join(names, ","); got != want {
		r.t.Errorf("%s lists %q, want %q", path, got, want)
	}
}

func (r rig) control(message string) error { return r.write(owner, ":ctl/storectl", message) }

func TestConformance(t *testing.T) {
	r := open(t, simcard.New(64<<20), store.Config{})
	r.put("", "a", "public")
	r.put("owner", "b", "secret")
	r.must(r.control("snapshot s"))
	for _, opts := range []devtest.Options{
		{Spec: "", Scratch: ".", Expect: []string{"a"}},
		{Spec: "owner", Scratch: ".", Expect: []string{"b"}},
		{Spec: ":ctl", Expect: []string{"storectl", "storestat"}},
		{Spec: ":dump", Expect: []string{"s/store/a", "s/home/b"}},
	} {
		opts.Caller = owner
		if err := devtest.TestDevice(r.Device, opts); err != nil {
			t.Errorf("#L%s: %v", opts.Spec, err)
		}
	}
}

func TestEachLabelHasARootThatLasts(t *testing.T) {
	card, now := simcard.New(8<<20), time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	r := open(t, card, store.Config{Now: func() time.Time { return now }})
	r.put("", "a", "public")
	r.put("alice", "b", "secret")
	r.must(r.control("sync\n"))

	r = open(t, card.Clone(), store.Config{})
	r.lists(owner, "public", "a")
	dump, err := r.walk(owner, ":dump")
	r.must(err)
	if st, err := dump.Stat(t.Context(), owner); !st.Mtime.Equal(now) {
		t.Errorf("with no snapshot the dump is dated %v, not at the format: %v", st.Mtime, err)
	}
	r.lists(owner, "read=alice write=alice", "b")
	r.lists(owner, "read=alice", "")
	r.shows(owner, "alice/b", "secret")
	if _, err := r.walk(owner, ":nonesuch"); !errors.Is(err, ns.ErrInvalid) || !r.LastCommit().Equal(now) {
		t.Errorf("a bad spec gave %v, and the last commit was at %v", err, r.LastCommit())
	}
}

func TestOnlyTheKyuPartitionIsWritten(t *testing.T) {
	const start, size = 4 << 20, 4 << 20
	for kind, usable := range map[byte]bool{partition.StoreType: true, 0x83: false} {
		card := simcard.New(16 << 20)
		sector, _ := partition.Table{{Type: kind, Start: start, Size: size}}.Sector()
		card.WriteAt(sector, 0)
		history := card.Record()
		d, err := store.Open(card, store.Config{})
		if (err == nil) != usable {
			t.Fatalf("type %#x: %v", kind, err)
		} else if usable {
			rig{d, t}.put("", "a", "text")
			rig{d, t}.shows(owner, ":ctl/storestat", "unused 8388608\nwarning 8 MiB of the disk are unused")
			rig{d, t}.must(d.Close())
		}
		for _, op := range history.Ops() {
			if !usable || op.Kind == simcard.Write && (op.Off < start || op.Off+int64(len(op.Data)) > start+size) {
				t.Errorf("type %#x: a write at %d", kind, op.Off)
			}
		}
	}
}

func TestPassphraseMessages(t *testing.T) {
	r := open(t, simcard.New(8<<20), store.Config{})
	r.put("alice", "b", "secret")
	r.shows(owner, ":ctl/storestat", "key open\nwarning there is no passphrase: whoever holds the card")
	r.must(r.control("passphrase  two  spaces \r\n"))
	r.shows(owner, ":ctl/storestat", "key unlocked\nwarning an earlier key has been on the disk in the clear")
	r.must(r.control("lock"))
	r.shows(owner, ":ctl/storestat", "key locked\n")
	if _, err := r.read(alice, "alice/b"); !errors.Is(err, ns.ErrLocked) {
		t.Errorf("a locked file gave %v", err)
	}
	for _, bad := range []string{"", "two  spaces", "unlock", "unlock two  spaces", "lock two", "sync\nunlock two", "snapshot", "delete two/", "enable spaces"} {
		if err := r.control(bad); err == nil || strings.Contains(err.Error(), "spaces") {
			t.Errorf("%q gave %v", bad, err)
		}
	}
	if err := r.write(alice, ":ctl/storectl", "sync"); err == nil {
		t.Error("a user without privilege wrote storectl")
	}
	r.must(r.control("unlock  two  spaces "))
	r.shows(alice, "alice/b", "secret")
	if err := r.control("passphrase \n"); !errors.Is(err, ns.ErrInvalid) {
		t.Errorf("an empty passphrase gave %v", err)
	}
	r.must(r.control("scrub"))
	r.must(r.control("nopassphrase\n"))
	r.shows(owner, ":ctl/storestat", "key open\n")
}

func TestKeyNumberFollowsThePassphrase(t *testing.T) {
	r := open(t, simcard.New(8<<20), store.Config{})
	for _, step := range [][2]string{{"sync", "0"}, {"passphrase a", "1"}, {"lock", "1"}, {"unlock a", "1"}, {"nopassphrase", "0"}, {"passphrase a", "2"}} {
		r.must(r.control(step[0]))
		r.shows(owner, ":ctl/storestat", "\nkeynumber "+step[1]+"\n")
	}
}

func TestDump(t *testing.T) {
	r := open(t, simcard.New(8<<20), store.Config{})
	r.put("", "a", "old")
	r.put("alice", "b", "old secret")
	r.must(errors.Join(r.control("snapshot monday\n"), r.write(owner, "/a", "new"), r.control("snapshot day two")))
	r.lists(alice, ":dump", "monday,day two")
	r.lists(alice, ":dump/monday", "store,home,shared")
	r.lists(stranger, ":dump/monday", "store")
	r.lists(owner, ":dump/monday/home", "")
	r.shows(alice, ":dump/monday/store/a", "old")
	r.shows(alice, ":dump/day two/store/a", "new")
	r.shows(alice, ":dump/monday/home/b", "old secret")
	r.shows(owner, ":ctl/storestat", "snapshots 2\n")
	if n, err := r.walk(alice, ":dump/monday/home/b"); err != nil || n.Label(alice) != label.MustParse("alice") {
		t.Errorf("a file lost its label in the snapshot, or %v", err)
	}
	if err := r.write(owner, ":dump/monday/store/a", "x"); !errors.Is(err, ns.ErrReadOnly) {
		t.Errorf("writing a snapshot gave %v", err)
	}
	monday, err := r.walk(alice, ":dump/monday")
	r.must(errors.Join(err, r.control("delete monday"), r.control("snapshot monday")))
	if _, err := monday.(ns.Dir).Walk(t.Context(), alice, "store"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a deleted snapshot's directory leads to a new one of its name, or %v", err)
	}
	r.lists(alice, ":dump", "day two,monday")
}

// A batchCard counts the batches that it is given.
type batchCard struct {
	*simcard.Card
	batches int
}

func (c *batchCard) WriteAll(writes []hw.Write) error {
	c.batches++
	return disk.WriteAll(c.Card, writes)
}

func TestACommitReachesABatchDiskInTwoBatches(t *testing.T) {
	card := &batchCard{Card: simcard.New(8 << 20)}
	d, err := store.Open(card, store.Config{})
	if err != nil {
		t.Fatal(err)
	}
	r := rig{d, t}
	r.put("", "a", "text")
	r.must(d.Close())
	if card.batches != 2 {
		t.Errorf("%d batches, want one of blocks and one of records", card.batches)
	}
}
