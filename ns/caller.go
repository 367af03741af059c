package ns

import "fmt"

// A Priv is a level of privilege. A greater one may do all that a lesser one may.
type Priv uint8

// The privileges, from least to greatest.
const (
	None      Priv = iota + 1 // remote clients, and users other than the owner
	HostOwner                 // the console and the owner's logins
	Admin                     // servers that log users in
	Init                      // the first task
)

// String returns p's name in lower case, as /proc shows it.
func (p Priv) String() string {
	if p < None || p > Init {
		return fmt.Sprintf("priv(%d)", uint8(p))
	}
	return [...]string{None: "none", HostOwner: "hostowner", Admin: "admin", Init: "init"}[p]
}

// A Pid names a task.
type Pid int32

// A Caller is what a Chan tells its device about a call.
type Caller struct {
	// Priv is the privilege of the attach that the file came from, which may be above the actor's own:
	// to bind a file for someone is to delegate it.
	Priv Priv
	// Actor is the task that makes the call, and User its user.
	Actor Pid
	User  string
	// Self is the task to answer for, as in /env and /proc/self:
	// the actor, or the task whose namespace it has crossed into.
	Self Pid
	// Crossed says that the file was reached through a crossing, be it into the actor's own namespace.
	Crossed bool
	// Confined says that the actor is not its user's login, and so may know what it must not tell.
	Confined bool
	// Root says that the call is made for a Unix client's superuser. It grants nothing: it only keeps
	// a write or a truncation from clearing the file's setuid and setgid bits.
	Root bool
}
