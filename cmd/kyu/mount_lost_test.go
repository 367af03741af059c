//go:build linux && !386 && !arm

package main

// A mount whose connection is lost.

import (
	"bufio"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/testkit"
)

// A cable is an address that leads to whichever port it is plugged into.
type cable struct {
	addr string

	mu     sync.Mutex
	port   string       // "" if it is pulled
	conns  []net.Conn   // that it has carried since it was plugged in
	silent *atomic.Bool // set to have them carry nothing more, without an end
}

func newCable(t *testing.T, port string) *cable {
	c := new(cable)
	c.plug(port)
	c.addr = serve(t, func(near net.Conn) {
		c.mu.Lock()
		port, silent := c.port, c.silent
		c.conns = append(c.conns, near)
		c.mu.Unlock()
		if port == "" {
			return
		}
		far, err := net.Dial("tcp", port)
		if err != nil {
			return
		}
		defer far.Close()
		ended := make(chan bool, 2)
		for to, from := range map[net.Conn]net.Conn{near: far, far: near} {
			go func() {
				io.Copy(muffled{to, silent}, from)
				ended <- true
			}()
		}
		<-ended
	})
	return c
}

// A muffled writer drops what it is given once silent is set.
type muffled struct {
	io.Writer
	silent *atomic.Bool
}

func (m muffled) Write(p []byte) (int, error) {
	if m.silent.Load() {
		return len(p), nil
	}
	return m.Writer.Write(p)
}

// plug ends the present connections, and has later ones lead to port.
func (c *cable) plug(port string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.port, c.conns, c.silent = port, nil, new(atomic.Bool)
}

// sleep does to the present connections what a laptop's sleep does: they die, and no one is told.
func (c *cable) sleep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.silent.Store(true)
	c.silent = new(atomic.Bool)
}

// copyDisk returns the machine's disk as a power cut would leave it now. Nothing may be on its way to it.
func (m *machine) copyDisk(t *testing.T) string {
	return write(t, t.TempDir()+"/disk", read(t, m.disk))
}

// openFile opens a file with no help from package os, whose poller must not wait for a mount that this process serves.
func openFile(t *testing.T, name string, flags int) *os.File {
	fd, err := unix.Open(name, flags|unix.O_CLOEXEC, 0o644)
	must(t, err)
	f := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { f.Close() })
	return f
}

func mustWrite(t *testing.T, f *os.File, text string) {
	t.Helper()
	_, err := f.WriteString(text)
	must(t, err)
}

// A host starts programs as one user. For an ordinary one they run in a mount namespace of the test's own,
// in which /dev/fuse is open to all, as it is on a desktop.
type host struct {
	t      *testing.T
	prefix []string
	dir    string // the user's
}

func newHost(t *testing.T, ordinary bool) host {
	h := host{t: t, dir: openTempDir(t)}
	must(t, os.WriteFile(h.dir+"/kyu", []byte(read(t, "/proc/self/exe")), 0o755))
	if !ordinary {
		return h
	}
	if os.Getuid() != 0 {
		t.Skip("the other case has run as an ordinary user")
	}
	holder := exec.Command("unshare", "-m", "sh", "-ec",
		`mount -t tmpfs none "$0"; mknod -m 666 "$0/fuse" c 10 229; mount --bind "$0/fuse" /dev/fuse; echo ready; read end`, t.TempDir())
	end, err := holder.StdinPipe()
	must(t, err)
	ready, err := holder.StdoutPipe()
	must(t, err)
	if err := holder.Start(); err != nil {
		t.Skipf("no mount namespace can be made: %v", err)
	}
	t.Cleanup(func() {
		end.Close()
		holder.Wait()
	})
	if _, err := ready.Read(make([]byte, 10)); err != nil {
		t.Skipf("no mount namespace can be made: %v", err)
	}
	must(t, os.Chown(h.dir, ordinaryUser, ordinaryUser))
	id := strconv.Itoa(ordinaryUser)
	h.prefix = []string{"nsenter", "-m", "-t", strconv.Itoa(holder.Process.Pid), "-S", id, "-G", id}
	return h
}

func (h host) command(script string) *exec.Cmd {
	args := append(slices.Clone(h.prefix), "sh", "-ec", `cd "$0"; `+script, h.dir)
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C", "KYU_TEST_PROGRAM=kyu"}
	return cmd
}

// want runs a script, which may fail, and looks for a text in what it prints.
func (h host) want(want, script string) {
	h.t.Helper()
	if out, _ := h.command(script).CombinedOutput(); !strings.Contains(string(out), want) {
		h.t.Fatalf("%s\nprinted %q, want %q", script, out, want)
	}
}

// mount starts kyu mount in a process of its own, and returns once it has mounted.
func (h host) mount(args string) *exec.Cmd {
	h.t.Helper()
	cmd := h.command("exec ./kyu mount -root /store " + args)
	said, err := cmd.StderrPipe()
	must(h.t, err)
	must(h.t, cmd.Start())
	h.t.Cleanup(func() { cmd.Process.Kill() })
	if line, _ := bufio.NewReader(said).ReadString('\n'); !strings.Contains(line, "is mounted") {
		h.t.Fatalf("kyu said %q", line)
	}
	return cmd
}

func TestALostMountNeverExposesTheHostsDisk(t *testing.T) {
	needFUSE(t)
	for name, ordinary := range map[string]bool{"this user": false, "an ordinary user": true} {
		t.Run(name, func(t *testing.T) {
			h, machine := newHost(t, ordinary), start(t)
			line := newCable(t, machine.ninep)
			t.Cleanup(func() { h.command("fusermount3 -uz 'my dir'").Run() })
			const dead = "Transport endpoint is not connected"
			h.want("made", "mkdir 'my dir'; ln -s 'my dir' link; echo made")

			kyu := h.mount("-a " + line.addr + " 'my dir'")
			h.want("text", "echo text >link/kept; cat link/kept")
			line.plug("")
			kyu.Wait()
			if status := kyu.ProcessState.ExitCode(); status != exitFailure {
				t.Errorf("kyu ended with status %d", status)
			}
			h.want(dead, "echo 1234 >link/secret")
			h.want("connection lost", "./kyu mount -a "+line.addr+" link") // which must leave the dead mount in place
			h.want(dead, "mkdir link/secret")

			line.plug(machine.ninep)
			kyu = h.mount("-a " + line.addr + " link/")
			h.want("text", "cat link/kept")
			must(t, kyu.Process.Kill())
			kyu.Wait()
			h.want(dead, "echo 1234 >link/secret")

			kyu = h.mount("-reconnect -a " + line.addr + " './my dir'")
			h.want("text", "cat link/kept")
			must(t, kyu.Process.Signal(syscall.SIGINT))
			must(t, kyu.Wait())
			wantEntries(t, filepath.Join(h.dir, "my dir"), "")
			h.want("mounts: 0", `echo mounts: $(grep -c "$PWD" /proc/self/mounts)`)
		})
	}
}

func TestReconnectOutlastsAReplugAndASleep(t *testing.T) {
	machine := start(t)
	line := newCable(t, machine.ssh)
	p := visitor(t, "alice@"+line.addr)
	sealed, err := ssh.MarshalPrivateKeyWithPassphrase(machine.authorize(t, "alice"), "", []byte("sesame"))
	must(t, err)
	p.typed, p.env["KYU_KEY"] = "sesame", write(t, t.TempDir()+"/key", string(pem.EncodeToMemory(sealed)))
	m := p.mount("-reconnect", "-trust", machine.hostKey(t), "-timeout", "15s")
	m.want("", "echo 'create-label alice' >proc/self/ctl")
	file := openFile(t, m.dir+"/home/file", unix.O_CREAT|unix.O_RDWR)
	log := openFile(t, m.dir+"/home/log", unix.O_CREAT|unix.O_WRONLY|unix.O_APPEND)
	mustWrite(t, file, "one ")
	mustWrite(t, log, "one ")

	line.plug("")
	m.hear("reconnecting")
	line.plug(machine.ssh)
	mustWrite(t, log, "two ") // waits for the connection
	m.hear("is connected again")

	line.sleep()
	mustWrite(t, file, "two ") // is sent into the silence, and then again
	m.hear("has not answered")
	m.hear("is connected again")
	mustWrite(t, log, "three")
	must(t, errors.Join(file.Close(), log.Close()))
	m.want("one two one two three", "cat home/file home/log; echo hush >store/new")
	p.want("read=alice write=alice\n", "label", "/store/new")

	line.plug("")
	m.hear("reconnecting")
	m.interrupt()
	testkit.Receive(t, m.status)
	wantEntries(t, m.dir, "")
}

func TestReconnectOutlastsAPowerCutAndHidesNoLoss(t *testing.T) {
	machine := start(t)
	var refuseSyncs atomic.Bool // so that the mount never learns of a commit
	line := newCable(t, rewriter(t, machine.ninep, func(m *ninep.Msg) {
		if m.Type == ninep.Tfsync && refuseSyncs.Load() {
			m.Fid = ninep.NoFid
		}
	}))
	m := visitor(t, line.addr).mount("-reconnect", "-root", "/store")
	m.want("", "mkdir a b; touch a/old b/synced b/unsynced")
	synced, unsynced := openFile(t, m.dir+"/b/synced", unix.O_RDWR), openFile(t, m.dir+"/b/unsynced", unix.O_RDWR)
	mustWrite(t, synced, "one ")
	m.want("", "echo text >closed") // which commits all of the store
	disk := machine.copyDisk(t)

	refuseSyncs.Store(true)
	mustWrite(t, unsynced, "lost")
	m.want("", "mv a/old a/new")
	line.plug(startOn(t, disk, 0).ninep)
	m.hear("reconnecting")
	for _, name := range []string{"a/new", "a/old", "b/unsynced"} {
		m.hear("the last changes to /store/" + name + " may be lost")
	}
	m.hear("is connected again")

	_, err := unsynced.WriteString("more")
	for call, err := range map[string]error{
		"write": err, "fsync": unsynced.Sync(), "close": unsynced.Close(), "fsync of the directory": openFile(t, m.dir+"/a", unix.O_RDONLY).Sync(),
	} {
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("after the loss, %s gave %v", call, err)
		}
	}
	mustWrite(t, synced, "two ")
	must(t, synced.Close())
	m.want("one two text\nold\n", "cat b/synced b/unsynced closed; ls a; echo again >b/unsynced; sync b/unsynced a")
}

func TestEachProgramIsToldOfALostRename(t *testing.T) {
	machine := start(t)
	var refuseSyncs atomic.Bool
	line := newCable(t, rewriter(t, machine.ninep, func(m *ninep.Msg) {
		if m.Type == ninep.Tfsync && refuseSyncs.Load() {
			m.Fid = ninep.NoFid
		}
	}))
	m := visitor(t, line.addr).mount("-reconnect", "-root", "/store")
	m.want("", "mkdir d; echo text >d/old")
	disk := machine.copyDisk(t)
	refuseSyncs.Store(true)
	first, second := openFile(t, m.dir+"/d", unix.O_RDONLY), openFile(t, m.dir+"/d", unix.O_RDONLY)
	must(t, unix.Rename(m.dir+"/d/old", m.dir+"/d/new"))
	line.plug(startOn(t, disk, 0).ninep)
	for _, said := range []string{"reconnecting", "d/new", "d/old", "is connected again"} {
		m.hear(said)
	}
	m.want("told\n", "sync d 2>/dev/null || echo told") // another program comes first
	later := openFile(t, m.dir+"/d", unix.O_RDONLY)
	for _, f := range []*os.File{later, first, second} {
		if err := f.Sync(); !errors.Is(err, syscall.EIO) {
			t.Errorf("after the loss, fsync gave %v", err)
		}
		must(t, errors.Join(f.Sync(), f.Close()))
	}
}

func TestALossMakesTheExitStatusAFailure(t *testing.T) {
	line := newCable(t, rewriter(t, start(t).ninep, func(m *ninep.Msg) {
		if m.Type == ninep.Tfsync {
			m.Fid = ninep.NoFid
		}
	}))
	m := visitor(t, line.addr).mount("-reconnect", "-root", "/store")
	m.want("", "mkdir d")
	line.plug("")
	m.hear("reconnecting")
	must(t, exec.Command("fusermount3", "-u", m.dir).Run())
	m.hear("has not confirmed that the last changes to /store/d are durable")
	m.wantEnd(exitFailure)
}

func TestReconnectRefusesAnotherMachine(t *testing.T) {
	machine, other := start(t), start(t)
	line := newCable(t, machine.ssh)
	p := machine.user(t, "alice")
	m := p.mount("-reconnect", "-a", "alice@"+line.addr, "-trust", machine.hostKey(t))
	line.plug(other.ssh)
	m.hear("reconnecting")
	m.hear("host key of " + line.addr + " has changed")
}
