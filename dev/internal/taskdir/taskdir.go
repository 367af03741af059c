// Package taskdir makes the directory that #p and #n have in common: an entry for each task that the caller may see.
// Root makes it, and the methods of Task help to describe what is in an entry.
package taskdir

import (
	"context"
	"io/fs"
	"math"
	"strconv"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Batch is how many entries of a long directory are described at a time.
const Batch = 128

// selfIndex puts "self" after all pids, which stay below it.
const selfIndex = math.MaxInt32

// A Series describes up to max files that are named by numbers, from the number first upwards.
type Series func(who ns.Caller, first, max int) ([]vtree.File, error)

// Numbered returns dir with the hooks that list and find the files of a series. Lowest is the least number
// that one can have, and each file's Index must count from 1 at that number.
func Numbered(dir vtree.File, lowest int, series Series) vtree.File {
	dir.List = func(_ context.Context, who ns.Caller, _ *vtree.Node, after int) ([]vtree.File, error) {
		return series(who, lowest+after, Batch)
	}
	dir.Lookup = func(_ context.Context, who ns.Caller, _ *vtree.Node, name string) (*vtree.File, error) {
		number, _ := strconv.Atoi(name) // any other name matches nothing
		files, err := series(who, number, 1)
		if len(files) == 0 || files[0].Name != name {
			return nil, err
		}
		return &files[0], err
	}
	return dir
}

// A Task is the task that a directory is about.
type Task struct {
	Kernel *kernel.Kernel
	Pid    ns.Pid
}

// Proc returns the caller's handle on the task.
func (t Task) Proc(who ns.Caller) (*kernel.Proc, error) { return t.Kernel.Proc(who.Actor, t.Pid) }

// Label is the label of all the task's files.
func (t Task) Label(who ns.Caller) label.Label { return t.Kernel.LabelOf(t.Pid, who) }

// Text returns a hook for a file whose contents come from the caller's handle on the task.
func (t Task) Text(read func(*kernel.Proc) (string, error)) func(context.Context, ns.Caller) (string, error) {
	return func(_ context.Context, who ns.Caller) (string, error) {
		p, err := t.Proc(who)
		if err != nil {
			return "", err
		}
		return read(p)
	}
}

// SeriesOf returns the Series that has a file, with t's label, for each item that list finds through the caller's handle on t.
func SeriesOf[T any](t Task, list func(p *kernel.Proc, first, max int) ([]T, error), describe func(T) vtree.File) Series {
	return func(who ns.Caller, first, max int) (files []vtree.File, _ error) {
		p, err := t.Proc(who)
		if err != nil {
			return nil, err
		}
		items, err := list(p, first, max)
		for _, item := range items {
			f := describe(item)
			f.LabelFor = t.Label
			files = append(files, f)
		}
		return files, err
	}
}

// Crossing returns a directory that leads to one mount in the task's namespace, or for the zero MountInfo to its root.
func (t Task) Crossing(name string, mount kernel.MountInfo) vtree.File {
	f := vtree.File{Name: name, Mode: fs.ModeDir | 0o555}
	if mount.Number != 0 && !mount.IsDir {
		f.Mode = 0o444
	}
	f.Enter = func(context.Context, ns.Caller) (ns.Pid, int, error) { return t.Pid, mount.Number, nil }
	return f
}

// dir returns a directory of the task's that has the given files, and gives them its label.
// The directory itself is public: its names are fixed, and ctl must stay within reach of one who may only kill.
func (t Task) dir(name string, files func() []vtree.File) vtree.File {
	return vtree.File{
		Name: name, Mode: fs.ModeDir | 0o555, Indexed: math.MaxInt32,
		List: func(_ context.Context, who ns.Caller, _ *vtree.Node, _ int) ([]vtree.File, error) {
			if _, err := t.Proc(who); err != nil {
				return nil, ns.ErrNotExist
			}
			list := files()
			for i := range list {
				list[i].Index, list[i].LabelFor = i+1, t.Label
			}
			return list, nil
		},
	}
}

// Root returns a root whose entries, named by pid or "self", have the files given.
func Root(k *kernel.Kernel, files func(Task) []vtree.File) vtree.File {
	entry := func(name string, index int, pid ns.Pid) vtree.File {
		t := Task{k, pid}
		dir := t.dir(name, func() []vtree.File { return files(t) })
		dir.Index, dir.Key = index, uint64(pid)
		return dir
	}
	lookup := func(_ context.Context, who ns.Caller, _ *vtree.Node, name string) (*vtree.File, error) {
		if name == "self" {
			return new(entry(name, selfIndex, who.Self)), nil
		}
		pid, err := strconv.ParseInt(name, 10, 32)
		if err != nil || strconv.FormatInt(pid, 10) != name {
			return nil, nil
		}
		if _, err := k.Proc(who.Actor, ns.Pid(pid)); err != nil {
			return nil, nil
		}
		return new(entry(name, int(pid), ns.Pid(pid))), nil
	}
	list := func(_ context.Context, who ns.Caller, _ *vtree.Node, after int) (dirs []vtree.File, _ error) {
		if after == selfIndex {
			return nil, nil
		}
		pids, err := k.Internals().Pids(who.Actor, ns.Pid(after), Batch)
		for _, pid := range pids {
			dirs = append(dirs, entry(strconv.Itoa(int(pid)), int(pid), pid))
		}
		if err != nil || len(dirs) == Batch {
			return dirs, err
		}
		return append(dirs, entry("self", selfIndex, who.Self)), nil
	}
	return vtree.File{Mode: 0o555, Indexed: selfIndex, Lookup: lookup, List: list}
}
