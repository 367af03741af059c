package sftp

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	client "github.com/pkg/sftp"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func TestContentsSurviveAnyPacketSize(t *testing.T) {
	m := boot(t, Config{})
	data := string(seeded(600_001))
	for _, size := range []int{1000, 32 << 10, usualData, usualData + 1, maxRead} {
		u := m.user(t, "alice", client.MaxPacketUnchecked(size), client.UseConcurrentWrites(true))
		u.put("f", data)
		u.expect("/home/f", data)
	}
}

func TestOpenFlags(t *testing.T) {
	m := boot(t, Config{})
	u, raw := m.user(t, "alice"), m.raw(t, "alice")
	u.put("f", "long text")
	u.put("f", "one")
	f, err := u.OpenFile("f", os.O_WRONLY|os.O_APPEND)
	must(t, err)
	_, err = f.WriteAt([]byte(" two"), 0)
	must(t, err)
	u.expect("f", "one two")
	raw.expect(statusFailure, "already exists", typeOpen, "f", openWrite|openCreate|openExclusive|openTruncate, 0)
	raw.expect(statusNoSuchFile, "does not exist", typeOpen, "missing", openWrite, 0)
	raw.expect(statusNoSuchFile, "directory does not exist", typeOpen, "missing/", openWrite|openCreate, 0)
	raw.expect(statusNoSuchFile, "not a directory", typeOpen, "f/", openRead, 0)
	raw.expect(statusNoSuchFile, "not a directory", typeOpendir, "f")
	raw.expect(statusFailure, "is a directory", typeOpen, ".", openRead, 0)
	raw.expect(statusFailure, "not open for writing", typeWrite, raw.open("f", openRead), int64(0), "x")
	u.expect("f", "one two")
}

func TestReadIsShortOnlyAtTheEnd(t *testing.T) {
	c := boot(t, Config{}).raw(t, "alice")
	h := c.open("/dev/trickle", openRead)
	if r := c.ask(typeRead, h, int64(0), 32<<10); r.kind != typeData || len(r.body) != 4+trickleSize {
		t.Errorf("got reply %d of %d bytes", r.kind, len(r.body))
	}
	c.expect(statusEOF, "", typeRead, h, int64(trickleSize), 10)
}

func TestNames(t *testing.T) {
	m := boot(t, Config{})
	u, raw := m.user(t, "alice"), m.raw(t, "alice")
	must(t, u.Mkdir("d/"))
	for _, name := range []string{"#c", "~", "a b", "line\nend", "\xff", "名前", strings.Repeat("n", ns.MaxName)} {
		u.put(name, name)
		must(t, u.Rename(name, "d/"+name))
		u.expect("/home/d/"+name, name)
	}
	u.put("a", "A")
	u.put("b", "B")
	raw.expect(statusFailure, "already exists", typeRename, "a", "b")
	must(t, u.PosixRename("a", "b"))
	u.expect("b", "A")
	raw.expect(statusDenied, "would become public", typeRename, "b", "/tmp/b")
	raw.expect(statusFailure, "already exists", typeMkdir, "d", 0)
	raw.expect(statusFailure, "not empty", typeRmdir, "d")
	raw.expect(statusFailure, "is a directory", typeRemove, "d")
	raw.expect(statusNoSuchFile, "not a directory", typeRmdir, "b")
	must(t, u.Mkdir("empty"))
	for _, name := range []string{"", "empty/.", "empty/..", "/"} {
		raw.expect(statusFailure, "cannot be a file's name", typeRmdir, name)
	}
	must(t, u.RemoveAll("d"))
	raw.expect(statusNoSuchFile, "does not exist", typeStat, "d")
}

func TestLinksAreFollowed(t *testing.T) {
	m := boot(t, Config{})
	u, raw := m.user(t, "alice"), m.raw(t, "alice")
	must(t, u.MkdirAll("a/b"))
	u.put("a/f", "text")
	for link, target := range map[string]string{
		"deep": "a/b", "a/b/up": "../f", "absolute": "/home/deep/up", "dangling": "a/new", "loop": "loop",
		"device": "#Lbob", "above": "../../../..",
	} {
		must(t, u.Symlink(target, link))
	}
	for name, want := range map[string]string{
		"": "/home", ".": "/home", "..": "/", "/": "/", "//home//a/": "/home/a", "above": "/", "above/home": "/home",
		"deep": "/home/a/b", "deep/..": "/home/a", "deep/new": "/home/a/b/new", "absolute": "/home/a/f",
		"dangling": "/home/a/new", "device": "/home/#Lbob",
	} {
		if got, err := u.RealPath(name); got != want {
			t.Errorf("%q is %q, %v; want %q", name, got, err, want)
		}
	}
	u.expect("absolute", "text")
	raw.expect(statusFailure, "already exists", typeOpen, "dangling", openWrite|openCreate|openExclusive, 0)
	u.put("dangling", "made")
	u.expect("a/new", "made")
	raw.expect(statusNoSuchFile, "more than 40 symbolic links", typeStat, "loop")
	raw.expect(statusNoSuchFile, "does not exist", typeRealpath, "missing/new")

	for name, want := range map[string]fs.FileMode{"deep": fs.ModeSymlink, "deep/": fs.ModeDir, "deep/up": fs.ModeSymlink} {
		if info, err := u.Lstat(name); err != nil || info.Mode().Type() != want {
			t.Errorf("lstat %s: %v, %v", name, info, err)
		}
	}
	if target, err := u.ReadLink("deep/up"); target != "../f" {
		t.Errorf("the link holds %q, %v", target, err)
	}
	raw.expect(statusNoSuchFile, "not a directory", typeRmdir, "deep/")
	must(t, u.Remove("absolute"))
	u.expect("a/f", "text")
}

func TestHardLink(t *testing.T) {
	m := boot(t, Config{})
	u, raw := m.user(t, "alice"), m.raw(t, "alice")
	u.put("/tmp/one", "old")
	must(t, u.Link("/tmp/one", "/tmp/two"))
	u.put("/tmp/one", "new")
	u.expect("/tmp/two", "new")
	raw.expect(statusFailure, "already exists", typeExtended, "hardlink@openssh.com", "/tmp/one", "/tmp/two")
	raw.expect(statusFailure, "devices", typeExtended, "hardlink@openssh.com", "/tmp/one", "three")
}

func TestExpandPath(t *testing.T) {
	c := boot(t, Config{}).raw(t, "alice")
	for name, want := range map[string]string{"~": "/home", "~/": "/home", "~alice/x": "/home/x", "x~": "/home/x~", "~/..": "/"} {
		d := decoder{rest: c.ask(typeExtended, "expand-path@openssh.com", name).body[4:]}
		if got := d.path(); got != want {
			t.Errorf("%q is %q; want %q", name, got, want)
		}
	}
	c.expect(statusNoSuchFile, "but its own", typeExtended, "expand-path@openssh.com", "~bob")
}

func TestAttributes(t *testing.T) {
	m := boot(t, Config{})
	u, raw := m.user(t, "alice"), m.raw(t, "alice")
	u.put("f", "some text")
	must(t, u.Symlink("f", "link"))
	then := time.Unix(1<<31+5, 0) // after 2038
	must(t, u.Truncate("link", 4))
	must(t, u.Chmod("link", 0o751))
	must(t, u.Chown("link", 1000, 100))
	must(t, u.Chtimes("link", then, then))
	raw.expect(statusOK, "", typeExtended, "lsetstat@openssh.com", "link", hasTimes, 60, 60)
	info, err := u.Stat("f")
	must(t, err)
	if st := info.Sys().(*client.FileStat); info.Size() != 4 || info.Mode() != 0o751 || st.UID != 1000 || st.GID != 100 || !info.ModTime().Equal(then) {
		t.Errorf("the file is %+v", st)
	}
	if info, err := u.Lstat("link"); err != nil || info.ModTime().Unix() != 60 {
		t.Errorf("the link is %v, %v", info, err)
	}
	raw.expect(statusOK, "", typeMkdir, "d", hasMode, 0o777)
	if info, err := u.Stat("d"); err != nil || info.Mode() != fs.ModeDir|0o755 {
		t.Errorf("the directory is %v, %v", info, err)
	}
	space, err := u.StatVFS(".")
	must(t, err)
	if total := space.TotalSpace(); total < 8<<20 || total > 16<<20 || space.FreeSpace() >= total || space.Namemax != ns.MaxName {
		t.Errorf("the store has %+v", space)
	}
}

func TestListing(t *testing.T) {
	u := boot(t, Config{}).user(t, "alice")
	const count = 450 // which takes several replies, some of them cut short by long names
	want := map[string]int64{}
	for i := range count {
		name := fmt.Sprintf("%0*d", 3+i%250, i)
		must(t, u.line.task.WriteFile("/home/"+name, make([]byte, i%7)))
		want[name] = int64(i % 7)
	}
	list, err := u.ReadDir(".")
	must(t, err)
	for _, info := range list {
		if size, ok := want[info.Name()]; !ok || size != info.Size() {
			t.Errorf("listed %s with %d bytes", info.Name(), info.Size())
		}
		delete(want, info.Name())
	}
	if len(want) > 0 {
		t.Errorf("%d files were not listed", len(want))
	}
}

func TestLongName(t *testing.T) {
	now := time.Date(2026, 3, 9, 8, 5, 0, 0, time.UTC)
	for want, st := range map[string]ns.Stat{
		"-rw-r--r--    1     1000      100       12 Mar  9 08:05 x":    {Mode: 0o644, UID: 1000, GID: 100, Size: 12, Mtime: now},
		"drwxr-Sr-t    1        0        0 12345678901 Mar  9  2025 x": {Mode: fs.ModeDir | fs.ModeSetgid | fs.ModeSticky | 0o745, Size: 12345678901, Mtime: now.AddDate(-1, 0, 0)},
		"l---------    1        0        0        0 Jan  1  1970 x":    {Mode: fs.ModeSymlink, Hidden: true},
	} {
		if got := string(appendLongName(nil, "x", &st, &dateWriter{now: now})); got != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
	}
}

func TestLabelsHold(t *testing.T) {
	m := boot(t, Config{})
	alice, bob := m.user(t, "alice"), m.user(t, "bob")
	hers, err := label.Parse("alice")
	must(t, err)
	must(t, alice.line.task.MakeLabeled("/store/private", fs.ModeDir|0o755, hers))
	alice.put("/store/private/f", "secret")
	alice.put("diary", "secret")
	must(t, alice.Rename("diary", "/store/diary"))
	must(t, bob.Symlink("/store/private/f", "link"))
	for _, name := range []string{"/store/private/f", "/store/diary", "link"} {
		if got, err := bob.tryGet(name); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("bob read %s: %q, %v", name, got, err)
		}
		if err := bob.tryPut(name, nil); !errors.Is(err, fs.ErrPermission) {
			t.Errorf("bob emptied %s: %v", name, err)
		}
	}
	list, err := bob.ReadDir("/store")
	must(t, err)
	if len(list) != 2 {
		t.Fatalf("bob sees %d names", len(list))
	}
	for _, info := range list {
		if info.Size() != 0 || info.Mode().Perm() != 0 || info.ModTime().Unix() != 0 || info.IsDir() != (info.Name() == "private") {
			t.Errorf("bob sees %s as %+v", info.Name(), info.Sys())
		}
	}
	alice.expect("/store/diary", "secret")
}

func TestCopyData(t *testing.T) {
	m := boot(t, Config{})
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	data := string(seeded(3*usualData + 5))
	u.put("from", data)
	from, to := c.open("from", openRead), c.open("to", openWrite|openCreate)
	copyData := func(code statusCode, words string, offset, length int64, to string, toOffset int64) {
		t.Helper()
		c.expect(code, words, typeExtended, "copy-data", from, offset, length, to, toOffset)
	}
	copyData(statusOK, "", 0, 0, to, 0)
	u.expect("to", data)
	copyData(statusOK, "", 10, 5, to, 1)
	u.expect("to", data[:1]+data[10:15]+data[6:])
	copyData(statusEOF, "", int64(len(data)), 1, to, 0)
	copyData(statusFailure, "onto itself", 0, 0, c.open("from", openWrite), 100)
}

func TestFailedWriteLeavesNoHole(t *testing.T) {
	m := boot(t, Config{})
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	h := c.open("/tmp/f", openWrite|openCreate)
	if u.tryPut("/tmp/filler", seeded(2<<20)) == nil {
		t.Fatal("/tmp is not full")
	}
	piece := string(seeded(usualData))
	c.expect(statusFailure, "", typeWrite, h, int64(0), piece)
	must(t, u.Remove("/tmp/filler"))
	c.expect(statusFailure, "", typeWrite, h, int64(usualData), piece)
	if got, _ := u.tryGet("/tmp/f"); !strings.HasPrefix(piece, got) {
		t.Errorf("the file's %d bytes are not the start of what was sent", len(got))
	}
	c.expect(statusOK, "", typeWrite, h, int64(0), piece)
	c.expect(statusOK, "", typeWrite, h, int64(usualData), piece)
	u.expect("/tmp/f", piece+piece)
	if told := c.line.told(); strings.Count(told, "\n") != 1 || !strings.HasPrefix(told, "kyu: ") {
		t.Errorf("the user was told %q", told)
	}
}

func BenchmarkTransfer(b *testing.B) {
	u := boot(b, Config{}).user(b, "alice", client.MaxPacketUnchecked(usualData), client.UseConcurrentWrites(true))
	data := seeded(4 << 20)
	b.SetBytes(2 * int64(len(data)))
	for b.Loop() {
		must(b, u.tryPut("f", data))
		f, err := u.Open("f")
		must(b, err)
		_, err = f.WriteTo(io.Discard)
		must(b, errors.Join(err, f.Close()))
	}
}
