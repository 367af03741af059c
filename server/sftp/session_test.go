package sftp

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/store/simcard"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/ns"
)

func TestPipelinedRequestsKeepTheirOrder(t *testing.T) {
	c := boot(t, Config{}).raw(t, "alice")
	h := c.open("f", openRead|openWrite|openCreate)
	data := string(seeded(usualData + 400))
	sizeOf := func(i int) int { return []int{1, 32 << 10, usualData, 5000}[i/25] }
	var requests [][]byte
	for i := range 100 {
		requests = append(requests, packet(typeWrite, 2*i, h, int64(0), data[i:][:sizeOf(i)]), packet(typeRead, 2*i+1, h, int64(0), sizeOf(i)))
	}
	c.send(requests...)
	for i := range 100 {
		wrote, read := c.receive(), c.receive()
		if wrote.id != uint32(2*i) || read.id != uint32(2*i+1) || string(read.body[4:]) != data[i:][:sizeOf(i)] {
			t.Fatalf("pair %d got the replies %d and %d, with %d bytes", i, wrote.id, read.id, len(read.body))
		}
	}
}

func TestPaddingIsNotWritten(t *testing.T) {
	m := boot(t, Config{})
	c := m.raw(t, "alice")
	for _, data := range []string{"", "text", string(seeded(usualData + 9))} {
		c.expect(statusOK, "", typeWrite, c.open("f", openWrite|openCreate), int64(0), data, strings.Repeat("x", usualData))
		m.user(t, "alice").expect("f", data)
	}
}

func TestFsyncWaitsForTheDiskAndNothingElseDoes(t *testing.T) {
	m := boot(t, Config{})
	c := m.raw(t, "alice")
	h := c.open("f", openWrite|openCreate)
	flushed := make(chan struct{})
	m.card.SetFault(func(op simcard.Op) error {
		if op.Kind == simcard.Flush {
			<-flushed
		}
		return nil
	})
	c.send(packet(typeWrite, 1, h, int64(0), "text"), packet(typeExtended, 2, "fsync@openssh.com", h),
		packet(typeClose, 3, h), packet(typeExtended, 4, "limits@openssh.com"))
	for _, want := range []uint32{1, 3, 4} {
		if r := c.receive(); r.id != want {
			t.Errorf("got reply %d; want %d", r.id, want)
		}
	}
	close(flushed)
	if r := c.receive(); r.id != 2 || r.body[3] != byte(statusOK) {
		t.Errorf("the fsync got %+v", r)
	}

	h = c.open("f", openWrite)
	m.card.SetFault(func(simcard.Op) error { return errors.New("the card has gone") })
	c.ask(typeFsetstat, h, hasMode, 0o600)
	c.expect(statusFailure, "", typeExtended, "fsync@openssh.com", h)
}

func TestBadRequestsAreAnswered(t *testing.T) {
	c := boot(t, Config{}).raw(t, "alice")
	h := c.open("f", openRead|openWrite|openCreate)
	c.expect(statusUnsupported, "no request of type 99", 99)
	c.expect(statusUnsupported, "no request of type 1", typeInit)
	c.expect(statusUnsupported, `no extension called "x@y"`, typeExtended, "x@y", strings.Repeat("x", 3*usualData))
	c.expect(statusBadMessage, "ends before", typeOpen, "f")
	c.expect(statusBadMessage, "ends before", typeStat, -1)
	c.expect(statusBadMessage, "version 3 lacks", typeSetstat, "f", 0x40)
	c.expect(statusBadMessage, "ends before", typeWrite, h, int64(0), 5)
	c.expect(statusFailure, "more than 4096 bytes", typeStat, strings.Repeat("/", 5000))
	c.expect(statusFailure, "cannot be a file's name", typeStat, "a\x00b")
	c.expect(statusFailure, "below 2^63", typeRead, h, int64(-1), 1)
	c.expect(statusFailure, "too big", typeWrite, h, int64(math.MaxInt64), "xx")
	c.expect(statusFailure, "no open file", typeWrite, "none", int64(0), strings.Repeat("x", 3*usualData))
	c.expect(statusNoSuchFile, "not a directory", typeReaddir, h)
	c.expect(statusEOF, "", typeRead, h, int64(0), -1)
	c.expect(statusOK, "", typeClose, h)
	c.open("f", openRead)
	c.expect(statusFailure, "no open file", typeClose, h)
}

// A recording is a connection whose input is fixed.
type recording struct {
	io.Reader
	bytes.Buffer
}

func (r *recording) Read(p []byte) (int, error) { return r.Reader.Read(p) }
func (r *recording) Close() error               { return nil }

func TestHowAStreamEnds(t *testing.T) {
	m := boot(t, Config{})
	alice, greeting := m.login(t, "alice"), string(packet(typeInit, 6))
	stat := string(packet(typeStat, 1, "."))
	for stream, want := range map[string]string{
		"":                            "",
		greeting + stat:               "",
		stat:                          "must begin with",
		greeting + stat[:9]:           "middle of a packet",
		greeting + "\x00\x00\x00\x00": "this has 0",
		greeting + "Welcome!\n":       "from 5 to 262144 bytes",
	} {
		err := m.Serve(alice, &recording{Reader: iotest.OneByteReader(strings.NewReader(stream))})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q ended with %v; want %q", stream, err, want)
		}
	}
}

func TestKillEndsASession(t *testing.T) {
	m := boot(t, Config{})
	idle, blocked := m.raw(t, "alice"), m.raw(t, "alice")
	blocked.send(packet(typeRead, 1, blocked.open("/dev/wait", openRead), int64(0), 1))
	testkit.Receive(t, m.waiting)
	for _, c := range []rawClient{idle, blocked} {
		p, err := m.init.Proc(c.line.task.Pid())
		must(t, err)
		p.Kill()
		testkit.Receive(t, c.line.ended)
	}
	if used := m.memory.Used(); used != 0 {
		t.Errorf("%d bytes are still charged", used)
	}
}

func TestLockedStoreIsExplainedOnce(t *testing.T) {
	m := boot(t, Config{})
	m.user(t, "alice").put("f", "secret")
	must(t, m.init.WriteFile("#L:ctl/storectl", []byte("passphrase a long enough one")))
	must(t, m.init.WriteFile("#L:ctl/storectl", []byte("lock")))
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	if dir, err := u.Getwd(); dir != "/home" {
		t.Errorf("the session starts in %q, %v", dir, err)
	}
	if info, err := u.Stat("."); err != nil || !info.IsDir() {
		t.Errorf("its directory is %v, %v", info, err)
	}
	c.expect(statusDenied, "locked", typeOpen, "f", openRead, 0)
	c.expect(statusDenied, "locked", typeMkdir, "d", 0)
	if told := c.line.told(); strings.Count(told, "\n") != 1 || !strings.Contains(told, "locked") {
		t.Errorf("the user was told %q", told)
	}
}

// sshfs takes the length that it was last told for the end of the file.
func TestALockedFileNeverSeemsEmpty(t *testing.T) {
	m := boot(t, Config{})
	must(t, m.init.WriteFile("#L:ctl/storectl", []byte("passphrase a long enough one")))
	u := m.user(t, "alice")
	u.put("f", "secret")
	must(t, u.Link("f", "/store/f"))
	f, err := u.Open("f")
	must(t, err)
	must(t, m.init.WriteFile("#L:ctl/storectl", []byte("lock")))
	_, ofHandle := f.Stat()
	_, ofName := u.Lstat("/store/f")
	_, ofFolder := u.ReadDir("/store")
	if ofHandle == nil || ofName == nil || ofFolder == nil {
		t.Errorf("fstat gave %v, lstat %v and the listing %v", ofHandle, ofName, ofFolder)
	}
	must(t, f.Close())
	if entries, err := u.ReadDir("/store"); len(entries) != 1 || err != nil {
		t.Errorf("once it is closed the listing is %v, %v", entries, err)
	}
}

func TestHandleLimit(t *testing.T) {
	m := boot(t, Config{})
	u, c := m.user(t, "alice"), m.raw(t, "alice")
	u.put("f", "kept")
	var last string
	for range maxHandles {
		last = c.open("f", openRead)
	}
	c.expect(statusFailure, "too many open files", typeOpen, "f", openWrite|openTruncate, 0)
	u.expect("f", "kept")
	c.expect(statusOK, "", typeClose, last)
	c.open("f", openRead)
}

func TestUsersLeaveMemoryForTheOwner(t *testing.T) {
	m := boot(t, Config{Memory: 32 << 20})
	before := testkit.LiveHeap()
	var clients []rawClient
	for m.memory.Left(limits.User) >= sessionCost {
		c := m.raw(t, "alice")
		for c.ask(typeOpendir, ".").kind == typeHandle {
		}
		c.expect(statusFailure, "all the memory", typeOpendir, ".")
		clients = append(clients, c)
	}
	if grown, charged := testkit.LiveHeap()-before, int(m.memory.Used()); len(clients) < sessionShare || grown > charged {
		t.Errorf("%d sessions took %d bytes, and were charged %d", len(clients), grown, charged)
	}
	if _, l := m.connect(t, "bob"); !errors.Is(testkit.Receive(t, l.ended), ns.ErrNoMemory) {
		t.Error("one more session was not refused")
	}
	m.user(t, "owner").put("f", "text")
	for _, c := range clients {
		c.Close()
		must(t, testkit.Receive(t, c.line.ended))
	}
	if used := m.memory.Used(); used != sessionCost {
		t.Errorf("%d bytes are charged for the one session that is left", used)
	}
}

// FuzzSession checks that whatever is sent, the replies are whole packets and all memory is given back.
func FuzzSession(f *testing.F) {
	const first, second = "\x00\x00\x00\x01", "\x00\x00\x00\x02"
	for _, requests := range [][][]byte{
		{packet(typeOpen, 1, "f", 0xb, hasMode, 0o600), packet(typeWrite, 2, first, int64(3), "text"), packet(typeRead, 3, first, int64(0), 9),
			packet(typeOpen, 4, "g", 0xb, 0), packet(typeExtended, 5, "copy-data", first, int64(0), int64(4), second, int64(0)),
			packet(typeExtended, 6, "fsync@openssh.com", first), packet(typeFstat, 7, first), packet(typeClose, 8, first)},
		{packet(typeMkdir, 1, "d", 0), packet(typeSymlink, 2, "../d", "d/l"), packet(typeOpendir, 3, "d/l"), packet(typeReaddir, 4, first),
			packet(typeRename, 5, "d/l", "m"), packet(typeReadlink, 6, "m"), packet(typeRemove, 7, "m"), packet(typeRmdir, 8, "d")},
		{packet(typeSetstat, 1, ".", 0xe, 1, 2, 0o700, 3, 4), packet(typeExtended, 2, "expand-path@openssh.com", "~/x"),
			packet(typeExtended, 3, "statvfs@openssh.com", "/"), packet(typeLstat, 4, "..")},
	} {
		f.Add(bytes.Join(requests, nil))
	}
	m := boot(f, Config{})
	alice := m.login(f, "alice")
	must(f, alice.Unmount("", "/dev")) // both have files that block
	must(f, alice.Unmount("", "/proc"))
	f.Fuzz(func(t *testing.T, requests []byte) {
		conn := &recording{Reader: bytes.NewReader(append(packet(typeInit, version), requests...))}
		m.Serve(alice, conn)
		replies := decoder{rest: conn.Bytes()}
		for len(replies.rest) > 0 {
			if size := len(replies.bytes()); size < minPacket || size > maxPacket {
				t.Fatalf("a reply has %d bytes", size)
			}
		}
		if used := m.memory.Used(); used != 0 {
			t.Fatalf("%d bytes are still charged", used)
		}
	})
}
