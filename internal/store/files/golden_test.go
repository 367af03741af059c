package files

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// format1 was made once, by buildFormat1. Every later release must read it, so it is never made again.
const (
	format1           = "testdata/format1.img.gz"
	format1Passphrase = "format one"
)

var format1Time = time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC)

// buildFormat1 uses every feature of format 1, and leaves a removed file open and a snapshot half deleted.
func buildFormat1(m *model) {
	m.Create("read=bob/early", 0o644, label.MustParse("read=bob"), "")
	m.Write("read=bob/early", []byte("under the first key"), 0)
	m.Rename("read=bob/early", "public/early")
	m.Sync()
	m.must(m.SetPassphrase(format1Passphrase))
	m.Create("public/dir", fs.ModeDir|fs.ModeSetgid|0o755, public, "")
	for i := range 30 { // more than a page of names
		m.Create(fmt.Sprintf("public/dir/%0100d", i), 0o644, public, "")
	}
	m.Create("public/modes", fs.ModeSticky|fs.ModeAppend|0o644, public, "")
	m.Create("public/sparse \xff", fs.ModeSetuid|fs.ModeExclusive|0o600, public, "")
	m.Write("public/sparse \xff", []byte("far"), 200_000)
	m.Create("public/link", fs.ModeSymlink|0o777, public, strings.Repeat("target/", 300))
	m.SetAttr("public/link", bytes.Repeat([]byte("note"), 600))
	m.Create("public/shared", 0o644, label.MustParse("read=(alice|bob)&carol write=alice"), "")
	for _, name := range []string{"public/text", "alice/text", "write=owner/text", "public/open"} {
		m.Create(name, 0o644, m.state[name[:strings.Index(name, "/")]].label, "")
		m.Write(name, []byte("this is "+name), 0)
	}
	m.Snapshot("kept")
	m.Write("public/text", []byte("THIS"), 0)
	m.Snapshot("swept")
	m.Write("public/text", []byte("That"), 0)
	m.RemoveOpen("public/open")
	m.did(m.change(claim{}, func() error {
		_, err := m.space.DeleteSnapshot("swept")
		return err
	}), func(s state) { s.dropSnapshot("swept") })
	m.Sync()
}

func loadFormat1(t testing.TB) *simcard.Card { return loadImage(t, format1) }

func loadImage(t testing.TB, name string) *simcard.Card {
	packed, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		t.Fatal(err)
	}
	image, err := io.ReadAll(unpacker)
	if err != nil {
		t.Fatal(err)
	}
	card := simcard.New(int64(len(image)))
	card.WriteAt(image, 0)
	return card
}

func TestFormat1StaysReadableAndWritable(t *testing.T) {
	fresh := newModel(newRig(t, 4<<20))
	buildFormat1(fresh)

	m := newModel(mount(t, loadFormat1(t), Config{}))
	m.state = fresh.state
	_, err := m.get("alice/text")
	m.fails(err, ns.ErrLocked)
	before := m.free()
	m.must(m.Unlock(format1Passphrase))
	m.verify()
	m.check()
	if m.free() <= before {
		t.Error("the removed file and the deleted snapshot gave nothing back")
	}
	for name, qid := range map[string]uint64{"alice": 0x06bc573bdcb804, "public/text": 0x790b6f27ba134f, "kept@public/text": 0x8d57599bb7f410} {
		st, err := m.stat(name)
		if err != nil || st.Qid.Path != qid || !st.Mtime.Equal(format1Time) {
			t.Errorf("%s: qid %#x, time %v, %v", name, st.Qid.Path, st.Mtime, err)
		}
	}
	for random := seeded(1); len(m.state) < len(fresh.state)+10; {
		m.step(random, 8<<10)
	}
	m.verify()
	m.check()
}
