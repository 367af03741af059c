package web

// A folder as a zip file, which is sent as it is made. Nothing is compressed: a small processor is slower than the cable.

import (
	"archive/zip"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"path"
	"runtime"
	"strings"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

const (
	// omissionsName is the file, at the top of a zip, that lists what could not be put in it.
	omissionsName = "NOT INCLUDED.txt"
	// maxOmissions is the most bytes in that list.
	maxOmissions = 32 << 10
)

// An archive is one zip on its way.
type archive struct {
	*request
	top       string // the name that the folder has in it
	writer    *zip.Writer
	buffer    []byte
	reserved  int // bytes of memory, for the table of contents that ends a zip
	unused    int // of those
	omissions strings.Builder
	omitted   int
}

func downloadZip(r *request) error {
	st, err := r.t.Stat(r.name)
	if err != nil {
		return err
	}
	if !st.Mode.IsDir() {
		return taskfs.PathError(r.name, ns.ErrNotDir)
	}
	a := &archive{request: r, top: cmp.Or(strings.Trim(path.Base(r.name), "/"), "all")}
	defer func() { r.session.memory.Give(a.reserved) }()
	// A first pass finds the memory, while a refusal can still be explained.
	if err := a.walk(r.name, a.reserve, func(error) {}); err != nil {
		return err
	}
	r.sendAsFile(a.top+".zip", "application/zip")
	if r.Method != http.MethodHead && a.send() != nil {
		panic(http.ErrAbortHandler) // so that the client does not take part of it for the whole
	}
	return nil
}

// walk calls visit for all that is below dir. It tells omit of each directory inside that it cannot read.
// It passes over /proc, which leads into every namespace and so back to the root.
func (a *archive) walk(dir string, visit func(name string, kind fs.FileMode) error, omit func(error)) error {
	f, err := a.t.Open(dir)
	if err == nil {
		defer f.Close()
		for e, failure := range f.Entries() {
			if err = failure; err != nil {
				break
			}
			if err := a.walkEntry(taskfs.Child(dir, e.Name), e.Type, visit, omit); err != nil {
				return err
			}
		}
	}
	if err != nil && dir != a.name {
		omit(err)
		return nil
	}
	return err
}

func (a *archive) walkEntry(name string, kind fs.FileMode, visit func(string, fs.FileMode) error, omit func(error)) error {
	runtime.Gosched() // goroutines may not be preempted
	if err := a.ctx.Err(); err != nil {
		return err
	}
	if err := visit(name, kind); err != nil || !kind.IsDir() {
		return err
	}
	if name == "/proc" {
		omit(taskfs.PathError(name, ns.ErrInvalid.With("holds no stored files")))
		return nil
	}
	return a.walk(name, visit, omit)
}

func entryCost(name string) int { return limits.FileCost + len(name) }

func (a *archive) reserve(name string, _ fs.FileMode) error {
	cost := entryCost(name)
	if !a.session.memory.Take(cost) {
		return ns.ErrTooBig.With("this folder has too many files for one zip; download its folders one by one, or use SFTP")
	}
	a.reserved += cost
	a.unused += cost
	return nil
}

func (a *archive) send() error {
	a.writer = zip.NewWriter(a.w)
	a.buffer = make([]byte, chunkSize)
	if err := a.add(a.name, fs.ModeDir); err != nil {
		return err
	}
	if err := a.walk(a.name, a.add, a.omit); err != nil {
		return err
	}
	if a.omitted > 0 {
		list, err := a.writer.CreateHeader(&zip.FileHeader{Name: omissionsName, Modified: a.t.Now()})
		if err != nil {
			return err
		}
		fmt.Fprintf(list, "Files and folders that were left out: %d.\n\n%s", a.omitted, a.omissions.String())
	}
	return a.writer.Close()
}

func (a *archive) omit(err error) {
	a.omitted++
	if a.omissions.Len() < maxOmissions {
		a.omissions.WriteString(sentence(err) + "\n")
	}
}

// add puts one file in the zip, or notes why it cannot be opened. It fails if the file breaks off part way.
func (a *archive) add(name string, kind fs.FileMode) error {
	if a.unused < entryCost(name) { // the file is new since the first pass
		if err := a.reserve(name, kind); err != nil {
			return err
		}
	}
	a.unused -= entryCost(name)
	st, err := a.t.Stat(name)
	var content io.Reader = strings.NewReader("")
	switch {
	case err != nil, kind.IsDir():
	case kind == fs.ModeSymlink:
		var target string
		target, err = a.t.Readlink(name)
		content = strings.NewReader(target)
	case kind.IsRegular() && st.Qid.Type&ns.QTObserved != 0 && st.Size == 0: // even to open a stream may be noticed
	case kind.IsRegular():
		f, opened, failure := a.openRegular(name)
		if st, err = opened, failure; err == nil {
			defer f.Close()
			content = io.NewSectionReader(fileReader{a.ctx, f}, 0, st.Size)
		}
	default:
		err = taskfs.PathError(name, ns.ErrUnsupported.With("is a special file"))
	}
	if err != nil {
		a.omit(err)
		return nil
	}
	w, err := a.writer.CreateHeader(a.headerFor(name, st))
	if err == nil {
		_, err = io.CopyBuffer(w, content, a.buffer)
	}
	return err
}

func (a *archive) headerFor(name string, st ns.Stat) *zip.FileHeader {
	inside := path.Join(a.top, strings.TrimPrefix(name, a.name))
	// To Windows a backslash parts folders, and with ".." it would lead out of the one that is unpacked into.
	header := &zip.FileHeader{Name: strings.ReplaceAll(inside, `\`, "_"), Modified: st.Mtime}
	header.SetMode(st.Mode &^ (fs.ModeSetuid | fs.ModeSetgid))
	if st.Mode.IsDir() {
		header.Name += "/"
	}
	return header
}
