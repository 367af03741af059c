package transfer

import (
	"path"
	"strings"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/ns/label"
)

type remoteDir struct {
	c   *remote.Conn
	dir string
}

// Remote returns the place of a name on a machine.
func Remote(c *remote.Conn, name string) Place {
	dir, last := path.Split(remote.Clean(name))
	if last == "" || strings.HasSuffix(name, "/.") {
		dir, last = remote.Clean(name), "."
	}
	return Place{remoteDir{c, dir}, last}
}

func (remoteDir) Close() error              { return nil }
func (d remoteDir) path(name string) string { return path.Join(d.dir, name) }

func (d remoteDir) stat(name string) (info, error) {
	i, err := d.c.Stat(d.path(name))
	return info{i.Mode.OSMode(), max(0, int64(i.Size)), i.Atime(), i.Mtime(), i.MayBeStream()}, err
}

func (d remoteDir) label(name string) (label.Label, error) { return d.c.Label(d.path(name)) }
func (d remoteDir) enter(name string) (Dir, error)         { return remoteDir{d.c, d.path(name)}, nil }
func (d remoteDir) open(name string) (source, error)       { return d.c.Open(d.path(name), p9.ReadOnly) }
func (d remoteDir) readlink(name string) (string, error)   { return d.c.Readlink(d.path(name)) }
func (d remoteDir) rename(from, to string) error           { return d.c.Rename(d.path(from), d.path(to)) }
func (d remoteDir) remove(name string) error               { return d.c.Remove(d.path(name), false) }
func (d remoteDir) sync() error                            { return d.c.Sync(d.path(".")) }

func (d remoteDir) list() ([]string, error) {
	entries, err := d.c.List(d.path("."))
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name
	}
	return names, err
}

func (d remoteDir) create(name string, l *label.Label) (sink, error) {
	return d.c.Create(d.path(name), p9.WriteOnly|remote.Exclusive, 0o600, l)
}

func (d remoteDir) mkdir(name string, l *label.Label) error { return d.c.Mkdir(d.path(name), 0o700, l) }

func (d remoteDir) symlink(target, name string, l *label.Label) error {
	return d.c.Symlink(target, d.path(name), l)
}

func (d remoteDir) stamp(name string, i info) error {
	var change remote.Change
	change.Mask.Permissions, change.Attr.Permissions = !i.isLink(), p9.ModeFromOS(i.mode).Permissions()
	change.SetAtime(i.atime)
	change.SetMtime(i.mtime)
	return d.c.Change(d.path(name), change)
}
