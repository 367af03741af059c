package remote

// What Unix has besides files, directories and symbolic links: hard links, special files, and root.

import (
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns/label"
)

// Link makes name a hard link to the file called old.
func (c *Conn) Link(old, name string) error {
	file, err := c.walk(old)
	if err != nil {
		return c.fail("link to", old, err)
	}
	defer file.Close()
	return c.withParent("link", name, func(dir p9.File, last string) error { return dir.Link(file, last) })
}

// Mknod makes the FIFO, socket or device node that mode describes.
func (c *Conn) Mknod(name string, mode p9.FileMode, major, minor uint32, l *label.Label) error {
	return c.labeled(name, l, func() error {
		return c.withParent("mknod", name, func(dir p9.File, last string) error {
			_, err := dir.Mknod(last, mode, major, minor, p9.NoUID, p9.NoGID)
			return err
		})
	})
}

// Device returns the major and minor numbers of a device node.
func (i Info) Device() (major, minor uint32) { return ninep.SplitRdev(uint64(i.RDev)) }

// BecomeRoot attaches again as the user 0, whose writes leave setuid and setgid alone. It is for a caller
// that clears those itself, and must come before other calls. If the server refuses, all stays as it was.
func (c *Conn) BecomeRoot() error {
	c.link.fids.asRoot.Store(true)
	root, rootFid, err := c.link.fids.attach(c.client)
	if err != nil {
		c.fail("attach", "/", err)
		return c.Err()
	}
	c.root, c.rootFid = root, rootFid
	return nil
}
