package kernel

import (
	"slices"
	"sync"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
)

// An fdTable maps descriptors to open files.
type fdTable struct {
	group

	lock    sync.Mutex
	slots   []*openFile
	free    int  // no slot below it is empty
	drained bool // its last holder has ended
}

func newFDTable(holder *Task) *fdTable {
	table := new(fdTable)
	table.start(holder)
	return table
}

// inherit returns the table that child gets of this one, which is parent's.
func (table *fdTable) inherit(how Inherit, parent, child *Task) (*fdTable, error) {
	if how == Share {
		if err := table.join(parent); err != nil {
			return nil, err
		}
		return table, nil
	}
	fresh := newFDTable(child)
	if how == Copy {
		table.lock.Lock()
		defer table.lock.Unlock()
		fresh.slots, fresh.free = slices.Clone(table.slots), table.free
		for fd, o := range fresh.slots {
			if o != nil {
				fresh.slots[fd] = parent.holdForChild(o)
			}
		}
	}
	return fresh, nil
}

var errBadFD = ns.ErrBadFD.With("descriptor is not open")

// get holds and returns the file at fd, or nil.
func (table *fdTable) get(fd int) (o *openFile) {
	table.lock.Lock()
	if fd >= 0 && fd < len(table.slots) && table.slots[fd] != nil {
		o = table.slots[fd].hold()
	}
	table.lock.Unlock()
	return o
}

func (table *fdTable) has(o *openFile) bool {
	return table.any(func(other *openFile) bool { return other == o })
}

// any reports whether one of the open files matches. Matches must not block.
func (table *fdTable) any(matches func(*openFile) bool) bool {
	table.lock.Lock()
	defer table.lock.Unlock()
	return slices.ContainsFunc(table.slots, func(o *openFile) bool { return o != nil && matches(o) })
}

// put stores o at fd, or in the lowest free slot for -1, and returns the slot and what it held.
func (table *fdTable) put(o *openFile, fd int) (int, *openFile, error) {
	table.lock.Lock()
	defer table.lock.Unlock()
	if fd == -1 {
		for table.free < len(table.slots) && table.slots[table.free] != nil {
			table.free++
		}
		fd = table.free
	}
	switch {
	case fd < 0:
		return 0, nil, errBadFD
	case fd >= limits.MaxFDs:
		return 0, nil, ns.ErrTooManyFiles.With("a task has at most %d open files", limits.MaxFDs)
	case table.drained:
		return 0, nil, errEnded
	case fd >= len(table.slots):
		table.slots = append(table.slots, make([]*openFile, fd+1-len(table.slots))...)
	}
	old := table.slots[fd]
	table.slots[fd] = o
	return fd, old, nil
}

// take empties the slot fd if it holds o.
func (table *fdTable) take(o *openFile, fd int) bool {
	table.lock.Lock()
	defer table.lock.Unlock()
	if fd >= len(table.slots) || table.slots[fd] != o {
		return false
	}
	table.slots[fd], table.free = nil, min(table.free, fd)
	return true
}

// drain empties the table for good.
func (table *fdTable) drain() []*openFile {
	table.lock.Lock()
	defer table.lock.Unlock()
	all := slices.DeleteFunc(table.slots, func(o *openFile) bool { return o == nil })
	table.slots, table.drained = nil, true
	return all
}

// A FileInfo describes an open descriptor.
type FileInfo struct {
	FD     int
	Flag   ns.OpenFlag
	Letter byte // of its device
	Qid    ns.Qid
	Offset int64 // 0 if it is a secret
	Path   string
}

// from returns up to max of the open descriptors, from first on. Their files are not held.
func (table *fdTable) from(first, max int) (fds []int, files []*openFile) {
	table.lock.Lock()
	defer table.lock.Unlock()
	for fd := first; fd >= 0 && fd < len(table.slots) && len(fds) < max; fd++ {
		if o := table.slots[fd]; o != nil {
			fds = append(fds, fd)
			files = append(files, o)
		}
	}
	return fds, files
}

func (table *fdTable) describe(reader *Task, first, max int) (list []FileInfo) {
	fds, files := table.from(first, max)
	for i, o := range files {
		info := FileInfo{FD: fds[i], Flag: o.flag, Letter: o.c.Letter(), Qid: reader.qid(o.c), Path: o.c.Path()}
		if reader.knows(o.offsetLabel) {
			info.Offset = o.offset.Load()
		}
		list = append(list, info)
	}
	return list
}

// install gives o, whose reference it takes over, the descriptor fd, or the lowest free one for -1.
func (t *Task) install(o *openFile, fd int) (*File, error) {
	var old *openFile
	err := t.mayChange(&t.fds.group, t)
	if err == nil {
		fd, old, err = t.fds.put(o, fd)
	}
	if err != nil {
		o.Close()
		return nil, err
	}
	if old != nil {
		t.drop(old)
	}
	return &File{t, fd, o}, nil
}

// place puts a file that t's parent chose at fd.
func (t *Task) place(parent *Task, f *File, fd int) error {
	o, err := f.hold()
	if err == nil {
		defer o.Close()
		_, err = t.install(parent.holdForChild(o), fd)
	}
	return err
}

// File returns the file at a descriptor.
func (t *Task) File(fd int) (*File, error) {
	o := t.fds.get(fd)
	if o == nil {
		return nil, errBadFD
	}
	defer o.Close()
	return &File{t, fd, o}, nil
}

// Stdin returns the file at descriptor 0. If there is none, all calls on the result fail.
func (t *Task) Stdin() *File { return t.standard(0) }

// Stdout is as Stdin, for descriptor 1.
func (t *Task) Stdout() *File { return t.standard(1) }

// Stderr is as Stdin, for descriptor 2.
func (t *Task) Stderr() *File { return t.standard(2) }

func (t *Task) standard(fd int) *File {
	if f, err := t.File(fd); err == nil {
		return f
	}
	return &File{t: t, fd: fd}
}

// Dup makes the descriptor fd, or the lowest free one for -1, refer to the same open file as f.
func (f *File) Dup(fd int) (*File, error) {
	o, err := f.hold()
	if err != nil {
		return nil, err
	}
	return f.t.install(o, fd)
}
