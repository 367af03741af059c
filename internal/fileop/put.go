package fileop

// Making directories, and files from streams.

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Make makes an empty file, or with fs.ModeDir a directory, that has the job's Label.
func (j *Job) Make(name string, kind fs.FileMode) error {
	return j.finish(j.make(name, kind, j.Label), parent(name))
}

func (j *Job) make(name string, kind fs.FileMode, l *label.Label) error {
	perm := fs.FileMode(0o755)
	if l != nil && !l.Guarded() { // a host that enforces modes must let anyone write too
		perm = 0o777
	}
	if !kind.IsDir() {
		perm &^= 0o111
	}
	return j.count(j.Root.Make(name, ns.NewFile{Mode: kind | perm}, l))
}

// MakeDirs makes a directory and those above it that are missing. Only the last gets the job's Label,
// and if that one is there already, it must have the label.
func (j *Job) MakeDirs(name string) error { return j.finish(j.makeDirs(name, j.Label), name) }

func (j *Job) makeDirs(name string, l *label.Label) error {
	info, err := j.Root.Stat(name)
	if above := parent(name); errors.Is(err, fs.ErrNotExist) && len(above) <= len(name) && above != name {
		if err = j.makeDirs(above, nil); err != nil || j.CheckOnly {
			return err
		}
		if err = j.make(name, fs.ModeDir, l); !errors.Is(err, fs.ErrExist) {
			return err
		}
		info, err = j.Root.Stat(name) // someone else has just made it
	}
	if err == nil && !info.Mode.IsDir() {
		err = failure(j.at(name), ns.ErrNotDir)
	}
	if err != nil {
		return err
	}
	return j.HasLabel(name, l)
}

// HasLabel keeps a file that was there already from passing for one that has the label asked for, if one was.
func (j *Job) HasLabel(name string, want *label.Label) error {
	if want == nil {
		return nil
	}
	l, err := j.Root.Label(name)
	if err == nil && l != *want {
		err = failure(j.at(name), ns.ErrExist.With("already exists, with the label %s", l))
	}
	return err
}

// ReplaceWith has link put a link at a name beside the given one, and moves it over that, so that a failure loses nothing.
func (j *Job) ReplaceWith(name string, link func(part string) error) error {
	part := j.at(name).part()
	err := link(part.Name)
	if err == nil {
		defer j.Root.Remove(part.Name) // a rename keeps both names if they are one file already
		err = j.Root.Rename(part.Name, name)
	}
	return j.finish(j.at(name).blame(err, part), parent(name))
}

// Put makes or replaces a file in one step, with the size bytes that r gives, or for -1 with all. Until then the old file
// is untouched, and the new one takes over its label and mode. The zero mtime stands for now.
func (j *Job) Put(name string, r io.Reader, size int64, mtime time.Time) error {
	return j.PutFile(name, r, Info{Mode: 0o644, Size: size, Mtime: mtime})
}

// PutFile is Put for a new file whose mode matters too.
func (j *Job) PutFile(name string, r io.Reader, info Info) error {
	l, err := j.Root.Label(name)
	if errors.Is(err, fs.ErrNotExist) {
		l, err = j.Root.CopyLabel(name, label.Top())
	}
	if err != nil {
		return err
	}
	c := j.newCopier(Options{})
	c.neverHalf, c.usual = true, &l
	return j.finish(c.run(Source{&stream{to: j.at(name), label: l, r: r, info: info}, name}, j.at(name)), parent(name))
}

// A stream is the one file of a directory of its own, and can be read once, in order.
type stream struct {
	Dir   // of which a copier uses no more than this type has
	to    Target
	label label.Label // that to had at the start
	r     io.Reader
	info  Info
}

func (s *stream) Path(name string) string           { return s.to.Dir.Path(name) }
func (s *stream) Label(string) (label.Label, error) { return label.Public(), nil }
func (s *stream) Open(string) (Reader, error)       { return s, nil }
func (s *stream) Close() error                      { return nil }

func (s *stream) Stat(string) (Info, error) { return Info{Mode: s.info.Mode, Mtime: s.info.Mtime}, nil }

// ReadAt gives nothing more once the file has been made more secret, since the part still has the old label.
func (s *stream) ReadAt(p []byte, off int64) (n int, err error) {
	for n < len(p) && err == nil { // io.ReadFull would take a broken body's io.ErrUnexpectedEOF for its own
		var more int
		more, err = s.r.Read(p[n:])
		n += more
	}
	if now, missing := s.to.Dir.Label(s.to.Name); missing == nil && !Covers(s.label, now) {
		return n, failure(s.to, ErrChanged)
	}
	if err == io.EOF && s.info.Size >= 0 && off+int64(n) != s.info.Size {
		err = io.ErrUnexpectedEOF
	}
	if err != nil && err != io.EOF {
		return n, failure(s.to, fmt.Errorf("%w: %w", ErrBrokeOff, err))
	}
	return n, err
}
