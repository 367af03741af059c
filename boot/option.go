package boot

import (
	"io"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// An Option is something that firmware adds to the system.
type Option func(*firmware)

// firmware is all that the options have added.
type firmware struct {
	makers   []func(*System) boundDevice
	devices  []boundDevice
	programs map[string]kernel.Program
	tasks    []firmwareTask
	setups   []func(*System) error

	servers    []server
	subsystems map[string]func(*System) ServeFunc

	trialChecks []kernel.Program
}

type server struct {
	name    string
	prepare func(*System) (kernel.Program, error)
}

type boundDevice struct {
	ns.Device
	at string
}

type firmwareTask struct {
	attr    kernel.Attr
	program kernel.Program
}

// Options makes one option of several.
func Options(options ...Option) Option {
	return func(f *firmware) {
		for _, option := range options {
			option(f)
		}
	}
}

// Device adds a device. Unless at is empty, it is bound after what is in that directory, such as "/dev",
// in every namespace that may attach it. The directory is made if the root lacks it.
func Device(d ns.Device, at string) Option {
	return MakeDevice(func(*System) ns.Device { return d }, at)
}

// MakeDevice is Device for one that needs the system. At each boot create is called, once the store is open.
func MakeDevice(create func(*System) ns.Device, at string) Option {
	return func(f *firmware) {
		f.makers = append(f.makers, func(s *System) boundDevice { return boundDevice{create(s), at} })
	}
}

// Program adds a command to /bin.
func Program(name string, p kernel.Program) Option {
	return func(f *firmware) { f.programs[name] = p }
}

// Task starts a task once the system is up. What it writes to descriptors 1 and 2 goes to the kernel's messages.
//
// If attr.User is set it is as a login by that user. If not it has the system's namespace, and by default
// privilege HostOwner, no principals, and the clearance to read anything and be tainted by it.
func Task(attr kernel.Attr, p kernel.Program) Option {
	return func(f *firmware) { f.tasks = append(f.tasks, firmwareTask{attr, p}) }
}

// Setup calls f when the devices are in place and no task has started, as to register a driver's nodes.
// An error stops the boot.
func Setup(f func(*System) error) Option {
	return func(fw *firmware) { fw.setups = append(fw.setups, f) }
}

// Server adds a network server, which starts beside those of 9P and SSH. Like them it runs with privilege Admin,
// so that it can log users in with System.StartUser. At each boot prepare is called, after the setups, and returns
// the server's program. On a machine with no network it is not called. An error stops the boot.
func Server(name string, prepare func(*System) (kernel.Program, error)) Option {
	return func(f *firmware) { f.servers = append(f.servers, server{name, prepare}) }
}

// A ServeFunc serves one connection, in a task of the user who has logged in, until conn ends or the task is killed.
type ServeFunc func(t *kernel.Task, conn io.ReadWriteCloser) error

// Subsystem adds a subsystem to the SSH server. At each boot prepare is called, and returns what serves it.
func Subsystem(name string, prepare func(*System) ServeFunc) Option {
	return func(f *firmware) { f.subsystems[name] = prepare }
}
