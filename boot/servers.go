package boot

import (
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/dev/tty"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/kernel/export"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/ssh"
)

// The ports that every system listens on.
const (
	NinepPort = 564
	SSHPort   = 22
)

// WebPort is the port of the web page, on a system that has one.
const WebPort = 443

// policyLife is how long a connection that is already open may go on under an old /adm/9p.
const policyLife = time.Second

// listen opens the ports before the store is, so that a client who comes early waits and is not refused.
func (s *System) listen() (err error) {
	network := s.machine.Network
	if network == nil {
		return nil
	}
	if s.ninepPort, err = network.ListenTCP(NinepPort); err != nil {
		return err
	}
	if s.sshPort, err = network.ListenTCP(SSHPort); err != nil {
		s.ninepPort.Close()
	}
	return err
}

// startServers starts the task behind each port. They have privilege Admin, which it takes to log a user in.
func (s *System) startServers(init *kernel.Task) error {
	if s.machine.Network == nil {
		init.Logf("network: there is none; running on the console alone")
		return nil
	}
	init.Logf("listening for 9P on %s and for SSH on %s", s.ninepPort.Addr(), s.sshPort.Addr())
	builtIn := []server{{"9p", (*System).prepareNinep}, {"ssh", (*System).prepareSSH}}
	for _, server := range append(builtIn, s.firmware.servers...) {
		program, err := server.prepare(s)
		if err == nil {
			_, err = init.Spawn(kernel.Attr{Args: []string{server.name}, Priv: ns.Admin}, program)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", server.name, err)
		}
	}
	return nil
}

func (s *System) prepareNinep() (kernel.Program, error) { return s.serveStrangers, nil }

func (s *System) prepareSSH() (kernel.Program, error) {
	subsystems := map[string]ssh.Subsystem{"9p": s.serveUser}
	for name, prepare := range s.firmware.subsystems {
		subsystems[name] = ssh.Subsystem(prepare(s))
	}
	return ssh.Server(ssh.Config{
		Listener: s.sshPort, Start: s.StartUser, WeakEntropy: s.machine.WeakEntropy,
		NewTerminal: func(line io.ReadWriter) ssh.Terminal { return tty.New(line) },
		Subsystems:  subsystems,
	}), nil
}

// Serves reports whether the firmware has added a server or an SSH subsystem of that name.
func (s *System) Serves(name string) bool {
	isNamed := func(added server) bool { return added.name == name }
	return s.firmware.subsystems[name] != nil || slices.ContainsFunc(s.firmware.servers, isNamed)
}

// serveUser serves 9P to a user who has logged in.
func (s *System) serveUser(t *kernel.Task, conn io.ReadWriteCloser) error {
	return s.ninep.Serve(t, conn, export.Options{})
}

// serveStrangers is the task behind port 564.
func (s *System) serveStrangers(t *kernel.Task) error {
	policy := &ninepPolicy{reader: t}
	start := func(serve kernel.Program) (*kernel.Proc, error) {
		return s.StartUser(t, kernel.Anonymous, kernel.Attr{Args: []string{"9p"}, Env: kernel.Empty, FDs: kernel.Empty}, serve)
	}
	return s.ninep.Listen(t, policedPort{s.ninepPort, policy}, start, export.Options{Access: policy.access})
}

// A policedPort reads the policy anew for each connection, so that a change holds for the very next one.
type policedPort struct {
	net.Listener
	policy *ninepPolicy
}

func (p policedPort) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err == nil {
		p.policy.read()
	}
	return conn, err
}

// A ninepPolicy is what the owner lets port 564 do. It is read again only when it is both old and wanted,
// so an idle machine does not poll.
type ninepPolicy struct {
	reader  *kernel.Task
	current atomic.Pointer[export.Access] // nil once it is old

	mu        sync.Mutex
	expiry    *time.Timer
	complaint string
}

func (p *ninepPolicy) access() export.Access {
	if access := p.current.Load(); access != nil {
		return *access
	}
	return p.read()
}

func (p *ninepPolicy) read() export.Access {
	p.mu.Lock()
	defer p.mu.Unlock()
	access, err := readPolicy(p.reader)
	if err == nil {
		p.complaint = ""
	} else if p.complaint != err.Error() {
		p.complaint = err.Error()
		p.reader.Logf("9p: port %d is off until /adm/%s is mended: %v", NinepPort, settings.NinepFile, err)
	}
	p.current.Store(&access)
	if p.expiry == nil {
		p.expiry = time.AfterFunc(policyLife, func() { p.current.Store(nil) })
	}
	p.expiry.Reset(policyLife)
	return access
}

// readPolicy fails shut: whoever made the file meant to restrict something.
func readPolicy(t *kernel.Task) (export.Access, error) {
	data, err := t.ReadFile(settings.Path(settings.NinepFile))
	if errors.Is(err, ns.ErrNotExist) || errors.Is(err, ns.ErrNoDevice) {
		return export.ReadWrite, nil
	}
	if err != nil {
		return export.Off, err
	}
	switch mode, err := settings.ParseNinep(data); mode {
	case settings.NinepOn:
		return export.ReadWrite, nil
	case settings.NinepReadOnly:
		return export.ReadOnly, nil
	default:
		return export.Off, err
	}
}
