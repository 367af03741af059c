package taskfs

// Hard links and special files, for package fileop.

import (
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

func (d dir) Link(oldPath, newPath string) error { return d.t.Link(d.Path(oldPath), d.Path(newPath)) }

func (d dir) Mknod(name string, info fileop.Info, l *label.Label) error {
	mode := info.Mode.Type() | info.Mode.Perm()
	return d.t.Make(d.Path(name), ns.NewFile{Mode: mode, Major: info.Major, Minor: info.Minor}, l)
}
