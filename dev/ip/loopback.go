package ip

import (
	"net"
	"net/netip"

	"github.com/kyu-os/kyu/dev/hw"
)

// A binding is where a port is announced. One on a loopback address is for the machine's own tasks.
// A Network listens on all its addresses, so it is the port that turns away those who come from elsewhere.
type binding struct {
	loopback netip.Addr // the zero Addr if anyone may call
	port     uint16
}

func (b binding) admits(peer net.Addr) bool {
	return !b.loopback.IsValid() || hw.AddrPort(peer).Addr().IsLoopback()
}

// local returns the address to show for a port that the Network says is at bound.
func (b binding) local(bound net.Addr) netip.AddrPort {
	if b.loopback.IsValid() {
		return netip.AddrPortFrom(b.loopback, hw.AddrPort(bound).Port())
	}
	return hw.AddrPort(bound)
}
