package ram_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/ram"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func start(t testing.TB, limit int64) *kernel.Task {
	_, init := rig.Start(t, rig.Config{Devices: []ns.Device{ram.New(limit, nil)}})
	testkit.Must(t, init.Chdir("/tmp"))
	return init
}

func lookup(t *testing.T, task *kernel.Task, name string) *kernel.Fid {
	t.Helper()
	fid, err := task.Lookup(t.Context(), name)
	testkit.Must(t, err)
	return fid
}

func space(t *testing.T, task *kernel.Task) ns.Space {
	t.Helper()
	fid := lookup(t, task, "/tmp")
	defer fid.Close()
	s, err := fid.Space(t.Context())
	testkit.Must(t, err)
	return s
}

func want(t *testing.T, err error, kind ns.Errno) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
}

func removeAll(t *testing.T, task *kernel.Task, dir string) {
	entries, err := task.ReadDir(dir)
	testkit.Must(t, err)
	for _, e := range entries {
		if e.Qid.IsDir() {
			removeAll(t, task, dir+"/"+e.Name)
		}
		testkit.Must(t, task.Remove(dir+"/"+e.Name))
	}
}

// TestLimit fills the device in every way, and holds the memory that it really takes against the limit.
func TestLimit(t *testing.T) {
	const limit = 1 << 20
	long := strings.Repeat("x", 240)
	for way, add := range map[string]func(task *kernel.Task, name string, i int) error{
		"empty files": func(task *kernel.Task, name string, _ int) error { return task.WriteFile(name, nil) },
		"small files": func(task *kernel.Task, name string, _ int) error { return task.WriteFile(name, []byte("x")) },
		"large files": func(task *kernel.Task, name string, _ int) error { return task.WriteFile(name, make([]byte, 70_000)) },
		"long names":  func(task *kernel.Task, name string, _ int) error { return task.Mkdir(name+long, 0o777) },
		"links":       func(task *kernel.Task, name string, _ int) error { return task.Symlink(strings.Repeat(long, 9), name) },
		"scattered bytes": func(task *kernel.Task, _ string, i int) error {
			f, err := task.OpenFile("sparse", ns.OWrite|ns.OCreate, 0o666)
			if err == nil {
				_, err = f.WriteAt([]byte("x"), int64(i)<<32)
				f.Close()
			}
			return err
		},
		"attributes": func(task *kernel.Task, name string, i int) error {
			file := fmt.Sprint(i / 100)
			if err := task.WriteFile(file, nil); err != nil {
				return err
			}
			fid := lookup(t, task, file)
			defer fid.Close()
			return fid.SetAttr(t.Context(), "user."+name, []byte("x"))
		},
	} {
		t.Run(way, func(t *testing.T) {
			task := start(t, limit)
			empty, before := space(t, task), testkit.LiveHeap()
			var err error
			for i := 0; err == nil && i < limit; i++ {
				err = add(task, fmt.Sprint(i), i)
			}
			want(t, err, ns.ErrNoSpace)
			if taken := testkit.LiveHeap() - before; taken > limit {
				t.Errorf("a limit of %d bytes let %d be taken", limit, taken)
			}
			removeAll(t, task, "/tmp")
			if now, kept := space(t, task), testkit.LiveHeap()-before; now != empty || kept > limit/8 {
				t.Errorf("emptied, it has %+v and keeps %d bytes; want %+v", now, kept, empty)
			}
		})
	}
}

func TestRemovedFileCountsUntilClosed(t *testing.T) {
	task := start(t, 1<<20)
	f, err := task.Create("big")
	testkit.Must(t, err)
	n, err := f.Write(make([]byte, 1<<20))
	want(t, err, ns.ErrNoSpace)
	if st, _ := f.Stat(); n == 0 || st.Size != int64(n) {
		t.Errorf("a short write of %d bytes left size %d", n, st.Size)
	}
	_, err = f.WriteAt(make([]byte, n), 0)
	testkit.Must(t, err) // to overwrite takes no more
	testkit.Must(t, task.Remove("big"))
	if st, err := f.Stat(); !st.Removed {
		t.Errorf("a removed file has %+v, %v", st, err)
	}
	want(t, task.WriteFile("next", make([]byte, n)), ns.ErrNoSpace)
	testkit.Must(t, f.Close())
	testkit.Must(t, task.WriteFile("next", make([]byte, n)))
}

func TestReserve(t *testing.T) {
	init := start(t, 1<<20)
	stranger, alice := rig.Login(t, init, kernel.Anonymous, ns.None), rig.Login(t, init, "alice", ns.None)
	var err error
	for i := 0; err == nil; i++ {
		err = stranger.WriteFile(fmt.Sprint("/tmp/", i), make([]byte, 100))
	}
	want(t, err, ns.ErrNoSpace)
	guarded := label.MustParse("write=alice")
	want(t, stranger.MakeLabeled("/tmp/theft", 0o666, guarded), ns.ErrPermission)
	testkit.Must(t, alice.MakeLabeled("/tmp/hers", 0o666, guarded))
	testkit.Must(t, alice.WriteFile("/tmp/hers", make([]byte, 100<<10)))
	if s := space(t, stranger); s.Avail != 0 || s.Free == 0 {
		t.Errorf("space for public files is %+v, want some free and none available", s)
	}
	testkit.Must(t, stranger.Rename("/tmp/10", "/tmp/1")) // neither needs room
	testkit.Must(t, stranger.Remove("/tmp/1"))
}

func TestAttributeAndSizeLimits(t *testing.T) {
	task, ctx := start(t, 1<<20), t.Context()
	f, err := task.Create("file")
	testkit.Must(t, err)
	_, err = f.WriteAt([]byte("x"), 1<<60-1)
	testkit.Must(t, err)
	_, err = f.WriteAt([]byte("x"), 1<<60)
	want(t, err, ns.ErrTooBig)
	fid := lookup(t, task, "file")
	want(t, fid.SetAttr(ctx, "", nil), ns.ErrInvalid)
	want(t, fid.SetAttr(ctx, strings.Repeat("x", 256), nil), ns.ErrRange)
	want(t, fid.SetAttr(ctx, "user.big", make([]byte, 64<<10+1)), ns.ErrRange)
	for i := range 128 {
		testkit.Must(t, fid.SetAttr(ctx, fmt.Sprint("user.", i), nil))
	}
	want(t, fid.SetAttr(ctx, "user.more", nil), ns.ErrNoSpace)
	testkit.Must(t, fid.SetAttr(ctx, "user.0", make([]byte, 64<<10)))
}

func TestModesAndClock(t *testing.T) {
	now := time.Unix(1e9, 0)
	_, task := rig.Start(t, rig.Config{Devices: []ns.Device{ram.New(1<<20, func() time.Time { return now })}})
	const mode = fs.ModeAppend | fs.ModeExclusive | fs.ModeSetuid | 0o600
	testkit.Must(t, task.WriteFile("/tmp/file", nil))
	testkit.Must(t, task.Change("/tmp/file", ns.Change{Fields: ns.SetMode, Mode: mode}))
	for name, mode := range map[string]fs.FileMode{"/tmp": fs.ModeDir | fs.ModeSticky | 0o777, "/tmp/file": mode} {
		if st, err := task.Stat(name); st.Mode != mode || !st.Mtime.Equal(now) || st.Qid.Version == 0 {
			t.Errorf("%s is %+v, %v; want mode %v, the clock's time and a version", name, st, err, mode)
		}
	}
}

// TestConcurrentChanges checks that racing renames and removals lose no space and cut off no directory.
func TestConcurrentChanges(t *testing.T) {
	task := start(t, 1<<20)
	empty := space(t, task)
	var wg sync.WaitGroup
	for seed := range uint64(4) {
		wg.Go(func() {
			r := rand.New(rand.NewPCG(seed, 0))
			name := func() string { return [...]string{"a", "b", "a/a", "a/b", "b/a", "b/b", "a/a/a"}[r.IntN(7)] }
			for range 1000 {
				switch r.IntN(5) { // most of these fail, as they may
				case 0:
					task.Mkdir(name(), 0o777)
				case 1:
					task.WriteFile(name(), make([]byte, r.IntN(20_000)))
				case 2:
					task.Remove(name())
				default:
					task.Rename(name(), name())
				}
			}
		})
	}
	wg.Wait()
	removeAll(t, task, "/tmp")
	if now := space(t, task); now != empty {
		t.Errorf("emptied, it has %+v; want %+v", now, empty)
	}
}

func BenchmarkCreateAndRemove(b *testing.B) {
	for _, entries := range []int{100, 10_000, 100_000} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) {
			task := start(b, 1<<30)
			for i := range entries {
				testkit.Must(b, task.Mkdir(fmt.Sprint(i), 0o777))
			}
			for b.Loop() {
				testkit.Must(b, errors.Join(task.Mkdir("5x", 0o777), task.Remove("5x")))
			}
		})
	}
}

func TestForgetLeavesANewcomerNothing(t *testing.T) {
	d, alice := ram.New(1<<20, nil), ns.Caller{Priv: ns.None, User: "alice"}
	ctx := t.Context()
	root, err := d.Attach(ctx, alice, "")
	testkit.Must(t, err)
	fresh, _ := root.Stat(ctx, alice)
	file, err := root.(ns.Creator).Create(ctx, alice, "diary", ns.NewFile{Mode: 0o600, Label: root.Label(alice)})
	testkit.Must(t, err)
	ns.Release(file)
	testkit.Must(t, root.(ns.Attributer).SetAttr(ctx, alice, "user.note", []byte("secret")))
	testkit.Must(t, root.(ns.Changer).Change(ctx, alice, ns.Change{Fields: ns.SetMode | ns.SetUID, Mode: 0o700, UID: 7}))
	ns.Release(root)

	d.Forget("alice")
	root, err = d.Attach(ctx, alice, "")
	testkit.Must(t, err)
	entries, _ := root.(ns.Dir).ReadDir(ctx, alice, 0, 10)
	attrs, _ := root.(ns.Attributer).Attrs(ctx, alice)
	if st, _ := root.Stat(ctx, alice); len(entries) > 0 || len(attrs) > 0 || st.Mode != fresh.Mode || st.UID != fresh.UID {
		t.Errorf("the newcomer finds the entries %v, the attributes %q, mode %v and owner %d", entries, attrs, st.Mode, st.UID)
	}
	if s, _ := root.(ns.Volume).Space(ctx, alice); s.Free != s.Total {
		t.Errorf("%d bytes are still counted", s.Total-s.Free)
	}
}
