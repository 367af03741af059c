package sysdev

import (
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A Kernel gives devices the parts of a task that they show as files.
type Kernel interface {
	Env(pid ns.Pid) (Env, error)
	// Pids returns the next few of the tasks that viewer may see, in order.
	Pids(viewer, after ns.Pid, max int) ([]ns.Pid, error)
	// Descriptor returns the file that a task has open at fd, which the caller must close or return from Open.
	Descriptor(pid ns.Pid, fd int) (Alias, error)
}

// An Env is a task's variables.
type Env interface {
	// ID returns a number that no other Env has.
	ID() uint64
	// Label returns the label that protects it from a caller.
	Label(who ns.Caller) label.Label
	// Get returns one variable, and Vars all, oldest first. They find none if the Env
	// has been closed to the caller since its label was checked.
	Get(who ns.Caller, name string) (Var, bool)
	Vars(who ns.Caller) []Var
	// Update atomically sets a variable to what change returns. If there is none yet, old.Serial is 0.
	Update(name string, change func(old Var) (string, error)) (Var, error)
	// Remove removes a variable, and reports whether there was one.
	Remove(name string) bool
}

// A Var is a variable in an Env.
type Var struct {
	Name, Value string
	Serial      uint64 // rises with each variable made, and tells it from an earlier one of its name
}
