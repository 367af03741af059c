package web

// A folder as a zip file, which is sent as it is made. Nothing is compressed: a small processor is slower than the cable.

import (
	"archive/zip"
	"bufio"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"
	"unsafe"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	// omissionsName is the file, at the top of a zip, that lists what could not be put in it.
	omissionsName = "NOT INCLUDED.txt"
	// maxOmissions is the most bytes in that list.
	maxOmissions = 32 << 10
	// zipEntryCost is what package zip keeps of each file, besides its name, for the table of contents at the end.
	zipEntryCost = int(unsafe.Sizeof(zip.FileHeader{})) + limits.EntryCost
)

// The times that both of a zip's fields can hold.
var firstZipTime, lastZipTime = time.Date(1980, 1, 1, 0, 0, 0, 0, time.UTC), time.Unix(math.MaxUint32, 0)

// An archive is one zip on its way.
type archive struct {
	*request
	chosen    []string // the entries of the folder that are wanted, or none for all
	writer    *zip.Writer
	buffer    []byte
	folders   map[string]string // what those being walked are called in the zip, if not by their own names
	respelt   map[string]bool   // the names that have been made up
	reserved  int               // bytes of memory
	unused    int               // of those
	omissions strings.Builder
	omitted   int
}

// downloadZip sends a folder, or the entries of it that the form has selected.
func downloadZip(r *request) error {
	dir, err := r.lookUpDir(r.name)
	if err != nil {
		return err
	}
	defer dir.Close()
	top := strings.NewReplacer(`\`, "_", ":", "_").Replace(cmp.Or(strings.Trim(path.Base(r.name), "/"), "all"))
	if strings.EqualFold(top, omissionsName) {
		top += " (2)"
	}
	a := &archive{request: r, folders: map[string]string{"": top + "/"}, respelt: map[string]bool{}}
	if a.chosen, err = r.chosen(); err != nil {
		return err
	}
	defer func() { r.session.memory.Give(a.reserved) }()
	// A first pass finds the memory, while a refusal can still be explained.
	if err := a.walk(dir, a.reserve, func(error) {}); err != nil {
		return err
	}
	r.sendAsFile(top+".zip", "application/zip")
	if r.Method != http.MethodHead && a.send(dir) != nil {
		panic(http.ErrAbortHandler) // so that the client does not take part of it for the whole
	}
	return nil
}

func (a *archive) walk(top *kernel.Fid, visit func(*kernel.Fid, string, ns.Dirent) error, omit func(error)) error {
	w := walk{ctx: a.ctx, omit: omit}
	w.visit = func(dir *kernel.Fid, prefix string, e ns.Dirent) (enter bool, _ error) {
		if prefix == "" && a.chosen != nil && !slices.Contains(a.chosen, e.Name) {
			return false, nil
		}
		return true, visit(dir, prefix, e)
	}
	return w.through(top, "")
}

func (a *archive) cost(prefix, name string) int {
	return zipEntryCost + len(a.folders[""]) + len(prefix) + len(name)
}

func (a *archive) reserve(_ *kernel.Fid, prefix string, e ns.Dirent) error {
	cost := a.cost(prefix, e.Name)
	if !a.session.memory.Take(cost) {
		return refuse(http.StatusRequestEntityTooLarge, "This folder has too many files for one zip. Download its folders one by one.")
	}
	a.reserved += cost
	a.unused += cost
	return nil
}

func (a *archive) send(top *kernel.Fid) error {
	a.writer = zip.NewWriter(bufio.NewWriterSize(bulkWriter{a.w, a.request}, chunkSize))
	a.buffer = make([]byte, chunkSize)
	st, err := top.Stat(a.ctx)
	if err == nil {
		err = a.write(a.folders[""], st, nil)
	}
	if err == nil {
		err = a.walk(top, a.add, a.omit)
	}
	if err == nil && a.omitted > 0 {
		list := fmt.Sprintf("Files and folders that were left out: %d.\n\n%s", a.omitted, a.omissions.String())
		err = a.write(omissionsName, ns.Stat{Mode: 0o644, Mtime: a.t.Now()}, strings.NewReader(list))
	}
	if err != nil {
		return err
	}
	return a.writer.Close()
}

func (a *archive) omit(err error) {
	a.omitted++
	if a.omissions.Len() < maxOmissions {
		a.omissions.WriteString(explain(err).words + "\n")
	}
}

// add puts one file in the zip, or notes why it cannot be opened. It fails if the file breaks off part way.
func (a *archive) add(dir *kernel.Fid, prefix string, e ns.Dirent) error {
	if a.unused < a.cost(prefix, e.Name) { // the file is new since the first pass
		if err := a.reserve(dir, prefix, e); err != nil {
			return err
		}
	}
	a.unused -= a.cost(prefix, e.Name)
	inside := a.nameFor(dir, prefix, e)
	file, err := dir.Walk(a.ctx, e.Name)
	var st ns.Stat
	if err == nil {
		defer file.Close()
		st, err = file.Stat(a.ctx)
	}
	var content io.Reader
	switch {
	case e.Type.IsDir() && (err != nil || st.Hidden): // the walk will find that it cannot go in
		return nil
	case err != nil, st.Mode.IsDir():
	case st.Mode.Type() == fs.ModeSymlink:
		var target string
		target, err = file.Readlink(a.ctx)
		content = strings.NewReader(target)
	case !st.Mode.IsRegular():
		err = refuse(http.StatusBadRequest, "“%s” is a special file, and has no contents.", where(file.Path()))
	case st.Size > 0 || st.Hidden: // even to open a stream, whose size is 0, may be noticed
		var f *kernel.File
		if f, err = file.Open(a.ctx, ns.ORead); err == nil {
			defer f.Close()
			content = io.NewSectionReader(f, 0, st.Size)
		}
	}
	if err != nil {
		a.omit(taskfs.PathError(fileop.Child(dir.Path(), e.Name), err))
		return nil
	}
	return a.write(inside, st, content)
}

// nameFor returns what an entry is called in the zip. The format allows no backslash, and to Windows one parts folders,
// so that with ".." it would lead out of the one that is unpacked into. Such a name is changed to one that no other has.
func (a *archive) nameFor(dir *kernel.Fid, prefix string, e ns.Dirent) string {
	parent, name := cmp.Or(a.folders[prefix], a.folders[""]+prefix), e.Name
	if strings.Contains(name, `\`) {
		plain := strings.ReplaceAll(name, `\`, "_")
		extension := path.Ext(plain)
		name = plain
		for n := 2; a.respelt[parent+name] || a.exists(dir, name); n++ {
			name = fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(plain, extension), n, extension)
		}
		a.respelt[parent+name] = true
	}
	if !e.Type.IsDir() {
		return parent + name
	}
	if own := prefix + e.Name + "/"; parent+name+"/" != a.folders[""]+own {
		a.folders[own] = parent + name + "/"
	}
	return parent + name + "/"
}

func (a *archive) exists(dir *kernel.Fid, name string) bool {
	file, err := dir.Walk(a.ctx, name)
	if err == nil {
		file.Close()
	}
	return err == nil
}

func (a *archive) write(name string, st ns.Stat, content io.Reader) error {
	header := &zip.FileHeader{Name: name, Modified: st.Mtime.UTC()}
	if st.Mtime.Before(firstZipTime) {
		header.Modified = firstZipTime
	} else if st.Mtime.After(lastZipTime) {
		header.Modified = lastZipTime.UTC()
	}
	header.SetMode(st.Mode &^ (fs.ModeSetuid | fs.ModeSetgid))
	w, err := a.writer.CreateHeader(header)
	if err == nil && content != nil {
		_, err = io.CopyBuffer(w, content, a.buffer)
	}
	return err
}
