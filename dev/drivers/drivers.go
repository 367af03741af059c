// Package drivers is the device "#D", in which drivers register their nodes while the system runs.
// It is bound into /dev. A driver calls Registry.Start, and then Driver.Register for each node.
package drivers

import (
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// maxNodes is the most nodes that one driver may have.
const maxNodes = 256

// A Kind is the type of all of one driver's nodes.
type Kind fs.FileMode

// The kinds of driver.
const (
	Char  = Kind(fs.ModeDevice | fs.ModeCharDevice)
	Block = Kind(fs.ModeDevice)
)

// A Policy decides whether a driver may register a node, whose type and major number are filled in.
// The error with which it refuses is returned by Register.
type Policy func(driver string, node vtree.File) error

// A Registry is the device, which boot makes: firmware finds it in boot.System.
type Registry struct {
	device
	root   *vtree.Node
	policy atomic.Pointer[Policy]
	warn   func(format string, args ...any)

	mu      sync.Mutex
	drivers map[string]*Driver
	owners  map[string]*Driver // by node name
}

// device is embedded under this name so that the field is not exported.
type device = ns.Device

// New returns an empty registry, which reports clashes to warn.
func New(warn func(format string, args ...any)) *Registry {
	root := vtree.NewDir()
	return &Registry{
		device: vtree.NewDevice('D', "drivers", root), root: root, warn: warn,
		drivers: map[string]*Driver{}, owners: map[string]*Driver{},
	}
}

// SetPolicy has p, unless it is nil, decide on each later registration. Under any policy a block device
// may not be open to callers without privilege, since it would let them round the labels of the files on it.
func (r *Registry) SetPolicy(p Policy) { r.policy.Store(&p) }

func (r *Registry) allow(d *Driver, node vtree.File) error {
	if d.kind == Block && node.Mode&0o007 != 0 {
		return ns.ErrNotPermitted.With("a block device may not be open to everyone")
	}
	if p := r.policy.Load(); p != nil && *p != nil {
		return (*p)(d.name, node)
	}
	return nil
}

// A Driver is the right to register nodes of one kind and major number.
type Driver struct {
	r     *Registry
	name  string
	kind  Kind
	major uint32
	nodes int
}

// Start announces a driver, with the lowest free major number if major is 0.
// One that starts again under its name, as after a crash, takes over the nodes that it had.
func (r *Registry) Start(name string, kind Kind, major uint32) (*Driver, error) {
	if kind != Char && kind != Block {
		return nil, ns.ErrInvalid.With("driver %s is neither a character nor a block driver", name)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if d := r.drivers[name]; d != nil {
		if d.kind != kind || major != 0 && d.major != major {
			return nil, ns.ErrExist.With("driver %s is running with another type or major number", name)
		}
		return d, nil
	}
	taken := map[uint32]*Driver{}
	for _, d := range r.drivers {
		taken[d.major] = d
	}
	if other := taken[major]; other != nil {
		return nil, ns.ErrExist.With("driver %s cannot have major number %d, which is %s's", name, major, other.name)
	}
	for major == 0 || taken[major] != nil {
		major++
	}
	d := &Driver{r: r, name: name, kind: kind, major: major}
	r.drivers[name] = d
	return d, nil
}

// Register adds a node with the given name, minor number, permissions, owner, label and hooks.
// If d has one of that name it is updated silently. If another driver has, that one stays, with a warning.
func (d *Driver) Register(node vtree.File) error {
	r := d.r
	node.Mode, node.Major = node.Mode.Perm()|fs.FileMode(d.kind), d.major
	if err := r.allow(d, node); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch owner := r.owners[node.Name]; {
	case r.drivers[d.name] != d:
		return ns.ErrNoDevice.With("driver %s has exited", d.name)
	case owner == d:
		r.root.Child(node.Name).Set(node)
		return nil
	case owner != nil:
		r.warn("drivers: %s and %s both register /dev/%s; %[1]s keeps it", owner.name, d.name, node.Name)
		return ns.ErrExist.With("/dev/%s belongs to driver %s", node.Name, owner.name)
	case d.nodes == maxNodes:
		return ns.ErrNoSpace.With("a driver has at most %d nodes", maxNodes)
	}
	if _, err := r.root.Add(node); err != nil {
		return err
	}
	r.owners[node.Name] = d
	d.nodes++
	return nil
}

// Unregister removes one of d's nodes, if it has one of that name.
func (d *Driver) Unregister(name string) {
	d.r.mu.Lock()
	defer d.r.mu.Unlock()
	d.remove(name)
}

func (d *Driver) remove(name string) {
	if d.r.owners[name] == d {
		d.r.root.Child(name).Delete()
		delete(d.r.owners, name)
		d.nodes--
	}
}

// Exit removes the driver and all its nodes. Calls on those that are open fail from then on.
func (d *Driver) Exit() {
	d.r.mu.Lock()
	defer d.r.mu.Unlock()
	for name := range d.r.owners {
		d.remove(name)
	}
	if d.r.drivers[d.name] == d {
		delete(d.r.drivers, d.name)
	}
}
