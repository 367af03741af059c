// Package transfer is what "kyu cp" and "kyu mv" add to package fileop.
//
// Read transfer.go first: it sets up the copier and chooses labels. In remote.go are the directories of a machine,
// and in progress.go the bar.
package transfer

import (
	"io/fs"
	"iter"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns/label"
)

// A remoteDir is a directory on a machine. It keeps labels, modes, times, hard links and special files.
type remoteDir struct {
	c       *remote.Conn
	dir     string
	release func() // ends c's hold on the directory
}

// Remote returns the place of a name on a machine.
func Remote(c *remote.Conn, name string) fileop.Target {
	dir, last := path.Split(remote.Clean(name))
	if last == "" || strings.HasSuffix(name, "/.") {
		dir, last = remote.Clean(name), "."
	}
	return fileop.Target{Dir: remoteDir{c, dir, func() {}}, Name: last}
}

func (d remoteDir) Close() error {
	d.release()
	return nil
}

func (d remoteDir) Enter(name string) (fileop.Dir, error) {
	view, release, err := d.c.Hold(d.Path(name))
	return remoteDir{view, d.Path(name), release}, err
}

func (d remoteDir) Path(name string) string { return path.Join(d.dir, name) }

func (d remoteDir) Stat(name string) (fileop.Info, error) {
	i, err := d.c.Stat(d.Path(name))
	major, minor := i.Device()
	return fileop.Info{
		Mode: i.Mode.OSMode(), Size: max(0, int64(i.Size)), Atime: i.Atime(), Mtime: i.Mtime(), MayBeStream: i.MayBeStream(),
		Links: int(min(i.NLink, math.MaxInt32)), Inode: fileop.Inode{Number: i.Qid.Path}, Major: major, Minor: minor,
	}, err
}

func (d remoteDir) Label(name string) (label.Label, error) { return d.c.Label(d.Path(name)) }
func (d remoteDir) Open(name string) (fileop.Reader, error) {
	return d.c.Open(d.Path(name), p9.ReadOnly)
}
func (d remoteDir) Readlink(name string) (string, error) { return d.c.Readlink(d.Path(name)) }
func (d remoteDir) Rename(from, to string) error         { return d.c.Rename(d.Path(from), d.Path(to)) }
func (d remoteDir) Remove(name string) error             { return d.c.Remove(d.Path(name), false) }
func (d remoteDir) Sync() error                          { return d.c.Sync(d.Path(".")) }

func (d remoteDir) List() (iter.Seq2[string, error], error) {
	entries, err := d.c.List(d.Path("."))
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name
	}
	slices.Sort(names)
	return fileop.Names(slices.Compact(names), err)
}

func (d remoteDir) Create(name string, _ fs.FileMode, l *label.Label) (fileop.Writer, error) {
	return d.c.Create(d.Path(name), p9.WriteOnly|remote.Exclusive, 0o600, l)
}

func (d remoteDir) Mkdir(name string, _ fs.FileMode, l *label.Label) error {
	return d.c.Mkdir(d.Path(name), 0o700, l)
}

func (d remoteDir) Symlink(target, name string, l *label.Label) error {
	return d.c.Symlink(target, d.Path(name), l)
}

func (d remoteDir) Link(oldPath, newPath string) error {
	return d.c.Link(d.Path(oldPath), d.Path(newPath))
}

func (d remoteDir) Mknod(name string, i fileop.Info, l *label.Label) error {
	return d.c.Mknod(d.Path(name), p9.FileMode(ninep.LinuxMode(i.Mode.Type()|0o600)), i.Major, i.Minor, l)
}

func (d remoteDir) SetInfo(name string, i fileop.Info) error {
	var change remote.Change
	change.Mask.Permissions, change.Attr.Permissions = !i.IsLink(), p9.ModeFromOS(i.Mode).Permissions()
	if !i.Mtime.IsZero() {
		change.SetAtime(i.Atime)
		change.SetMtime(i.Mtime)
	}
	return d.c.Change(d.Path(name), change)
}
