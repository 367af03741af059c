package main

// Servers that are silent, slow or hostile.

import (
	"context"
	"io"
	"net"
	"os"
	"path"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hugelgupf/p9/fsimpl/templatefs"
	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
)

// A mock is a server whose files are whatever its functions say.
type mock struct {
	mode  func(name string) p9.FileMode
	list  func(name string, offset uint64) []string
	link  string
	write func(p []byte) int
	note  func(event string)
}

type mockFile struct {
	templatefs.NoopFile
	p9.DefaultWalkGetAttr
	*mock
	name string
}

func (m *mock) serve(t *testing.T) string {
	return serve(t, func(conn net.Conn) { p9.NewServer(m).Handle(conn, conn) })
}

func (m *mock) Attach() (p9.File, error) { return &mockFile{mock: m, name: "/"}, nil }

func (f *mockFile) qid() p9.QID { return p9.QID{Type: f.mode(f.name).QIDType()} }

func (f *mockFile) Walk(names []string) (qids []p9.QID, _ p9.File, _ error) {
	next := &mockFile{mock: f.mock, name: f.name}
	for _, name := range names {
		if next.name = path.Join(next.name, name); f.mode(next.name) == 0 {
			return nil, nil, linux.ENOENT
		}
		qids = append(qids, next.qid())
	}
	return qids, next, nil
}

func (f *mockFile) GetAttr(mask p9.AttrMask) (p9.QID, p9.AttrMask, p9.Attr, error) {
	return f.qid(), mask, p9.Attr{Mode: f.mode(f.name)}, nil
}

func (f *mockFile) Readdir(offset uint64, _ uint32) (entries p9.Dirents, _ error) {
	for _, name := range f.list(f.name, offset) {
		entries = append(entries, p9.Dirent{Name: name, Offset: 1})
	}
	return entries, nil
}

func (f *mockFile) ReadAt(p []byte, off int64) (int, error) {
	return strings.NewReader("payload").ReadAt(p, off)
}
func (f *mockFile) WriteAt(p []byte, _ int64) (int, error)        { return f.write(p), nil }
func (f *mockFile) Open(p9.OpenFlags) (p9.QID, uint32, error)     { return f.qid(), 0, nil }
func (f *mockFile) Readlink() (string, error)                     { return f.link, nil }
func (f *mockFile) SetAttr(p9.SetAttrMask, p9.SetAttr) error      { return nil }
func (f *mockFile) FSync() error                                  { f.note("sync " + f.name[:min(len(f.name), 10)]); return nil }
func (f *mockFile) RenameAt(_ string, _ p9.File, to string) error { f.note("rename " + to); return nil }

func (f *mockFile) Create(name string, _ p9.OpenFlags, _ p9.FileMode, _ p9.UID, _ p9.GID) (p9.File, p9.QID, uint32, error) {
	return &mockFile{mock: f.mock, name: path.Join(f.name, name)}, p9.QID{}, 0, nil
}

const (
	mockDir  = p9.ModeDirectory | 0o755
	mockText = p9.ModeRegular | 0o644
)

// once lists names in every directory.
func once(names ...string) func(string, uint64) []string {
	return func(_ string, offset uint64) []string {
		if offset > 0 {
			return nil
		}
		return names
	}
}

func TestNamesNeverEscape(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	outside := write(t, dir+"/outside/victim", "untouched")
	must(t, os.MkdirAll(dir+"/target/tree", 0o755))
	must(t, os.Symlink(outside, dir+"/target/tree/good"))
	var trap atomic.Uint32
	trap.Store(uint32(p9.ModeSymlink))
	server := &mock{
		mode: func(name string) p9.FileMode {
			switch name {
			case "/", "/tree":
				return mockDir
			case "/tree/trap":
				return p9.FileMode(trap.Load()) | 0o755
			}
			return mockText | p9.Setuid
		},
		list: once("good", "trap", "trap", "victim", "..", ".", "", "../escaped", "../../outside/victim", outside, "trap/victim", "nul\x00\x1b[2J"),
		link: dir + "/outside",
	}
	p := visitor(t, server.serve(t))
	p.refused(exitFailure, `sent "nul\\x00\\x1b\[2J", which cannot be a file's name`, "cp", "-r", ":/tree", dir+"/target")
	trap.Store(uint32(p9.ModeDirectory)) // where the first copy left a link to the outside
	p.refused(exitFailure, "trap: is not a directory", "cp", "-r", ":/tree", dir+"/target")

	wantEntries(t, dir, "outside target")
	wantEntries(t, dir+"/outside", "victim")
	wantEntries(t, dir+"/target", "tree")
	wantEntries(t, dir+"/target/tree", "good trap victim")
	if st, err := os.Lstat(dir + "/target/tree/good"); err != nil || st.Mode() != 0o644 || read(t, outside) != "untouched" {
		t.Errorf("got %v, %v; the file outside holds %q", st, err, read(t, outside))
	}
}

func TestEndlessServer(t *testing.T) {
	t.Parallel()
	directory := func(string) p9.FileMode { return mockDir }
	repeats := &mock{mode: directory, list: func(string, uint64) []string { return []string{"again"} }}
	visitor(t, repeats.serve(t)).refused(exitFailure, "does not end", "ls")

	bottomless := visitor(t, (&mock{mode: directory, list: once(strings.Repeat("d", 255))}).serve(t))
	bottomless.refused(exitFailure, "name too long", "cp", "-r", ":/", t.TempDir())
}

func TestUploadIsPipelinedAndSyncedBeforeItIsNamed(t *testing.T) {
	t.Parallel()
	var (
		mu      sync.Mutex
		events  []string
		writes  atomic.Int32
		several = make(chan struct{})
	)
	server := &mock{
		mode: emptyRoot,
		write: func(p []byte) int {
			if writes.Add(1) == 3 {
				close(several)
			}
			select {
			case <-several: // no write is answered until three have come
				return len(p)
			case <-time.After(testTime):
				return 0
			}
		},
		note: func(event string) {
			mu.Lock()
			defer mu.Unlock()
			events = append(events, event)
		},
	}
	visitor(t, server.serve(t)).run("cp", write(t, t.TempDir()+"/file", noise(1<<20)), ":/")
	mu.Lock()
	defer mu.Unlock()
	if got, want := strings.Join(events, ", "), "sync /.kyu-part, rename file, sync /"; got != want {
		t.Errorf("the server saw %q, want %q", got, want)
	}
}

// emptyRoot has no files but unfinished copies.
func emptyRoot(name string) p9.FileMode {
	switch {
	case name == "/":
		return mockDir
	case strings.HasPrefix(name, "/.kyu-part"):
		return mockText
	}
	return 0
}

// A server may lower the msize and give no iounit.
func TestSmallMessages(t *testing.T) {
	t.Parallel()
	m := start(t)
	limitedTo := func(msize uint32) person {
		return visitor(t, rewriter(t, m.ninep, func(m *ninep.Msg) { m.Msize, m.IOUnit = msize, 0 }))
	}
	p, data := limitedTo(8192), noise(200<<10)
	p.run("cp", write(t, t.TempDir()+"/file", data), ":/store")
	p.want(data, "cat", "/store/file")
	limitedTo(512).refused(exitFailure, "messages of 8192 bytes or more", "ls")
}

// rewriter passes messages to and from addr, after it has shown each to change.
func rewriter(t *testing.T, addr string, change func(*ninep.Msg)) string {
	return serve(t, func(near net.Conn) {
		if far, err := net.Dial("tcp", addr); err == nil {
			go edit(near, far, change)
			edit(far, near, change)
		}
	})
}

func edit(to, from net.Conn, change func(*ninep.Msg)) {
	defer to.Close()
	for buffer := make([]byte, 64<<10); ; {
		var m ninep.Msg
		b, err := ninep.Read(from, buffer)
		if err != nil || ninep.Decode(b, ninep.Linux, &m) != nil {
			return
		}
		change(&m)
		b, _ = ninep.Append(nil, ninep.Linux, &m)
		to.Write(b)
	}
}

func TestImpossibleCounts(t *testing.T) {
	t.Parallel()
	for complaint, count := range map[string]int{"more bytes than were asked for": 1 << 30, "short write": 0} {
		server := &mock{
			mode:  emptyRoot,
			write: func([]byte) int { return count },
		}
		visitor(t, server.serve(t)).refused(exitFailure, complaint, "cp", write(t, t.TempDir()+"/file", "text"), ":/")
	}
}

func TestNoServer(t *testing.T) {
	t.Parallel()
	silent := visitor(t, serve(t, func(conn net.Conn) { io.Copy(io.Discard, conn) }))
	for user, complaint := range map[string]string{"": "has not answered for ", "owner": "no login at .* within "} {
		// A slow host can use the time up before it has even connected.
		for timeout := 100 * time.Millisecond; ; timeout *= 2 {
			_, said, status := silent.try("ls", "-timeout", timeout.String(), "-u="+user)
			if strings.Contains(said, "cannot reach") && timeout < testTime {
				continue
			}
			if status != exitFailure || !regexp.MustCompile(complaint+timeout.String()).MatchString(said) {
				t.Errorf("as %q: status %d and %q", user, status, said)
			}
			break
		}
	}
	visitor(t, serve(t, func(net.Conn) {})).refused(exitFailure, "connection lost", "ls")

	m := start(t)
	visitor(t, m.ssh).refused(exitFailure, "give a user with -u", "ls")
	visitor(t, m.ninep).refused(exitFailure, "is that its SSH port", "ls", "-u", "owner")
}

func TestBlockedReadIsNotAStall(t *testing.T) {
	t.Parallel()
	const timeout = 4 * time.Second
	m := start(t)
	p := visitor(t, m.ninep)
	ctx, interrupt := context.WithCancel(t.Context())
	p.ctx = ctx
	go func() {
		<-m.blocked
		time.Sleep(timeout + time.Second)
		m.events <- "late"
		<-m.blocked
		interrupt()
	}()
	if out, err, status := p.try("cat", "-timeout", timeout.String(), "/dev/event"); out != "late" || err != "" || status != exitInterrupted {
		t.Errorf("got %q, %q and status %d", out, err, status)
	}
}
