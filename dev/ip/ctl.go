package ip

import (
	"context"
	"net/netip"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// maxMessage is the most bytes in one control message.
const maxMessage = 256

// A ctlFile is an open ctl file. It holds one user of its conversation.
type ctlFile struct{ *conversation }

func (c ctlFile) Read(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	number := strconv.Itoa(c.number) + "\n"
	return copy(p, number[min(off, int64(len(number))):]), nil
}

func (c ctlFile) Write(ctx context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	if len(p) > maxMessage {
		return 0, ns.ErrTooBig.With("a control message has at most %d bytes", maxMessage)
	}
	if err := c.obey(ctx, strings.Fields(text.Line(p))); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (c ctlFile) obey(ctx context.Context, words []string) error {
	switch {
	case len(words) == 2 && words[0] == "connect":
		to, err := parseRemote(words[1])
		if err != nil {
			return err
		}
		return c.connect(ctx, to)
	case len(words) == 2 && words[0] == "announce":
		at, err := parseLocal(c.proto.network, words[1])
		if err != nil {
			return err
		}
		return c.announce(at)
	case len(words) == 1 && (words[0] == "hangup" || words[0] == "close"):
		c.hangup()
		return nil
	case len(words) == 1 && words[0] == "headers" && c.proto.name == "udp":
		c.mu.Lock()
		defer c.mu.Unlock()
		c.headers = true
		return nil
	}
	return ns.ErrInvalid.With("write connect HOST!PORT, announce PORT, hangup or, for udp, headers")
}

func parseRemote(address string) (netip.AddrPort, error) {
	host, service, ok := strings.Cut(address, "!")
	if !ok {
		return netip.AddrPort{}, ns.ErrInvalid.With("%q is not of the form HOST!PORT", address)
	}
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return netip.AddrPort{}, ns.ErrInvalid.With("%q is not a numeric address, and names are not looked up", host)
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil || port == 0 {
		return netip.AddrPort{}, ns.ErrInvalid.With("%q is not a port number from 1 to 65535", service)
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

// parseLocal reads an address to announce.
func parseLocal(network hw.Network, address string) (at binding, _ error) {
	host, service, hasHost := strings.Cut(address, "!")
	if !hasHost {
		host, service = "*", address
	}
	switch addr, _ := netip.ParseAddr(host); {
	case addr.Is4() && addr.IsLoopback():
		at.loopback = addr
	case host != "*" && addr != network.Interface().Addr.Addr():
		return at, ns.ErrInvalid.With("%q is not an address of this machine", host)
	}
	if service == "*" {
		return at, nil
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return at, ns.ErrInvalid.With("%q is not PORT or HOST!PORT, with a number up to 65535", address)
	}
	at.port = uint16(port)
	return at, nil
}
