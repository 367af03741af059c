package files

import (
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// format1Features is a partitioned disk that release 3957373 wrote, with the features links, special and quotas.
// Every later release must open it whole, so it is never made again.
const (
	format1Features           = "testdata/format1-features.img.gz"
	format1FeaturesPassphrase = "three features"
)

func TestFormat1WithFeaturesOpensWhole(t *testing.T) {
	card := loadImage(t, format1Features)
	part, err := partition.Store(card)
	if err != nil {
		t.Fatal(err)
	}
	r, err := tryMount(t, card, part, Config{})
	if err != nil {
		t.Fatal(err)
	}
	if features := r.Status().Features.String(); features != "links special quotas" {
		t.Errorf("the features are %s", features)
	}
	_, err = r.get("sam/diary")
	r.fails(err, ns.ErrLocked)
	r.must(r.Unlock(format1FeaturesPassphrase))
	if report := r.check(); report.Nodes != 22 || report.Snapshots != 1 {
		t.Errorf("the check found %+v", report)
	}

	text := func(l, data string) item { return item{mode: 0o644, label: label.MustParse(l), data: data} }
	linked := text("alice", "one file with two names\n")
	linked.extraNames = 1
	want := state{
		"public/notes":     text("public", "the first notes\n"),
		"public/deed":      text("owner", "a secret in a public folder\n"),
		"public/team":      {mode: fs.ModeDir | 0o755, label: label.MustParse("alice|owner")},
		"public/team/plan": text("alice|owner", "leave at dawn\n"),
		"public/fifo":      {mode: fs.ModeNamedPipe | 0o644, data: deviceNumbers(0, 0)},
		"public/tty":       {mode: fs.ModeDevice | fs.ModeCharDevice | 0o600, data: deviceNumbers(4, 64)},
		"public/link":      {mode: fs.ModeSymlink | 0o777, data: "notes"},
		"owner/leaflet":    text("public", "a public file in a home\n"),
		"sam/diary":        text("sam", "the diary of sam\n"),
		"alice/report":     linked,
		"alice/again":      linked,
	}
	for _, view := range []string{"monday@", ""} {
		got := state{}
		for _, root := range []string{"public", "owner", "sam", "alice"} {
			r.must(r.with(view+root, func(n *Node) error { return got.add(root, n) }))
			delete(got, root)
		}
		if diff := got.diff(want); diff != "" {
			t.Errorf("%q differs at %s", view, diff)
		}
		want["public/notes"] = text("public", "the later notes\n")
	}
	for _, user := range []string{"owner", "alice", "sam"} {
		if key, err := r.get("write=owner/users/" + user); err != nil || !strings.HasPrefix(string(key), "ssh-ed25519 ") {
			t.Errorf("%s's key is %q, %v", user, key, err)
		}
	}
	if key, err := r.get(settings.KeyLabel.String() + "/" + settings.HostKeyFile); err != nil || !strings.Contains(string(key), "PRIVATE KEY") {
		t.Errorf("the host key is %q, %v", key, err)
	}
	if quotas, err := r.Quotas(ctx, "alice"); err != nil || fmt.Sprint(quotas) != "[{alice 40960 1048576}]" {
		t.Errorf("alice's quota is %v, %v", quotas, err)
	}
	r.must(r.put("alice/new", noise(1, 9000)))
	r.must(r.DeleteSnapshot("monday"))
	r.check()
}
