// Package withmdns has a system answer to the name SYSNAME.local on its link, and advertise its servers there.
// Firmware that does not import it does not contain that code.
//
// This file says what is advertised. The protocol is in internal/mdns.
package withmdns

import (
	"slices"
	"strings"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/server/mdns"
)

// offers are the services that can be advertised, each with the name by which firmware adds it, unless every system has it.
var offers = []struct {
	added string
	mdns.Service
}{
	{"", mdns.Service{Type: "_ssh._tcp", Port: boot.SSHPort}},
	{"sftp", mdns.Service{Type: "_sftp-ssh._tcp", Port: boot.SSHPort, Text: "path=/home"}},
	{"web", mdns.Service{Type: "_https._tcp", Port: 443, Text: "path=/"}},
}

// Option adds the server "mdns". It ends at once on a machine that has no link.
func Option() boot.Option {
	return boot.Server("mdns", func(s *boot.System) (kernel.Program, error) {
		return func(t *kernel.Task) error { return serve(t, s) }, nil
	})
}

func serve(t *kernel.Task, s *boot.System) error {
	network := s.Machine().Network
	link := network.Interface()
	multicaster, ok := network.(hw.Multicaster)
	if !ok || link.MAC == nil {
		return nil
	}
	conn, err := multicaster.ListenMulticast(mdns.Group)
	if err != nil {
		return err
	}
	defer conn.Close()
	return mdns.Serve(t.Context(), conn, mdns.Config{
		Addr: link.Addr,
		Logf: t.Logf,
		Describe: func() (mdns.Host, error) {
			name, err := t.ReadFile("#c/sysname")
			return mdns.Host{Name: strings.TrimSpace(string(name)), Services: services(s)}, err
		},
	})
}

// services returns those that the firmware has, and whose ports are open now.
func services(s *boot.System) (list []mdns.Service) {
	sockets := s.Machine().Network.Sockets()
	for _, offer := range offers {
		isOpen := slices.ContainsFunc(sockets, func(socket hw.Socket) bool {
			return socket.Proto == "tcp" && socket.State == "Listen" && socket.Local.Port() == offer.Port
		})
		if isOpen && (offer.added == "" || s.Serves(offer.added)) {
			list = append(list, offer.Service)
		}
	}
	return list
}
