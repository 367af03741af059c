// Package transfer is what the commands of kyu add to package fileop.
//
// Read remote.go first, for the directories of a machine. In progress.go is the bar.
package transfer

import (
	"errors"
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
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A remoteDir is a directory on a machine. It keeps labels, modes, times, hard links and special files.
type remoteDir struct {
	c       *remote.Conn
	dir     string
	release func() // ends c's hold on the directory
}

// Remote returns the root of a machine's namespace.
func Remote(c *remote.Conn) fileop.Machine { return remoteDir{c, "/", func() {}} }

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
		Ctime: i.Ctime(), Version: i.Qid.Version, Hidden: i.Mode.Permissions() == 0 && i.Qid.Version == 0 && i.Size == 0,
	}, err
}

func (d remoteDir) Label(name string) (label.Label, error) { return d.c.Label(d.Path(name)) }
func (d remoteDir) Open(name string) (fileop.Reader, error) {
	return d.c.Open(d.Path(name), p9.ReadOnly)
}
func (d remoteDir) Readlink(name string) (string, error) { return d.c.Readlink(d.Path(name)) }
func (d remoteDir) Rename(from, to string) error         { return d.c.Rename(d.Path(from), d.Path(to)) }
func (d remoteDir) Sync(name string) error               { return d.c.Sync(d.Path(name)) }
func (d remoteDir) Abs(name string) string               { return d.Path(name) }

func (d remoteDir) Remove(name string) error {
	err := d.c.Remove(d.Path(name), false)
	if errors.Is(err, ns.ErrIsDir) { // which a server other than Kyu may say
		return d.c.Remove(d.Path(name), true)
	}
	return err
}

// MayRemove renames a file to itself. That does nothing, but is checked as any move is.
func (d remoteDir) MayRemove(name string) error { return d.RenameAs(name, name, 0) }
func (d remoteDir) Exchange(a, b string) error {
	return d.c.RenameAs(d.Path(a), d.Path(b), ninep.Exchange)
}

func (d remoteDir) Revoke(name string) error { return d.c.Tell(d.Path(name), ninep.Revoke) }

func (d remoteDir) Withdraw(name string, l label.Label) error {
	return d.c.Tell(d.Path(name), ninep.Withdraw+l.String())
}

func (d remoteDir) RenameAs(from, to string, how fileop.Renaming) error {
	prefix := ""
	if how&fileop.KeepLabel != 0 && d.c.IsKyu() {
		prefix += ninep.KeepLabel
	}
	if how&fileop.NoReplace != 0 && d.c.IsKyu() {
		prefix += ninep.NoReplace
	}
	return d.c.RenameAs(d.Path(from), d.Path(to), prefix)
}

func (d remoteDir) CopyLabel(name string, source label.Label) (label.Label, error) {
	folder := path.Dir(d.Path(name))
	text, err := d.c.Attr(folder, ninep.CopyLabelAttr+source.String())
	if err != nil { // as from a server that has no such attribute
		return d.c.Label(folder)
	}
	return label.Parse(string(text))
}

func (d remoteDir) Keeps(name string) bool {
	info, _ := d.Stat(name)
	return !info.MayBeStream
}

// Space knows nothing of a server other than Kyu, which may compress what it keeps.
func (d remoteDir) Space(name string) ns.Space {
	if !d.c.IsKyu() {
		return ns.Space{}
	}
	s, _ := d.c.Space(d.Path(name))
	return ns.Space{Total: int64(s.Blocks) * int64(s.BlockSize), Free: int64(s.BlocksFree) * int64(s.BlockSize)}
}

func (d remoteDir) Clearance() (label.Label, error) {
	f, err := d.c.Open("/proc/self/label", p9.ReadOnly)
	if err != nil {
		return label.Top(), nil // a server that does not say will refuse what it must
	}
	defer f.Close()
	status := make([]byte, 8*label.MaxFormula)
	n, err := f.ReadSome(status, 0)
	if err != nil {
		return label.Label{}, err
	}
	_, rest, _ := strings.Cut(string(status[:n]), "\nclearance ")
	clearance, _, _ := strings.Cut(rest, "\n")
	return label.Parse(clearance)
}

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

func (d remoteDir) Make(name string, file ns.NewFile, l *label.Label) error {
	switch file.Mode.Type() {
	case fs.ModeDir:
		return d.c.Mkdir(d.Path(name), p9.FileMode(file.Mode.Perm()), l)
	case fs.ModeSymlink:
		return d.c.Symlink(file.Target, d.Path(name), l)
	}
	return d.c.Mknod(d.Path(name), p9.FileMode(ninep.LinuxMode(file.Mode.Type()|0o600)), file.Major, file.Minor, l)
}

func (d remoteDir) Link(oldName, newName string) error {
	return d.c.Link(d.Path(oldName), d.Path(newName))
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
