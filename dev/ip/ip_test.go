package ip_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/kyu-os/kyu/dev/devtest/rig"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/hw/ether"
	"github.com/kyu-os/kyu/dev/hw/loopnet"
	"github.com/kyu-os/kyu/dev/ip"
	"github.com/kyu-os/kyu/internal/testkit"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

type system struct {
	*testing.T
	task    *kernel.Task
	network hw.Network
}

func start(t *testing.T, network hw.Network) system {
	_, init := rig.Start(t, rig.Config{Devices: []ns.Device{ip.New(network)}})
	return system{t, init, network}
}

func onBothStacks(t *testing.T, test func(system)) {
	stack, err := ether.New(nil, ether.Config{})
	testkit.Must(t, err)
	for name, network := range map[string]hw.Network{"ether": stack, "loopnet": loopnet.New(nil)} {
		t.Run(name, func(t *testing.T) { test(start(t, network)) })
	}
}

func (s system) want(err error, kind ns.Errno) {
	s.Helper()
	if !errors.Is(err, kind) {
		s.Fatalf("got %v, want %v", err, kind)
	}
}

func (s system) open(name string) *kernel.File {
	s.Helper()
	f, err := s.task.OpenFile(name, ns.ORdwr, 0)
	testkit.Must(s, err)
	return f
}

func (s system) text(name string) string {
	s.Helper()
	text, err := s.task.ReadFile(name)
	testkit.Must(s, err)
	return strings.TrimSpace(string(text))
}

func (s system) send(f *kernel.File, text string) {
	s.Helper()
	testkit.Must(s, write(f, text))
}

func write(f *kernel.File, text string) error {
	_, err := f.WriteString(text)
	return err
}

// expect makes one read.
func (s system) expect(f *kernel.File, want string) {
	s.Helper()
	p := make([]byte, 100)
	if n, err := f.Pread(s.Context(), p, 0); string(p[:n]) != want || err != nil {
		s.Fatalf("read %q, %v; want %q", p[:n], err, want)
	}
}

// converse opens clone or listen, and returns the new conversation's ctl file and directory.
func (s system) converse(proto, name string) (*kernel.File, string) {
	s.Helper()
	ctl := s.open(name)
	number, err := io.ReadAll(ctl)
	testkit.Must(s, err)
	return ctl, "/net/" + proto + "/" + strings.TrimSpace(string(number))
}

func (s system) clone(proto string) (*kernel.File, string) {
	return s.converse(proto, "/net/"+proto+"/clone")
}

func (s system) port(dir string) string {
	_, port, _ := strings.Cut(s.text(dir+"/local"), "!")
	return port
}

func (s system) announce(proto string) (ctl *kernel.File, dir string) {
	ctl, dir = s.clone(proto)
	s.send(ctl, "announce *!0\r\n")
	return ctl, dir
}

func (s system) dial(proto, dir string) *kernel.File {
	s.Helper()
	data, err := s.task.Dial(proto + "!127.0.0.1!" + s.port(dir))
	testkit.Must(s, err)
	return data
}

func (s system) briefly() context.Context {
	ctx, cancel := context.WithCancel(s.Context())
	time.AfterFunc(20*time.Millisecond, cancel)
	return ctx
}

func (s system) conversations(proto string) int {
	entries, err := s.task.ReadDir("/net/" + proto)
	testkit.Must(s, err)
	return len(entries) - 1
}

func TestCall(t *testing.T) {
	for _, proto := range []string{"tcp", "udp"} {
		onBothStacks(t, func(s system) {
			announcer, port := s.announce(proto)
			client := s.dial(proto, port)
			s.send(client, "hello")
			ctl, dir := s.converse(proto, port+"/listen")
			if got := s.text(port+"/status") + " " + s.text(dir+"/status"); got != "Listen Established" {
				s.Errorf("states are %s", got)
			}
			if remote, local := s.text(dir+"/remote"), s.text(strings.Replace(client.Name(), "data", "local", 1)); remote != local {
				s.Errorf("the server's remote is %s, and the client's local %s", remote, local)
			}
			testkit.Must(s, announcer.Close()) // the call outlives the port
			server := s.open(dir + "/data")
			s.expect(server, "hello")
			s.send(server, "goodbye")
			s.expect(client, "goodbye")
			s.send(ctl, "hangup")
			s.expect(server, "")
			s.want(write(server, "more"), ns.ErrHungUp)
			if proto == "tcp" {
				s.expect(client, "")
			}
			testkit.Must(s, errors.Join(ctl.Close(), client.Close()))
			if left := s.conversations(proto); left != 1 {
				s.Errorf("with one file open there are %d conversations", left)
			}
			testkit.Must(s, server.Close())
			if left := s.conversations(proto); left != 0 {
				s.Errorf("with no file open there are %d conversations", left)
			}
		})
	}
}

func TestInterruptedCallsLoseNothing(t *testing.T) {
	onBothStacks(t, func(s system) {
		_, port := s.announce("tcp")
		listen, err := s.task.Lookup(s.Context(), port+"/listen")
		testkit.Must(s, err)
		_, err = listen.Open(s.briefly(), ns.ORdwr)
		s.want(err, ns.ErrInterrupted)
		client := s.dial("tcp", port)
		_, dir := s.converse("tcp", port+"/listen")
		server := s.open(dir + "/data")

		patient := make(chan error) // another reader must not be interrupted too
		go func() {
			_, err := client.Read(make([]byte, 1))
			patient <- err
		}()
		_, err = client.Pread(s.briefly(), make([]byte, 1), 0)
		s.want(err, ns.ErrInterrupted)
		s.send(server, "x")
		testkit.Must(s, <-patient)

		var sent bytes.Buffer
		for chunk := byte(0); err == nil || sent.Len() == 0; chunk++ {
			p := bytes.Repeat([]byte{chunk}, 1<<20)
			var n int
			n, err = client.Pwrite(s.briefly(), p, 0)
			sent.Write(p[:n])
		}
		s.want(err, ns.ErrInterrupted)
		go func() { patient <- errors.Join(write(client, "end"), client.Close()) }()
		got, err := io.ReadAll(server)
		testkit.Must(s, errors.Join(err, <-patient))
		if string(got) != sent.String()+"end" {
			s.Errorf("%d bytes arrived, which are not the %d sent", len(got), sent.Len()+3)
		}
	})
}

func TestHangupEndsBlockedCalls(t *testing.T) {
	onBothStacks(t, func(s system) {
		for _, proto := range []string{"tcp", "udp"} {
			announcer, port := s.announce(proto)
			ctl, dir := s.clone(proto)
			s.send(ctl, "connect 127.0.0.1!"+s.port(port))
			s.send(s.open(dir+"/data"), "x")
			s.open(port + "/listen")
			data, listened := s.open(dir+"/data"), make(chan error)
			go func() {
				_, err := s.task.Open(port + "/listen")
				listened <- err
			}()
			time.AfterFunc(20*time.Millisecond, func() { write(ctl, "hangup") })
			s.expect(data, "")
			s.send(announcer, "hangup")
			s.want(<-listened, ns.ErrHungUp)
		}
	})
}

// A silent network never answers a dial.
type silent struct {
	hw.Network
	dialling chan struct{}
}

func (n silent) DialTCP(ctx context.Context, _ netip.AddrPort) (net.Conn, error) {
	n.dialling <- struct{}{}
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestConnectCanBeStopped(t *testing.T) {
	network := silent{loopnet.New(nil), make(chan struct{}, 1)}
	s := start(t, network)
	ctl, dir := s.clone("tcp")
	_, err := ctl.Pwrite(s.briefly(), []byte("connect 127.0.0.1!1"), 0)
	s.want(err, ns.ErrInterrupted)
	<-network.dialling
	connected := make(chan error)
	go func() { connected <- write(ctl, "connect 127.0.0.1!1") }()
	<-network.dialling
	if state := s.text(dir + "/status"); state != "Connecting" {
		t.Errorf("state is %s", state)
	}
	s.send(ctl, "hangup")
	s.want(<-connected, ns.ErrHungUp)
}

func TestRefusals(t *testing.T) {
	onBothStacks(t, func(s system) {
		announcer, port := s.announce("tcp")
		// A client's own port is taken, and no one listens on it.
		deaf := s.port(strings.TrimSuffix(s.dial("tcp", port).Name(), "/data"))
		ctl, dir := s.clone("tcp")
		for message, want := range map[string]string{
			"connect 127.0.0.1!" + deaf:  "connection refused",
			"announce " + s.port(port):   "address in use",
			"connect example.invalid!80": "names are not looked up",
			"connect 127.0.0.1!http":     "not a port number",
			"connect 127.0.0.1!65536":    "not a port number",
			"connect 127.0.0.1":          "HOST!PORT",
			"announce -1":                "not PORT",
			"headers":                    "for udp",
			"\n":                         "write connect",
			strings.Repeat("x", 300):     "at most",
		} {
			if err := write(ctl, message); err == nil || !strings.Contains(err.Error(), want) {
				s.Errorf("%.30q: got %v, want %q", message, err, want)
			}
		}
		s.want(write(s.open(dir+"/data"), "x"), ns.ErrInvalid)
		s.want(write(s.open(port+"/data"), "x"), ns.ErrInvalid)
		_, err := s.task.Open(dir + "/listen")
		s.want(err, ns.ErrInvalid)
		s.want(write(announcer, "announce 0"), ns.ErrBusy)
		s.send(ctl, "connect 127.0.0.1!"+s.port(port))
	})
}

func TestHeaders(t *testing.T) {
	onBothStacks(t, func(s system) {
		ctl, port := s.announce("udp")
		data := s.open(port + "/data")
		s.want(write(data, "to whom?"), ns.ErrInvalid)
		s.send(ctl, "headers")
		s.want(write(data, "short"), ns.ErrInvalid)
		for range 2 {
			client := s.dial("udp", port)
			s.want(write(client, strings.Repeat("x", 1<<16)), ns.ErrTooBig)
			s.send(client, "question")
			p := make([]byte, 100)
			n, err := data.Read(p)
			testkit.Must(s, err)
			if string(p[52:n]) != "question" || !net.IP(p[:16]).IsLoopback() || fmt.Sprint(binary.BigEndian.Uint16(p[50:])) != s.port(port) {
				s.Fatalf("read %q", p[:n])
			}
			s.send(data, string(p[:52])+"answer")
			s.expect(client, "answer")
		}
	})
}

func TestUDPPeersAreKeptApart(t *testing.T) {
	onBothStacks(t, func(s system) {
		_, port := s.announce("udp")
		a, b := s.dial("udp", port), s.dial("udp", port)
		for _, n := range []string{"1", "2", "3"} {
			s.send(a, "a"+n)
			s.send(b, "b"+n)
		}
		for range 2 {
			_, dir := s.converse("udp", port+"/listen")
			peer := "b"
			if s.text(dir+"/remote") == s.text(strings.Replace(a.Name(), "data", "local", 1)) {
				peer = "a"
			}
			data := s.open(dir + "/data")
			for _, n := range []string{"1", "2", "3"} {
				s.expect(data, peer+n)
			}
		}
	})
}

// A disguised network says that the first caller of each of its ports is on another machine. All are on this one.
type disguised struct{ hw.Network }

var elsewhere = netip.MustParseAddrPort("192.0.2.1:9")

func (n disguised) ListenTCP(port uint16) (net.Listener, error) {
	l, err := n.Network.ListenTCP(port)
	return &disguisedListener{Listener: l}, err
}

func (n disguised) ListenUDP(port uint16) (net.PacketConn, error) {
	c, err := n.Network.ListenUDP(port)
	return &disguisedPackets{PacketConn: c}, err
}

type disguisedListener struct {
	net.Listener
	called bool
}

func (l *disguisedListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if !l.called {
		l.called, c = true, disguisedConn{c}
	}
	return c, err
}

type disguisedConn struct{ net.Conn }

func (disguisedConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(elsewhere) }

type disguisedPackets struct {
	net.PacketConn
	called bool
}

func (c *disguisedPackets) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(p)
	if !c.called {
		c.called, from = true, net.UDPAddrFromAddrPort(elsewhere)
	}
	return n, from, err
}

func TestPortOnLoopbackTurnsOtherMachinesAway(t *testing.T) {
	stack, err := ether.New(nil, ether.Config{}) // with no link, so nothing can leave it
	testkit.Must(t, err)
	s := start(t, disguised{stack})
	for _, proto := range []string{"tcp", "udp"} {
		for host, want := range map[string]struct{ local, caller string }{
			"*":         {"0.0.0.0!", "192.0.2.1!"},
			"127.0.0.1": {"127.0.0.1!", "127.0.0.1!"},
		} {
			ctl, port := s.clone(proto)
			s.send(ctl, "announce "+host+"!0")
			for range 2 {
				write(s.dial(proto, port), "hello") // which fails if the call has been turned away
			}
			_, call := s.converse(proto, port+"/listen")
			if local, caller := s.text(port+"/local"), s.text(call+"/remote"); !strings.HasPrefix(local, want.local) || !strings.HasPrefix(caller, want.caller) {
				t.Errorf("a %s port announced on %s is at %s, and was first called from %s", proto, host, local, caller)
			}
		}
	}
}

func TestLimitAndReuse(t *testing.T) {
	s := start(t, loopnet.New(nil))
	first, dir := s.announce("tcp")
	stale, err := s.task.Lookup(t.Context(), dir+"/ctl")
	testkit.Must(t, err)
	for range 127 {
		s.clone("tcp")
	}
	for _, name := range []string{"/net/tcp/clone", dir + "/listen"} {
		_, err = s.task.Open(name)
		s.want(err, ns.ErrTooManyFiles)
	}
	testkit.Must(t, first.Close())
	if left := s.network.Sockets(); len(left) > 0 {
		t.Errorf("a freed conversation left %v", left)
	}
	if _, again := s.clone("tcp"); again != dir {
		t.Errorf("got %s, want %s again", again, dir)
	}
	_, err = stale.Open(t.Context(), ns.ORdwr)
	s.want(err, ns.ErrNotExist)
}

func TestWhoMayUseIt(t *testing.T) {
	s := start(t, loopnet.New(nil))
	if status := s.text("/net/ipifc/0/status"); !strings.HasPrefix(status, "addr 127.0.0.1/8\nmtu ") {
		t.Errorf("interface status is %q", status)
	}
	_, err := rig.Login(t, s.task, "alice", ns.None).Open("/net/tcp/clone")
	s.want(err, ns.ErrNotExist)

	_, dir := s.announce("udp")
	tainted := rig.Child(t, s.task, kernel.Attr{Principals: new(label.Principals)})
	testkit.Must(t, tainted.Raise(label.MustParse("read=alice")))
	for _, name := range []string{"/net/udp/clone", dir + "/ctl", dir + "/data", dir + "/listen", dir + "/status"} {
		_, err = tainted.Open(name)
		s.want(err, ns.ErrPermission)
	}
}
