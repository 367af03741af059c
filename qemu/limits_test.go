package qemu_test

import (
	"bytes"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/internal/host/emulator"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/qemu/internal/vm"
)

// A greedyClient is a stranger who takes what the server will give.
type greedyClient struct{ net.Conn }

func (c greedyClient) send(messages ...ninep.Msg) {
	var b []byte
	for tag, m := range messages {
		m.Tag = uint16(tag)
		b, _ = ninep.Append(b, ninep.Linux, &m)
	}
	c.Write(b) // a failure shows in the replies
}

// ask reports whether all the requests succeed.
func (c greedyClient) ask(messages ...ninep.Msg) bool {
	c.send(messages...)
	granted, buf := true, make([]byte, 1024)
	for range messages {
		b, err := ninep.Read(c, buf)
		if err != nil {
			return false
		}
		granted = granted && ninep.Type(b[4]) != ninep.Rlerror
	}
	return granted
}

// The fids of a greedyClient.
const rootFid, zeroFid = 0, 1

// longName is a directory that takes a mount table much memory to remember.
var longName = "store" + strings.Repeat("/"+strings.Repeat("0", 250), 6)

// hoard fills the connection's own environment and mount table.
func (c greedyClient) hoard(root uint32) (binds int) {
	const env, ctl = 1000, 1001
	c.ask(ninep.Msg{Type: ninep.Twalk, Fid: root, Fid2: env, Names: []string{"env"}})
	c.ask(ninep.Msg{Type: ninep.Tlcreate, Fid: env, Name: "v", Flags: 1})
	for off := uint64(0); c.ask(ninep.Msg{Type: ninep.Twrite, Fid: env, Offset: off, Data: make([]byte, 7000)}); off += 7000 {
	}
	c.ask(ninep.Msg{Type: ninep.Twalk, Fid: root, Fid2: ctl, Names: []string{"proc", "self", "ctl"}})
	c.ask(ninep.Msg{Type: ninep.Tlopen, Fid: ctl, Flags: 1})
	for c.ask(ninep.Msg{Type: ninep.Twrite, Fid: ctl, Data: bytes.Repeat([]byte("bind -a /"+longName+" /mnt\n"), 4)}) {
		binds += 4
	}
	return binds
}

// gatherStrangers takes every connection that it can, and all the memory that goes with one.
func gatherStrangers(t *testing.T, m *vm.Machine) (clients []greedyClient, binds int) {
	for len(clients) < 200 {
		c := greedyClient{m.Conn(t, emulator.NinepPort)}
		if !c.ask(ninep.Msg{Type: ninep.Tversion, Msize: 1 << 20, Version: "9P2000.L"}) ||
			!c.ask(ninep.Msg{Type: ninep.Tattach, Fid: rootFid, Fid2: ninep.NoFid}) ||
			!c.ask(ninep.Msg{Type: ninep.Twalk, Fid: rootFid, Fid2: zeroFid, Names: []string{"dev", "zero"}}) ||
			!c.ask(ninep.Msg{Type: ninep.Tlopen, Fid: zeroFid}) {
			break
		}
		binds += c.hoard(rootFid)
		clients = append(clients, c)
	}
	for _, c := range clients[:min(len(clients), 3)] {
		for fid := uint32(2); c.ask(ninep.Msg{Type: ninep.Twalk, Fid: rootFid, Fid2: fid}) &&
			c.ask(ninep.Msg{Type: ninep.Txattrcreate, Fid: fid, Name: "user.a", Size: 64 << 10}); fid++ {
			if fid > 1000 {
				t.Fatal("a connection was given 64 MiB")
			}
		}
	}
	t.Logf("strangers hold %d connections", len(clients))
	return clients, binds
}

// stallStrangers sends requests whose answers are never read, and greetings that never end to the ports of SSH and the page.
func stallStrangers(t *testing.T, m *vm.Machine, clients []greedyClient) {
	reads := make([]ninep.Msg, 4000)
	for i := range reads {
		reads[i] = ninep.Msg{Type: ninep.Tread, Fid: zeroFid, Count: 1 << 20}
	}
	for _, c := range clients {
		c.Conn.(*net.TCPConn).SetReadBuffer(4096)
		go c.send(reads...)
	}
	// Three records of TLS, which begin a message of the greatest size.
	hello := bytes.Repeat(append([]byte("\x16\x03\x01\x40\x00\x01\x00\xff\xff"), make([]byte, 16<<10-4)...), 3)
	for range 40 {
		go m.Conn(t, emulator.SSHPort).Write(append([]byte("SSH-2.0-stall\r\n\x00\x00\xf0\x00"), make([]byte, 50<<10)...))
		go m.Conn(t, emulator.WebPort).Write(hello)
	}
}

// awaitLull returns when the machine has taken in all that it will, and little more than probes arrive.
func awaitLull(t *testing.T, m *vm.Machine) {
	const few = 300
	for last, now := -few, 0; now-last >= few; {
		time.Sleep(500 * time.Millisecond)
		last = now
		_, count, _ := strings.Cut(m.Run(t, "grep pktin /net/ipifc/0/status"), "pktin ") // among the log's lines
		_, err := fmt.Sscan(count, &now)
		noError(t, err)
	}
}

// With /tmp and the store's cache full, strangers and users take all that they can of 9P, SSH, SFTP and the web page,
// and then fill every buffer. Those who come first reach their own limits, and the heap's limit stops the rest.
func TestSmallMachineSurvivesEveryLimitAtOnce(t *testing.T) {
	vm.OnlyOn(t, emulator.Virt, "it sets the memory")
	t.Parallel()
	t.Run("strangers first", func(t *testing.T) {
		m, users := bootSmallAndFull(t)
		strangers, binds := gatherStrangers(t, m)
		if len(strangers) < 64 || len(strangers) > 128 || binds == 0 {
			t.Fatalf("%d strangers got in, and made %d binds", len(strangers), binds)
		}
		users.gather()
		checkOwnerGetsIn(t, m, users, strangers)
	})
	t.Run("users first", func(t *testing.T) {
		m, users := bootSmallAndFull(t)
		users.gather()
		if len(users.logins) < 24 || len(users.sessions) < 8 || users.downloads < 8 {
			t.Fatal("the users got too little")
		}
		strangers, _ := gatherStrangers(t, m)
		checkOwnerGetsIn(t, m, users, strangers)
	})
}

func bootSmallAndFull(t *testing.T) (*vm.Machine, *crowd) {
	m := vm.Boot(t, vm.Config{Memory: 128})
	filler := m.Attach(t, "")
	m.Run(t, "d=$(printf %0250d 0); d=/store/$d/$d/$d/$d/$d/$d; mkdir -p $d")
	noError(t, filler.WriteFile("store/large", seededBytes(1, 12<<20)))
	if filler.WriteFile("tmp/large", seededBytes(2, 12<<20)) == nil {
		t.Fatal("/tmp took 12 MiB")
	}
	m.Run(t, "echo passphrase x >/dev/storectl")
	return m, newCrowd(t, m)
}

// checkOwnerGetsIn has the others do their worst, and then tries every way in.
func checkOwnerGetsIn(t *testing.T, m *vm.Machine, users *crowd, strangers []greedyClient) {
	users.stall()
	stallStrangers(t, m, strangers)
	awaitLull(t, m)
	owner := m.Owner(t)
	noError(t, owner.Attach(t, "/store").WriteFile("file", []byte("from the owner")))
	if got := readOverSFTP(t, owner, "/store/file"); got != "from the owner" {
		t.Errorf("SFTP gave %q", got)
	}
	if got := readOverHTTPS(t, m, owner, "/store/file"); got != "from the owner" {
		t.Errorf("the page gave %q", got)
	}
	if got := m.Run(t, "cat /store/file"); !strings.Contains(got, "from the owner") { // among the log's lines
		t.Errorf("the file holds %q", got)
	}
	if out, status := m.Try(t, "echo unlock x >/dev/storectl"); status != 0 && !strings.Contains(out, "MiB of memory") {
		t.Errorf("unlock neither worked nor found memory short: %s", out)
	}
	// What the runtime has mapped never shrinks, and the machine ends when that would pass about 100 MiB.
	meminfo, mapped := m.Run(t, "cat /proc/meminfo"), 0
	_, count, _ := strings.Cut(meminfo, "mapped ")
	if _, err := fmt.Sscan(count, &mapped); err != nil || mapped > 97<<20 {
		t.Errorf("the machine has come near the end of its memory:\n%s", meminfo)
	}
}
