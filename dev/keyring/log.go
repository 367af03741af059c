package keyring

// Each user's log. A line is the time, the key, what was done, the user, their way in, and any detail.

import (
	"fmt"
	"path"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/text"
)

// maxLog is the size at which a log replaces the old one, and a new one begins.
const maxLog = 1 << 20

// logDelay is how long a signature's line waits to be written. To seal it costs half as much as to sign.
const logDelay = 20 * time.Millisecond

// A useLog is one user's two files. It outlasts a lock, so that a line which was waiting is written afterwards.
type useLog struct {
	tree         files.Tree
	present, old string

	mu      sync.Mutex
	waiting string
	failed  bool // the last write did
}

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
	if !c.holdsAll {
		way += fmt.Sprintf(" confined %.40q", c.Args()[0])
	}
	return user + " " + way
}

// record logs what c has done with a key. It fails if the store is locked or cannot be written.
func (c caller) record(r *ring, name, verb, detail string) error {
	line := c.d.logLine(name + " " + verb + " " + c.login() + detail)
	if verb == "sign" {
		return r.log.writeSoon(line)
	}
	return r.log.write(line)
}

func (d *Device) logLine(event string) string {
	when := d.config.Kernel.Now().UTC().Format(time.RFC3339)
	if !d.config.ClockIsSet() {
		when += "?"
	}
	return when + " " + text.Printable(event) + "\n"
}

// writeSoon is write, but does not wait unless the last write has failed.
func (l *useLog) writeSoon(line string) error {
	l.mu.Lock()
	if l.failed {
		l.mu.Unlock()
		return l.write(line)
	}
	defer l.mu.Unlock()
	if l.waiting == "" {
		time.AfterFunc(logDelay, func() { l.write("") })
	}
	l.waiting += line
	return nil
}

// write adds the lines that are waiting, and then line. If it fails, only those go on waiting.
func (l *useLog) write(line string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting+line == "" {
		return nil
	}
	size, err := l.tree.Append(l.present, l.waiting+line)
	if l.failed = err != nil; l.failed {
		return err
	}
	if l.waiting = ""; size > maxLog {
		return l.tree.Rename(l.present, path.Base(l.old))
	}
	return nil
}

// sizes returns the lengths of the old file and of the present one.
func (l *useLog) sizes() (old, present int64, err error) {
	l.write("") // what is there can be read even if this fails
	if old, err = l.tree.Size(l.old); err == nil {
		present, err = l.tree.Size(l.present)
	}
	return old, present, err
}

// read reads the two as one file.
func (l *useLog) read(p []byte, off int64) (int, error) {
	old, _, err := l.sizes()
	if err != nil {
		return 0, err
	} else if off >= old {
		return l.tree.Read(l.present, p, off-old)
	}
	n, err := l.tree.Read(l.old, p, off)
	if err != nil || n == len(p) {
		return n, err
	}
	more, err := l.tree.Read(l.present, p[n:], 0) // some clients take a short read for the end
	return n + more, err
}
