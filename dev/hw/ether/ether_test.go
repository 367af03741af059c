package ether

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"

	"github.com/kyu-os/kyu/dev/hw"
)

func randomBytes(n int) []byte {
	p := make([]byte, n)
	rand.NewChaCha8([32]byte{}).Read(p)
	return p
}

// checkEcho sends size bytes through a connection and back, and then its end.
func checkEcho(t *testing.T, near, far net.Conn, size int) {
	t.Helper()
	want := randomBytes(size)
	go func() {
		io.Copy(far, far)
		far.Close()
	}()
	go func() {
		near.Write(want)
		near.(*tcpConn).CloseWrite()
	}()
	if got, err := io.ReadAll(near); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes came back of %d, or changed: %v", len(got), size, err)
	}
}

func TestTCP(t *testing.T) {
	a, b := pair(t)
	for _, size := range []int{0, 1, 1447, 1448, 1449, 65535, 1 << 20} {
		near, far := connect(t, a, b, addrB)
		checkEcho(t, near, far, size)
	}
	if i := a.Interface(); i.PacketsIn < 1<<20/mtu || i.PacketsOut < 1<<20/mtu || i.MTU != 1500 ||
		!bytes.Equal(i.MAC, macA) || i.Addr.Addr() != addrA {
		t.Errorf("the interface is %+v", i)
	}
}

func TestTCPOnABadWire(t *testing.T) {
	endA, endB := newWire(t)
	for seed, end := range []*wireEnd{endA, endB} {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		end.tamper = func(frame []byte) []byte {
			switch s := asSegment(frame); {
			case s == nil:
			case r.IntN(100) == 0:
				return nil
			case r.IntN(50) == 0:
				frame[ipAt+r.IntN(len(frame)-ipAt)] ^= 1 << r.IntN(8)
			}
			return frame
		}
	}
	near, far := connect(t, start(t, &batchEnd{wireEnd: endA}, addrA), start(t, &batchEnd{wireEnd: endB}, addrB), addrB)
	checkEcho(t, near, far, 300<<10)
}

func TestLoopback(t *testing.T) {
	alone := start(t, nil, netip.Addr{})
	linked, _ := pair(t)
	local := netip.MustParseAddr("127.0.0.1")
	for _, c := range []struct {
		n    *network
		addr netip.Addr
	}{{alone, local}, {linked, local}, {linked, addrA}} {
		near, far := connect(t, c.n, c.n, c.addr)
		checkEcho(t, near, far, 200<<10)
	}
	if i := alone.Interface(); i.MAC != nil || i.Addr.Addr() != local || i.PacketsIn == 0 {
		t.Errorf("with no link the interface is %+v", i)
	}
	if _, err := alone.DialTCP(t.Context(), netip.AddrPortFrom(addrB, 1)); err == nil {
		t.Error("with no link another host was reached")
	}
}

func TestErrors(t *testing.T) {
	a, b := pair(t)
	wantText := func(err error, text string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("the error is %v, want %q", err, text)
		}
	}
	_, err := a.DialTCP(t.Context(), netip.AddrPortFrom(addrB, 9))
	wantText(err, "refused")
	_, err = a.DialTCP(t.Context(), netip.AddrPortFrom(netip.IPv6Loopback(), 9))
	wantText(err, "not an IPv4 address")
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err = a.DialTCP(ctx, netip.AddrPortFrom(addrB.Next(), 9))
	wantText(err, "deadline exceeded")
	defer must(b.ListenTCP(9)).Close()
	_, err = b.ListenTCP(9)
	wantText(err, "in use")

	end, _ := newWire(t)
	_, err = New(end, Config{})
	wantText(err, "not an IPv4 address")
	_, err = New(end, Config{Addr: netip.PrefixFrom(addrA, 32), Gateway: addrB})
	wantText(err, "not in the subnet")
	_, err = New(&wireEnd{}, Config{Addr: netip.PrefixFrom(addrA, 24)})
	wantText(err, "not an Ethernet address")
}

func TestDeadlinesAndClose(t *testing.T) {
	a, b := pair(t)
	near, far := connect(t, a, b, addrB)
	one := make([]byte, 1)
	near.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := near.Read(one); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("past the deadline Read gives %v", err)
	}
	near.SetReadDeadline(time.Time{})
	far.Write([]byte("x"))
	if _, err := near.Read(one); err != nil {
		t.Errorf("with the deadline lifted Read gives %v", err)
	}

	l, packets := must(a.ListenTCP(0)), must(a.ListenUDP(0))
	results := make(chan error)
	calls := []func() error{
		func() error { _, err := near.Read(one); return err },
		func() error { _, err := near.Read(one); return err },
		func() error { _, err := near.Write(make([]byte, 1<<20)); return err },
		func() error { _, err := l.Accept(); return err },
		func() error { _, _, err := packets.ReadFrom(one); return err },
	}
	for _, call := range calls {
		go func() { results <- call() }()
	}
	must(far.Read(make([]byte, 1))) // so Write, at least, has started
	for _, c := range []io.Closer{near, l, packets} {
		c.Close()
	}
	for range calls {
		if err := <-results; !errors.Is(err, net.ErrClosed) {
			t.Errorf("Close ended a call with %v", err)
		}
	}
}

func TestUDPAndSockets(t *testing.T) {
	a, b := pair(t)
	server := must(b.ListenUDP(53))
	defer server.Close()
	client := must(a.DialUDP(t.Context(), netip.AddrPortFrom(addrB, 53)))
	defer client.Close()
	server.SetDeadline(time.Now().Add(patience))
	client.SetDeadline(time.Now().Add(patience))
	for _, size := range []int{0, 1, 1472, 9000} {
		want, got := randomBytes(size), make([]byte, 10000)
		must(client.Write(want))
		n, from, err := server.ReadFrom(got)
		if err != nil {
			t.Fatal(err)
		}
		must(server.WriteTo(got[:n], from))
		clear(got)
		if n := must(client.Read(got)); !bytes.Equal(got[:n], want) {
			t.Errorf("a datagram of %d bytes came back as %d, or changed", size, n)
		}
	}

	defer must(b.ListenTCP(7)).Close()
	near, far := connect(t, a, b, addrB)
	nowhere := netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	want := []hw.Socket{
		{Proto: "tcp", Local: netip.AddrPortFrom(nowhere.Addr(), 7), Remote: nowhere, State: "Listen"},
		{Proto: "tcp", Local: netip.AddrPortFrom(addrB, portOf(far.LocalAddr())),
			Remote: netip.AddrPortFrom(addrA, portOf(near.LocalAddr())), State: "Established"},
		{Proto: "udp", Local: netip.AddrPortFrom(nowhere.Addr(), 53), Remote: nowhere, State: "Listen"},
	}
	if got := b.Sockets(); !slices.Equal(got, want) {
		t.Errorf("the sockets are %v, want %v", got, want)
	}
}

func TestStalledConnectionHoldsLittle(t *testing.T) {
	a, b := pair(t)
	near, _ := connect(t, a, b, addrB)
	near.SetWriteDeadline(time.Now().Add(500 * time.Millisecond))
	const most = sendBuffer + receiveBuffer + maxPacket
	if n, err := near.Write(make([]byte, 4<<20)); n > most || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("%d bytes were taken for a peer that reads none: %v", n, err)
	}
}

func TestClosedConnectionsAreBounded(t *testing.T) {
	a, b := pair(t)
	// This one has more to send than its peer takes, so it must outlast those that have nothing.
	reader, writer := connect(t, a, b, addrB)
	want := randomBytes(sendBuffer + 32<<10)
	must(writer.Write(want))
	writer.Close()
	for range maxClosing + 50 {
		near, far := connect(t, a, b, addrB)
		far.Close()
		must(io.ReadAll(near))
	}
	if n := len(b.Sockets()); n > maxClosing {
		t.Errorf("%d closed connections remain", n)
	}
	if got := must(io.ReadAll(reader)); !bytes.Equal(got, want) {
		t.Errorf("%d bytes arrived of %d written before Close", len(got), len(want))
	}
}

// abandoned returns a connection whose peer has vanished.
func abandoned(t *testing.T) *tcpConn {
	endA, endB := newWire(t)
	var gone atomic.Bool
	endA.tamper = func(frame []byte) []byte {
		if gone.Load() {
			return nil
		}
		return frame
	}
	_, conn := connect(t, start(t, endA, addrA), start(t, endB, addrB), addrB)
	gone.Store(true)
	return conn.(*tcpConn)
}

func TestKeepaliveDropsAVanishedPeer(t *testing.T) {
	c := abandoned(t)
	c.ep.SetSockOpt(new(tcpip.KeepaliveIntervalOption(time.Millisecond)))
	c.ep.SetSockOpt(new(tcpip.KeepaliveIdleOption(time.Millisecond)))
	if _, err := c.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "timed out") {
		t.Errorf("Read gives %v", err)
	}
}

func TestShortWritesAreBounded(t *testing.T) {
	c := abandoned(t)
	c.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
	for queued := 0; ; queued++ {
		if _, err := c.Write([]byte("short")); errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil || queued == maxQueuedWrites {
			t.Fatalf("after %d writes that nobody took, another gives %v", queued, err)
		}
	}
}

func TestShortWritesAllArrive(t *testing.T) {
	a, b := pair(t)
	near, far := connect(t, a, b, addrB)
	want := randomBytes(200_000)
	go func() {
		const short = 5 * maxQueuedWrites
		for i := range short {
			near.Write(want[i : i+1])
		}
		near.Write(want[short:])
		near.Close()
	}()
	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes arrived of %d, or changed: %v", len(got), len(want), err)
	}
}
