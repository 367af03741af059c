package loopnet

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/ns"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TestOnlyLoopback asks the rule that every dial and send goes through, so that no packet can leave even if it is wrong.
func TestOnlyLoopback(t *testing.T) {
	n := New(nil)
	for text, allowed := range map[string]bool{
		"127.0.0.1": true, "127.9.9.9": true, "::1": true, "::ffff:127.0.0.1": true,
		"192.0.2.1": false, "::ffff:192.0.2.1": false, "2001:db8::1": false, "0.0.0.0": false, "::": false, "255.255.255.255": false,
	} {
		_, err := n.destination("tcp", netip.AddrPortFrom(netip.MustParseAddr(text), 9))
		if allowed && err != nil || !allowed && !errors.Is(err, ns.ErrNotPermitted) {
			t.Errorf("%s: got %v; want it allowed: %t", text, err, allowed)
		}
	}
	c, err := n.ListenUDP(0)
	must(t, err)
	defer c.Close()
	_, tcpErr := n.DialTCP(t.Context(), netip.AddrPort{})
	_, udpErr := n.DialUDP(t.Context(), netip.AddrPort{})
	_, sendErr := c.WriteTo(nil, &net.UnixAddr{})
	for _, err := range []error{tcpErr, udpErr, sendErr} {
		if !errors.Is(err, ns.ErrNotPermitted) {
			t.Errorf("with no address at all: got %v, want the rule's refusal", err)
		}
	}
}

func TestMappedPort(t *testing.T) {
	// The guest's port is one that this test has on the host, where a dial must not arrive.
	decoy, err := net.Listen("tcp4", "127.0.0.1:0")
	must(t, err)
	defer decoy.Close()
	guest := hw.AddrPort(decoy.Addr()).Port()
	n := New(map[uint16]uint16{guest: 0})
	if _, err := n.DialTCP(t.Context(), home(guest)); !errors.Is(err, ns.ErrRefused) {
		t.Fatalf("dial before listening: %v", err)
	}
	l, err := n.ListenTCP(guest)
	must(t, err)
	if host := n.HostPort("tcp", guest); host == guest || hw.AddrPort(l.Addr()) != home(host) {
		t.Fatalf("listening on %v, with HostPort %d", l.Addr(), host)
	}
	if _, err := n.ListenTCP(guest); !errors.Is(err, ns.ErrAddrInUse) {
		t.Errorf("second listener: %v", err)
	}
	client, err := n.DialTCP(t.Context(), home(guest))
	must(t, err)
	server, err := l.Accept()
	must(t, err)
	must(t, client.(*conn).CloseWrite())
	if _, err := server.Read(make([]byte, 1)); err != io.EOF {
		t.Errorf("read after CloseWrite: %v", err)
	}
	states := map[string]int{}
	for _, s := range n.Sockets() {
		states[s.Proto+" "+s.State]++
	}
	if len(states) != 2 || states["tcp Listen"] != 1 || states["tcp Established"] != 2 {
		t.Errorf("sockets are %v", n.Sockets())
	}
	must(t, errors.Join(client.Close(), server.Close(), l.Close()))
	if left := n.Sockets(); len(left) > 0 || n.HostPort("tcp", guest) != 0 {
		t.Errorf("after closing, sockets are %v", left)
	}
}
