package remote

// Extended attributes, and what the machine tells through them.

import (
	"cmp"
	"errors"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// Attr returns the value of an extended attribute.
func (c *Conn) Attr(name, attr string) ([]byte, error) {
	return withFile(c, "read "+attr+" of", name, func(f p9.File) ([]byte, error) { return f.GetXattr(attr) })
}

// lacksAttr reports whether err says that a file has no such attribute, or its server none at all.
func lacksAttr(err error) bool {
	return errors.Is(err, ns.ErrNoAttr) || errors.Is(err, ns.ErrUnsupported) || errors.Is(err, ns.Errno(linux.ENOSYS))
}

// Boot returns a text that changes each time the machine starts, or "" if the server does not tell.
func (c *Conn) Boot() (string, error) { return c.boot() }

// IsKyu reports whether the server is one that knows Kyu's additions to 9P.
func (c *Conn) IsKyu() bool {
	boot, _ := c.Boot()
	return boot != ""
}

func (c *Conn) askBoot() (string, error) {
	id, err := c.root.GetXattr(ninep.BootAttr)
	if err = c.fail("identify", "/", err); lacksAttr(err) {
		return "", nil
	}
	return string(id), err
}

// Attr returns the value of an extended attribute.
func (f *File) Attr(attr string) ([]byte, error) {
	value, err := f.fid.GetXattr(attr)
	return value, f.c.fail("read "+attr+" of", f.name, err)
}

// Attrs returns the names of the file's extended attributes.
func (f *File) Attrs() ([]string, error) {
	attrs, err := f.fid.ListXattrs()
	return attrs, f.c.fail("list attributes", f.name, err)
}

// SetAttr sets an extended attribute. The flags are 0, ninep.XattrCreate or ninep.XattrReplace.
func (f *File) SetAttr(attr string, value []byte, flags uint32) error {
	if len(value) == 0 && flags == ninep.XattrReplace { // sent as it is, this would remove the attribute
		if _, err := f.Attr(attr); err != nil {
			return err
		}
		flags = 0
	}
	return f.writeAttr(attr, value, flags)
}

// RemoveAttr removes an extended attribute.
func (f *File) RemoveAttr(attr string) error { return f.writeAttr(attr, nil, ninep.XattrReplace) }

// writeAttr turns a new fid into the attribute and writes to it. The server stores the value when that fid is closed.
func (f *File) writeAttr(attr string, value []byte, flags uint32) error {
	fid, number, err := f.c.link.fids.clone(f.fid)
	if err != nil {
		return f.c.fail("set "+attr+" of", f.name, err)
	}
	writer := f.c.opened(f.name, fid, f.Qid, 0)
	create := ninep.Msg{Type: ninep.Txattrcreate, Fid: number, Name: attr, Size: uint64(len(value)), Flags: flags}
	err = f.c.fail("set "+attr+" of", f.name, f.c.link.request(create))
	if err == nil {
		_, err = writer.WriteAt(value, 0)
	}
	return cmp.Or(err, writer.Close())
}
