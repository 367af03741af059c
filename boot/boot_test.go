package boot_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"9fans.net/go/plan9"
	"9fans.net/go/plan9/client"

	"github.com/kyu-os/kyu/board/hosted"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

var must = testkit.Must

// A machine is a hosted system, with a login of its owner's in whose name the test makes calls.
type machine struct {
	*boot.System
	board *hosted.Board
	owner *kernel.Task
}

func newDisk(t *testing.T) string { return filepath.Join(t.TempDir(), "disk") }

func start(t *testing.T, disk string, options ...boot.Option) *machine {
	t.Helper()
	console := struct {
		io.Reader
		io.Writer
	}{silence{t}, io.Discard}
	board, err := hosted.New(hosted.Config{Disk: disk, DiskSize: 16 << 20, Console: console})
	must(t, err)
	owner := make(chan *kernel.Task, 1)
	system, err := boot.Start(board.Machine, append(options, boot.Task(kernel.Attr{User: "owner"}, hold(owner)))...)
	must(t, err)
	m := &machine{system, board, <-owner}
	t.Cleanup(m.stop)
	return m
}

// hold is a program that hands its task to the test.
func hold(to chan<- *kernel.Task) kernel.Program {
	return func(t *kernel.Task) error {
		to <- t
		<-t.Context().Done()
		return nil
	}
}

// A silence is a keyboard that no one types at.
type silence struct{ t *testing.T }

func (s silence) Read([]byte) (int, error) {
	<-s.t.Context().Done()
	return 0, io.EOF
}

func (m *machine) stop() {
	m.Halt()
	m.board.Close()
}

func (m *machine) dial(t *testing.T) (*client.Fsys, error) {
	tcp, err := net.Dial("tcp", m.board.Addr(boot.NinepPort))
	must(t, err)
	t.Cleanup(func() { tcp.Close() })
	conn, err := client.NewConn(tcp)
	if err != nil {
		return nil, err
	}
	return conn.Attach(nil, "owner", "")
}

func (m *machine) stranger(t *testing.T) *client.Fsys {
	t.Helper()
	fsys, err := m.dial(t)
	must(t, err)
	return fsys
}

func (m *machine) write(t *testing.T, name, text string) {
	t.Helper()
	must(t, m.owner.WriteFile(name, []byte(text)))
}

func (m *machine) read(t *testing.T, name string) string {
	t.Helper()
	data, err := m.owner.ReadFile(name)
	must(t, err)
	return string(data)
}

func (m *machine) wantLog(t *testing.T, text string, times int) {
	t.Helper()
	if log := m.Kernel.Messages(); strings.Count(log, text) != times {
		t.Errorf("want %q %d times in:\n%s", text, times, log)
	}
}

func listing(t *testing.T, fsys *client.Fsys, name string) string {
	t.Helper()
	dir, err := fsys.Open(name, plan9.OREAD)
	must(t, err)
	defer dir.Close()
	entries, err := dir.Dirreadall()
	must(t, err)
	var names []string
	for _, e := range entries {
		names = append(names, e.Name)
	}
	return strings.Join(names, " ")
}

func create(fsys *client.Fsys, name string) error {
	f, err := fsys.Create(name, plan9.OWRITE, 0o644)
	if err == nil {
		f.Close()
	}
	return err
}

func TestHaltKeepsWhatWasNotSynced(t *testing.T) {
	disk := newDisk(t)
	for _, command := range []string{"halt", "reboot"} {
		m := start(t, disk)
		m.write(t, "/home/note", command)
		m.write(t, "/dev/reboot", command+"\n")
		if reboot := m.Wait(); reboot != (command == "reboot") {
			t.Errorf("after %s, Wait gives %v", command, reboot)
		}
		m.stop()
		m = start(t, disk)
		if got := m.read(t, "/home/note"); got != command {
			t.Errorf("after %s the file holds %q", command, got)
		}
		m.stop()
	}
}

func TestUnknownDiskIsLeftAlone(t *testing.T) {
	disk, photos := newDisk(t), bytes.Repeat([]byte("holiday photos.."), 1<<19)
	must(t, os.WriteFile(disk, photos, 0o600))
	m := start(t, disk)
	m.wantLog(t, "running without /store", 1)
	stranger := m.stranger(t)
	must(t, create(stranger, "tmp/f"))
	if _, err := stranger.Stat("store"); err == nil {
		t.Error("there is a /store")
	}
	raw, err := m.owner.Open("/dev/disk")
	must(t, err)
	part := make([]byte, 1500)
	if _, err := raw.ReadAt(part, 8); err != nil || !bytes.Equal(part, photos[8:1508]) {
		t.Errorf("/dev/disk reads %.20q, %v", part, err)
	}
	if m.owner.WriteFile("/dev/disk", nil) == nil {
		t.Error("/dev/disk can be written")
	}
	m.stop()
	if after, _ := os.ReadFile(disk); !bytes.Equal(after, photos) {
		t.Error("the disk was written")
	}
}

func TestWhatAStrangerSees(t *testing.T) {
	m := start(t, newDisk(t))
	stranger := m.stranger(t)
	for dir, want := range map[string]string{
		"dev": "drivers null pid random sysname time user zero", "net": "", "srv": "", "adm": "", "home": "", "dump": "", "env": "",
	} {
		if got := listing(t, stranger, dir); got != want {
			t.Errorf("/%s has %q, want %q", dir, got, want)
		}
	}
	for _, name := range []string{"cons", "consctl", "kmesg", "reboot", "uart", "disk", "storectl", "../net/tcp/clone"} {
		_, err := m.owner.Stat("/dev/" + name)
		must(t, err)
	}
	if _, err := stranger.Open("dev/time", plan9.OWRITE); err == nil {
		t.Error("a stranger may set the clock")
	}
	if sockets := m.read(t, "/proc/net/tcp"); !strings.Contains(sockets, "Listen") || !strings.Contains(sockets, "Established") {
		t.Errorf("/proc/net/tcp is %q", sockets)
	}
}

func TestNamespaceOverrides(t *testing.T) {
	disk := newDisk(t)
	m := start(t, disk)
	must(t, errors.Join(m.owner.Mkdir("/adm/namespace", 0o755), m.owner.Mkdir("/store/shared", 0o777)))
	m.write(t, "/store/shared/only", "")
	m.write(t, "/adm/namespace/public", "\ufeff. /lib/namespace/public\r\nbind -c /store/shared /store")
	if got := listing(t, m.stranger(t), "store"); got != "only" {
		t.Errorf("with the override /store has %q", got)
	}

	m.write(t, "/adm/namespace/public", "\nbind /nowhere /store\n")
	for range 2 {
		if got := listing(t, m.stranger(t), "store"); got != "shared" {
			t.Errorf("with a broken override /store has %q", got)
		}
	}
	m.wantLog(t, "namespace: /adm/namespace/public:2: bind /nowhere: file does not exist; using the built-in /lib/namespace/public", 1)

	m.write(t, "/adm/namespace/boot", "'")
	m.write(t, "/adm/namespace/owner", "# nothing at all")
	m.stop()
	m = start(t, disk)
	m.wantLog(t, "/adm/namespace/boot:1: a quote is not closed; using the built-in", 1)
	m.wantLog(t, "/adm/namespace/owner leaves no /bin/sh; using the built-in", 1)
	must(t, m.owner.Remove("/adm/namespace/owner"))
}

func TestEveryOverrideIsGuarded(t *testing.T) {
	disk := newDisk(t)
	m := start(t, disk)
	must(t, m.owner.Mkdir("/adm/namespace", 0o755))
	m.write(t, "/adm/namespace/boot", "")
	m.write(t, "/adm/namespace/user", "bind -c #R /tmp")
	m.write(t, "/adm/namespace/public", "# to do")
	m.stop()

	alice, firmware := make(chan *kernel.Task, 2), make(chan *kernel.Task, 1)
	m = start(t, disk, boot.Task(kernel.Attr{User: "alice"}, hold(alice)), boot.Task(kernel.Attr{}, hold(firmware)))
	for _, task := range []*kernel.Task{<-alice, <-firmware} {
		_, err := task.Stat("/bin/sh")
		must(t, err)
	}
	must(t, create(m.stranger(t), "store/f"))
	m.write(t, "/adm/namespace/public", "bind -c #R /tmp")
	if create(m.stranger(t), "store/g") == nil {
		t.Error("an override that shows strangers only /tmp was not used")
	}
	for _, text := range []string{"boot leaves no /bin/sh", "user leaves no /bin/sh", "public binds nothing"} {
		m.wantLog(t, "namespace: /adm/namespace/"+text+"; using the built-in", 1)
	}
}

func TestATaintedTasksStatusIsNotLogged(t *testing.T) {
	spy := make(chan *kernel.Task, 1)
	m := start(t, "", boot.Task(kernel.Attr{}, func(t *kernel.Task) error {
		spy <- t
		t.Raise(label.MustParse("read=alice"))
		return errors.New("it is 42")
	}), boot.Task(kernel.Attr{}, func(t *kernel.Task) error {
		if p, err := t.Proc((<-spy).Pid()); err == nil {
			<-p.Done()
		}
		return errors.New("a plain failure")
	}))
	for !strings.Contains(m.Kernel.Messages(), "a plain failure") {
		time.Sleep(time.Millisecond)
	}
	m.wantLog(t, "it is 42", 0)
}

func TestPortPolicy(t *testing.T) {
	m := start(t, newDisk(t))
	early := m.stranger(t)
	m.write(t, "/adm/9p", "\ufeffReadOnly\r\n")
	for _, fsys := range []*client.Fsys{m.stranger(t), early} {
		listing(t, fsys, "store")
		if create(fsys, "store/f") == nil {
			t.Error("a read-only port made a file")
		}
	}
	for _, word := range []string{"off", "of"} {
		m.write(t, "/adm/9p", word)
		if _, err := m.dial(t); err == nil {
			t.Errorf("the port answers when it is %q", word)
		}
	}
	m.wantLog(t, `it says "of", not on, readonly or off`, 1)
	m.write(t, "/adm/9p", "on")
	must(t, create(m.stranger(t), "store/f"))
}

func TestClockNeverRunsBehindTheStore(t *testing.T) {
	disk, future := newDisk(t), time.Now().AddDate(10, 0, 0).Truncate(time.Second)
	m := start(t, disk)
	m.write(t, "/dev/time", future.Format(time.RFC3339))
	m.write(t, "/store/f", "")
	m.stop()

	m = start(t, disk)
	if m.owner.Now().Before(future) {
		t.Errorf("the clock starts at %v", m.owner.Now())
	}
	for text, kind := range map[string]error{"1000": ns.ErrRange, "force -1": ns.ErrRange, "99999999999999": ns.ErrRange, "noon": ns.ErrInvalid} {
		if err := m.owner.WriteFile("/dev/time", []byte(text)); !errors.Is(err, kind) {
			t.Errorf("setting the time to %s: %v", text, err)
		}
	}
	m.write(t, "/dev/time", "force 1000\n")
	var seconds int64
	fmt.Sscan(m.read(t, "/dev/time"), &seconds)
	if seconds < 1000 || seconds > 2000 {
		t.Errorf("after force 1000 it is %d", seconds)
	}
}

func TestConsFiles(t *testing.T) {
	m := start(t, "")
	m.write(t, "/dev/sysname", "pocket\n")
	m.write(t, "/dev/null", "gone")
	for name, want := range map[string]string{"sysname": "pocket\n", "user": "owner\n", "pid": fmt.Sprintln(m.owner.Pid()), "null": ""} {
		if got := m.read(t, "/dev/"+name); got != want {
			t.Errorf("/dev/%s is %q, want %q", name, got, want)
		}
	}
	for name, zeros := range map[string]bool{"zero": true, "random": false} {
		f, err := m.owner.Open("/dev/" + name)
		must(t, err)
		data := bytes.Repeat([]byte{1}, 32)
		if _, err := f.Read(data); err != nil || zeros != (bytes.Count(data, []byte{0}) == 32) || bytes.Count(data, []byte{1}) == 32 {
			t.Errorf("/dev/%s gives %x, %v", name, data, err)
		}
	}
	if !strings.Contains(m.read(t, "/dev/drivers"), "#p proc\n") || !strings.Contains(m.read(t, "/dev/kmesg"), "there is no disk") {
		t.Error("/dev/drivers or /dev/kmesg lacks a line")
	}
}

func TestFirmware(t *testing.T) {
	device := func(letter byte, mode os.FileMode) ns.Device {
		return vtree.NewDevice(letter, "test", vtree.NewRoot(vtree.File{Mode: mode}, vtree.File{Name: "f", Mode: 0o444}))
	}
	tasks, unprivileged := make(chan *kernel.Task, 1), make(chan *kernel.Task, 1)
	m := start(t, "",
		boot.Device(device('A', 0o555), "/dev/it's here"), boot.Device(device('B', 0o500), "/private"),
		boot.Program("hello", func(t *kernel.Task) error { return t.WriteFile("/tmp/hello", nil) }),
		boot.Task(kernel.Attr{}, hold(tasks)), boot.Task(kernel.Attr{Priv: ns.None}, hold(unprivileged)))
	if _, err := (<-unprivileged).Stat("/dev/kmesg"); !errors.Is(err, ns.ErrNotExist) {
		t.Errorf("a task without privilege finds /dev/kmesg: %v", err)
	}
	stranger := m.stranger(t)
	if open, private := listing(t, stranger, "dev/it's here"), listing(t, stranger, "private"); open != "f" || private != "" {
		t.Errorf("a stranger sees %q and %q", open, private)
	}
	m.read(t, "/private/f")

	task := <-tasks
	hello, err := task.Exec("hello", kernel.Attr{})
	must(t, err)
	must(t, hello.Wait())
	m.read(t, "#Rnone/hello")
	fmt.Fprintf(task.Stdout(), "I am %v, for %q\n", task.Priv(), task.Principals())
	m.wantLog(t, `I am hostowner, for ""`, 1)

	if _, err := boot.Start(boot.Machine{}, boot.Device(device('c', 0o555), "")); !errors.Is(err, ns.ErrExist) {
		t.Errorf("a second #c: %v", err)
	}
}
