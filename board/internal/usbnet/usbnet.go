// Package usbnet is the USB armory's network: TCP/IP and a DHCP server on a USB port, with two ways to drive the port.
//
// The first is NCM on Kyu's own driver, and the second is ECM on TamaGo's. Start, in usbnet.go, puts the parts
// together. choose.go decides which way is in use, and file.go reports on it.
package usbnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
	"github.com/kyu-os/kyu/board/internal/dhcp"
	"github.com/kyu-os/kyu/board/internal/ncm"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/hw/ether"
)

// The armory's customary addresses.
var (
	deviceAddr = netip.MustParsePrefix("10.0.0.1/24")
	hostAddr   = netip.MustParseAddr("10.0.0.2")
)

// A Driver keeps a device on the bus, and carries link's frames, until ctx ends or it fails.
// When it returns, the device is off the bus and nothing uses the controller or the link.
type Driver func(ctx context.Context, link *cdc.Link) error

// Config is what a board gives Start.
type Config struct {
	ChipID   []byte // the Ethernet addresses are derived from it
	Hardware chipidea.Hardware
	ECM      Driver // nil where TamaGo's driver is not to be had
	Pin      string // "ncm" or "ecm" to use that way alone; "auto" or "" for either

	// These are optional. One goroutine calls them, and they must not block it for long.
	OnStage func(cdc.Stage) // is told each new stage
	Log     func(string)    // is told, in a line, which way is tried and why it is left
}

// A Port is the network on a USB port.
type Port struct {
	Network hw.Network

	config   Config
	link     *cdc.Link
	ways     []*way
	current  atomic.Pointer[way]
	restarts atomic.Uint64 // how often a way has been left
	done     chan struct{}
}

// Start runs the network until ctx ends. DHCP is listening before the host can see a device, let alone hear that
// the link is up: iOS asks for an address only once.
func Start(ctx context.Context, config Config) (*Port, error) {
	p := &Port{config: config, link: cdc.NewLink(config.ChipID), done: make(chan struct{})}
	var err error
	p.ways, err = config.ways(p.link)
	if err != nil {
		return nil, err
	}
	p.Network, err = startNetwork(ctx, p.link)
	if err != nil {
		return nil, err
	}
	p.current.Store(p.ways[0])
	go p.choose(ctx)
	return p, nil
}

// Done is closed when Start's context has ended and the device has left the bus.
func (p *Port) Done() <-chan struct{} { return p.done }

// ways returns those that the pin allows, in the order in which they are tried.
func (c Config) ways(link *cdc.Link) ([]*way, error) {
	controller, err := chipidea.New(c.Hardware, &link.Counters)
	if err != nil {
		return nil, err
	}
	ours := newWay("ncm", func(ctx context.Context, link *cdc.Link) error { return ncm.Serve(ctx, controller, link) })
	theirs := newWay("ecm", c.ECM)
	auto := c.Pin == "" || c.Pin == "auto"
	switch {
	case auto && c.ECM != nil:
		return []*way{ours, theirs}, nil
	case auto || c.Pin == ours.name:
		return []*way{ours}, nil
	case c.Pin == theirs.name && c.ECM != nil:
		return []*way{theirs}, nil
	}
	return nil, fmt.Errorf("this kernel has no USB driver called %q", c.Pin)
}

// startNetwork runs TCP/IP on link, and leases an address to the other end, until ctx ends.
func startNetwork(ctx context.Context, link *cdc.Link) (hw.Network, error) {
	context.AfterFunc(ctx, link.Close)
	network, err := ether.New(link, ether.Config{Addr: deviceAddr})
	if err != nil {
		return nil, err
	}
	conn, err := network.ListenUDP(dhcp.ServerPort)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	var leased atomic.Pointer[netip.Addr]
	leased.Store(&hostAddr)
	server := &dhcp.Server{Addr: deviceAddr, Host: hostAddr, HostMAC: link.HostMAC(), OnLease: func(to netip.Addr) {
		leased.Store(&to)
		link.Advance(cdc.Leased)
	}}
	go server.Serve(conn)
	go probe(ctx, link, conn, &leased)
	return network, nil
}

// probeInterval gives a host many chances to answer within the shortest turn of a way.
const probeInterval = 2 * time.Second

// probe draws an answer from a host that has nothing to say. The datagram does not matter:
// to send it the stack must ask for the host by ARP, to which hosts reply whatever their firewalls do.
func probe(ctx context.Context, link *cdc.Link, conn net.PacketConn, host *atomic.Pointer[netip.Addr]) {
	const discardPort = 9
	for ticks := time.Tick(probeInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if link.Stage() >= cdc.Selected && !link.Answered() {
			_, _ = conn.WriteTo([]byte{0}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(*host.Load(), discardPort)))
		}
	}
}
