// Package evk is NXP's MCIMX6ULL-EVK, which QEMU emulates as mcimx6ul-evk.
// It builds with TamaGo and the flags in ../rules.mk.
package evk

import (
	"net/netip"

	"github.com/kyu-os/kyu/board/imx6/internal/evkboard"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/hw/ether"
)

// Machine starts the board's drivers, with the addresses of QEMU's user network. Call it once.
func Machine() boot.Machine {
	m, link := evkboard.Start()
	network, err := ether.New(link, ether.Config{
		Addr:    netip.MustParsePrefix("10.0.2.15/24"),
		Gateway: netip.MustParseAddr("10.0.2.2"),
		Memory:  m.Memory,
	})
	if err != nil {
		m.Notices = append(m.Notices, "network: "+err.Error())
		return m
	}
	m.Network = network
	return m
}
