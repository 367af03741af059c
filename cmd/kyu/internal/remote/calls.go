package remote

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// MaxEntries is the most names taken from one directory, so that a listing without end is an error.
const MaxEntries = 1 << 21

// An Info describes a file.
type Info struct {
	p9.Attr
	Qid p9.QID
}

// Atime returns the time of the last access.
func (i Info) Atime() time.Time { return time.Unix(int64(i.ATimeSeconds), int64(i.ATimeNanoSeconds)) }

// Mtime returns the time of the last change to the contents.
func (i Info) Mtime() time.Time { return time.Unix(int64(i.MTimeSeconds), int64(i.MTimeNanoSeconds)) }

// Ctime returns the time of the last change of any kind.
func (i Info) Ctime() time.Time { return time.Unix(int64(i.CTimeSeconds), int64(i.CTimeNanoSeconds)) }

// MayBeStream reports whether a file is one whose reads may block, never end, or take what was meant for another.
// The machine shows those as empty and not to be cached, as it does a secret file, but that has no permissions.
func (i Info) MayBeStream() bool {
	return i.Mode.IsRegular() && i.Size == 0 && i.Qid.Version == 0 && i.Mode.Permissions() != 0
}

// A Change sets the attributes that its mask names.
type Change struct {
	Mask p9.SetAttrMask
	Attr p9.SetAttr
}

// SetAtime adds an access time to the change.
func (c *Change) SetAtime(t time.Time) {
	c.Mask.ATime, c.Mask.ATimeNotSystemTime = true, true
	c.Attr.ATimeSeconds, c.Attr.ATimeNanoSeconds = uint64(t.Unix()), uint64(t.Nanosecond())
}

// SetMtime adds a modification time to the change.
func (c *Change) SetMtime(t time.Time) {
	c.Mask.MTime, c.Mask.MTimeNotSystemTime = true, true
	c.Attr.MTimeSeconds, c.Attr.MTimeNanoSeconds = uint64(t.Unix()), uint64(t.Nanosecond())
}

// Change sets a file's attributes.
func (c *Conn) Change(name string, change Change) error {
	_, err := withFile(c, "change", name, func(f p9.File) (struct{}, error) { return struct{}{}, f.SetAttr(change.Mask, change.Attr) })
	return err
}

// Readlink returns the text of a symbolic link.
func (c *Conn) Readlink(name string) (string, error) {
	return withFile(c, "readlink", name, p9.File.Readlink)
}

// Space returns the room on a file's device.
func (c *Conn) Space(name string) (p9.FSStat, error) {
	return withFile(c, "statfs", name, p9.File.StatFS)
}

// Remove removes a file, or with isDir an empty directory.
func (c *Conn) Remove(name string, isDir bool) error {
	var flags uint32
	if isDir {
		flags = ninep.RemoveDir
	}
	return c.withParent("remove", name, func(dir p9.File, last string) error { return dir.UnlinkAt(last, flags) })
}

// Rename moves a file within its device, and atomically replaces any that is called to.
func (c *Conn) Rename(from, to string) error { return c.RenameAs(from, to, "") }

// RenameAs is Rename with some of the prefixes in package ninep, which make it do something else.
func (c *Conn) RenameAs(from, to, prefix string) error {
	return c.withParent("rename to", to, func(toDir p9.File, toLast string) error {
		return c.withParent("rename", from, func(dir p9.File, last string) error { return dir.RenameAt(last, toDir, prefix+toLast) })
	})
}

// Tell sends a message about a file, such as ninep.Revoke, in place of a new name for it. Only Kyu needs to hear it.
func (c *Conn) Tell(name, message string) error {
	if !c.IsKyu() {
		return nil
	}
	return c.withParent("take away", name, func(dir p9.File, last string) error { return dir.RenameAt(last, dir, message) })
}

// Sync returns when a file or directory is durable.
func (c *Conn) Sync(name string) error {
	f, err := c.Open(name, p9.ReadOnly)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

// List opens a directory and lists it.
func (c *Conn) List(name string) ([]p9.Dirent, error) {
	f, err := c.Open(name, p9.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.List()
}

// List returns a directory's entries in the server's order, without "." and "..".
// If some have names that no file can have, it returns the others and an error.
func (f *File) List() (entries []p9.Dirent, err error) {
	c, name := f.c, f.name
	if f.Qid.Type&p9.TypeDir == 0 {
		return nil, c.fail("list", name, linux.ENOTDIR)
	}
	var fault error
	for offset, total := uint64(0), 0; ; {
		batch, err := f.fid.Readdir(offset, uint32(f.unit))
		if err != nil {
			return nil, c.fail("list", name, err)
		}
		if len(batch) == 0 {
			break
		}
		next := batch[len(batch)-1].Offset
		total += len(batch)
		if total > MaxEntries || next == offset {
			return nil, &fs.PathError{Op: "list", Path: name, Err: errEndless}
		}
		offset = next
		for _, e := range batch {
			if ns.CheckName(e.Name) == nil {
				entries = append(entries, e)
			} else if e.Name != "." && e.Name != ".." {
				fault = &fs.PathError{Op: "list", Path: name, Err: fmt.Errorf("the server sent %.80q, which cannot be a file's name", e.Name)}
			}
		}
	}
	return entries, fault
}

var (
	errEndless = fmt.Errorf("the listing does not end within %d names", MaxEntries)
	errOverrun = errors.New("it reported more bytes than were asked for")
)
