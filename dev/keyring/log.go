package keyring

// Each user's log. A line is the time, the key, what was done, the user, their way in, and any detail.

import (
	"fmt"
	"time"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/text"
)

// maxLog is the size at which a log replaces the old one, and a new one begins.
const maxLog = 1 << 20

func (r *ring) logFile() string    { return r.user + "/log" }
func (r *ring) oldLogFile() string { return r.user + "/oldlog" }

func (c caller) login() string { return c.loginAs(c.User()) }

// loginAs names a user and c's way in: the SSH key of its login, the page, or the console. It asks the task that let
// c in, since c's own variables could say anything. For a confined task it adds the name of its program.
func (c caller) loginAs(user string) string {
	server := c.d.config.Kernel.ServerOf(c.Task)
	way, _ := server.Getenv(authkeys.KeyVariable)
	if name := server.Args()[0]; way == "" && name == "init" {
		way = "console"
	} else if way == "" {
		way = name
	}
	if !c.holdsAll() {
		way += fmt.Sprintf(" confined %.40q", c.Args()[0])
	}
	return user + " " + way
}

// record adds a line to the log of c's user. It fails if the store is locked or cannot be written.
func (c caller) record(name, verb, detail string) error {
	r, err := c.ringOf(c.User())
	if err != nil {
		return err
	}
	return c.d.record(r, name+" "+verb+" "+c.login()+detail)
}

func (d *Device) record(r *ring, event string) error {
	when := d.config.Kernel.Now().UTC().Format(time.RFC3339)
	if !d.config.ClockIsSet() {
		when += "?"
	}
	r.logging.Lock()
	defer r.logging.Unlock()
	size, err := d.tree.Append(r.logFile(), when+" "+text.Printable(event)+"\n")
	if err == nil && size > maxLog {
		err = d.tree.Rename(r.logFile(), "oldlog")
	}
	return err
}

// logSizes returns the lengths of the old log and of the present one.
func (d *Device) logSizes(r *ring) (old, present int64, err error) {
	if old, err = d.tree.Size(r.oldLogFile()); err == nil {
		present, err = d.tree.Size(r.logFile())
	}
	return old, present, err
}

// readLog reads the two as one file.
func (c caller) readLog(p []byte, off int64) (int, error) {
	r, err := c.ringOf(c.User())
	if err != nil {
		return 0, err
	}
	old, _, err := c.d.logSizes(r)
	if err != nil {
		return 0, err
	} else if off >= old {
		return c.d.tree.Read(r.logFile(), p, off-old)
	}
	n, err := c.d.tree.Read(r.oldLogFile(), p, off)
	if err != nil || n == len(p) {
		return n, err
	}
	more, err := c.d.tree.Read(r.logFile(), p[n:], 0) // some clients take a short read for the end
	return n + more, err
}
