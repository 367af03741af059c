package store

// The few settings that the store reads and writes for itself.

import (
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// maxSetting is how much of such a file is read.
const maxSetting = 16 << 10

// Tree returns the root of a label, for the system's own small files.
func (d *Device) Tree(l label.Label) files.Tree { return d.fs.Tree(l) }

// system is the caller of what the store does for no task.
var system = ns.Caller{Priv: ns.Admin}

// readSetting returns the start of a file, or nothing if it is missing.
func (d *Device) readSetting(name string) ([]byte, error) {
	contents := make([]byte, maxSetting)
	n, err := d.Tree(settings.Label).Read(name, contents, 0)
	return contents[:n], err
}
