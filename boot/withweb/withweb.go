// Package withweb adds the web page to a system: the server on port 443, the command "web", and its two files in /dev.
// Package server/web is the server itself.
package withweb

import (
	"errors"
	"net"
	"net/netip"

	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/dev/drivers"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/web"
)

// Option returns what to pass to boot.Run.
func Option() boot.Option {
	return boot.Options(boot.Server("web", prepare), boot.Program("web", web.Command))
}

func prepare(s *boot.System) (kernel.Program, error) {
	server, machine := web.New(), s.Machine()
	config := web.Config{
		Listen:  func() (net.Listener, error) { return machine.Network.ListenTCP(boot.WebPort) },
		Address: func(port net.Listener) string { return address(machine, port) },
		Start:   s.StartUser, Memory: machine.Memory, WeakEntropy: machine.WeakEntropy,
	}
	return func(t *kernel.Task) error { return server.Run(t, config) }, registerFiles(s, server)
}

func registerFiles(s *boot.System, server *web.Server) error {
	driver, err := s.Drivers.Start("web", drivers.Char, 0)
	if err != nil {
		return err
	}
	control := vtree.File{Name: "webctl", Mode: 0o200, Ctl: server.Control}
	link := vtree.File{Name: "weblink", Minor: 1, Mode: 0o444, Observed: true, LabelFor: usersOwn, Read: server.ReadLink}
	return errors.Join(driver.Register(control), driver.Register(link))
}

// usersOwn is the label of a link, which is as good as a login: only a task that speaks for the user may have it.
func usersOwn(who ns.Caller) label.Label {
	own, err := label.Parse(who.User)
	if err != nil || who.User == kernel.Anonymous { // a stranger reads nothing
		return label.Public()
	}
	return own
}

// address returns where a browser reaches port.
func address(machine boot.Machine, port net.Listener) string {
	if machine.WebAddress != "" {
		return machine.WebAddress
	}
	if bound, err := netip.ParseAddrPort(port.Addr().String()); err == nil && bound.Port() != boot.WebPort {
		return bound.String()
	}
	return machine.Network.Interface().Addr.Addr().String()
}
