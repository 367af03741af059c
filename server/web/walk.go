package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// walkBatch is how many entries of a folder are read at a time.
const walkBatch = 128

// A walk goes through a folder, or a whole tree, and holds only a few names of each folder at a time.
// It passes over the parts of files that are still being written.
type walk struct {
	ctx        context.Context
	wantsStats bool // of the entries, where that is cheaper than to ask each
	// visit is called for each entry e of dir, and says whether to go into it if it is a folder.
	// The entry's name from the top is prefix + e.Name.
	visit func(dir *kernel.Fid, prefix string, e ns.Dirent) (enter bool, _ error)
	// omit is told of each folder that was to be entered, and cannot be read.
	omit func(error)
}

// through walks the folder dir. It fails if the top one cannot be read, or if visit fails.
func (w *walk) through(dir *kernel.Fid, prefix string) error {
	f, err := dir.Open(w.ctx, ns.ORead)
	if err != nil {
		return w.unreadable(dir, prefix, err)
	}
	defer f.Close()
	read := f.ReadDir
	if w.wantsStats {
		read = f.ReadDirStats
	}
	for after := uint64(0); ; {
		batch, err := read(w.ctx, after, walkBatch)
		if err != nil {
			return w.unreadable(dir, prefix, err)
		} else if len(batch) == 0 {
			return nil
		}
		for _, e := range batch {
			if err := w.step(dir, prefix, e); err != nil {
				return err
			}
			after = e.Cookie
		}
	}
}

func (w *walk) step(dir *kernel.Fid, prefix string, e ns.Dirent) error {
	if err := w.ctx.Err(); err != nil || strings.HasPrefix(e.Name, ns.PartPrefix) {
		return err
	}
	if enter, err := w.visit(dir, prefix, e); err != nil || !enter || !e.Type.IsDir() {
		return err
	}
	return w.enter(dir, prefix, e.Name)
}

func (w *walk) enter(parent *kernel.Fid, prefix, name string) error {
	whole := fileop.Child(parent.Path(), name)
	if whole == "/proc" || isWithin(parent.Path(), "/proc") { // it leads into every namespace, and so back to the root
		w.omit(refuse(http.StatusBadRequest, "“%s” holds no stored files.", where(whole)))
		return nil
	}
	dir, err := parent.Walk(w.ctx, name)
	if err != nil {
		w.omit(taskfs.PathError(whole, err))
		return nil
	}
	defer dir.Close()
	return w.through(dir, prefix+name+"/")
}

// unreadable ends the walk only if dir is the top.
func (w *walk) unreadable(dir *kernel.Fid, prefix string, err error) error {
	err = taskfs.PathError(dir.Path(), err)
	if prefix == "" {
		return err
	}
	w.omit(err)
	return nil
}
