// Package nsdev is the device "#n", which shows each task's namespace in two ways:
// as a tree to walk into, and as a mount table whose entries can be entered one by one.
package nsdev

import (
	"fmt"
	"io/fs"
	"math"
	"strconv"

	"github.com/kyu-os/kyu/dev/internal/taskdir"
	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// New returns the device.
func New(k *kernel.Kernel) ns.Device {
	return vtree.NewDevice('n', "ns", vtree.NewRoot(taskdir.Root(k, func(t taskdir.Task) []vtree.File {
		dir := vtree.File{Name: "table", Mode: fs.ModeDir | 0o555, Indexed: math.MaxInt32}
		crossing := func(m kernel.MountInfo) vtree.File {
			f := t.Crossing(strconv.Itoa(m.Number), m)
			f.Index = m.Number
			return f
		}
		return []vtree.File{
			t.Crossing("root", kernel.MountInfo{}),
			{Name: "mounts", Mode: 0o444, Text: t.Text(mountsText)},
			taskdir.Numbered(dir, 1, taskdir.SeriesOf(t, (*kernel.Proc).Mounts, crossing)),
		}
	})))
}

func mountsText(p *kernel.Proc) (string, error) {
	mounts, err := p.Mounts(1, limits.MaxMounts)
	var text []byte
	for _, m := range mounts {
		text = fmt.Appendf(text, "%d %s", m.Number, m.Line)
	}
	return string(text), err
}
