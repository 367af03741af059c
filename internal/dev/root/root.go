// Package root is the device "#/": the read-only tree on which every namespace is built.
package root

import (
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

// New returns a root with the given empty directories, which serve as mount points, and files.
// Names have no leading slash. Files in a directory called bin are executable.
func New(dirs []string, files map[string]string) (ns.Device, error) {
	root := vtree.NewDir()
	for _, name := range dirs {
		if _, err := makeDirs(root, name); err != nil {
			return nil, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		dir, err := makeDirs(root, path.Dir(name))
		if err != nil {
			return nil, err
		}
		file := vtree.File{Name: path.Base(name), Mode: 0o444, Text: vtree.Static(files[name])}
		if dir.Name() == "bin" {
			file.Mode |= 0o111
		}
		if _, err := dir.Add(file); err != nil {
			return nil, err
		}
	}
	return vtree.NewDevice('/', "root", root), nil
}

func makeDirs(dir *vtree.Node, name string) (_ *vtree.Node, err error) {
	for elem := range strings.SplitSeq(name, "/") {
		if child := dir.Child(elem); child != nil {
			dir = child
		} else if elem != "." && elem != "" {
			if dir, err = dir.Add(vtree.File{Name: elem, Mode: fs.ModeDir | 0o555}); err != nil {
				return nil, err
			}
		}
	}
	return dir, nil
}
