package exec

// Describing and changing files, and listing directories, in the form that 9P has too.

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// The letters of devices by which Go tells what a file is.
const (
	storedLetter  = 'M' // the others are devices
	consoleLetter = 'c' // a character device, which programs take for a terminal
)

func letterOf(q ns.Qid) byte { return byte(q.Path / (ns.MaxQidPath + 1)) }

// dirOf returns st as Plan 9 has it. Kyu's owners are only numbers, so the task's user stands in for them.
func (p *process) dirOf(st ns.Stat) *ninep.Dir {
	seconds := func(t time.Time) uint32 { return uint32(min(max(t.Unix(), 0), math.MaxUint32-1)) }
	user, letter := p.t.User(), letterOf(st.Qid)
	d := &ninep.Dir{
		Type: uint16(letter), Mode: ninep.Plan9Mode(st.Mode), Atime: seconds(st.Atime), Mtime: seconds(st.Mtime),
		Name: st.Name, UID: user, GID: user, MUID: user,
	}
	d.Qid = ninep.Qid{Type: uint8(d.Mode >> 24), Version: st.Qid.Version, Path: st.Qid.Path}
	if !st.Mode.IsDir() {
		d.Length = uint64(st.Size)
	}
	switch stored := st.Qid.Version != 0 || strings.IndexByte("/LMRZ", letter) >= 0; {
	case st.Qid.IsDir() || stored && !st.Qid.IsSpecial():
		d.Type = storedLetter
	case st.Name == prompt.TerminalName:
		d.Type = consoleLetter
	}
	return d
}

func (th *thread) stat(fid *kernel.Fid, a arguments) (int, error) {
	st, err := fid.Stat(th.ctx)
	if err != nil {
		return 0, err
	}
	return th.setDir(a[1], a[2], st)
}

func (th *thread) fstat(f *kernel.File, a arguments) (int, error) {
	if th.p.opening(a[0]).own != nil {
		return th.setDir(a[1], a[2], ns.Stat{Name: f.Name(), Mode: 0o444})
	}
	return withFid(f.Fid, th, a, (*thread).stat)
}

func (th *thread) fwstat(f *kernel.File, a arguments) (int, error) {
	return withFid(f.Fid, th, a, (*thread).wstat)
}

// setDir stores a description. If there is no room it stores just the size that it needs.
func (th *thread) setDir(address, size uint32, st ns.Stat) (int, error) {
	const sizeSize = 2
	b := ninep.AppendDir(nil, th.p.dirOf(st))
	if size < sizeSize {
		return 0, ns.ErrInvalid.With("stat buffer too short")
	} else if size < uint32(len(b)) {
		b = b[:sizeSize]
	}
	return len(b), th.write(address, b)
}

// wstat changes a file, or if it asks for nothing makes it durable.
func (th *thread) wstat(fid *kernel.Fid, a arguments) (int, error) {
	b, err := th.room(a[2])
	if err == nil {
		err = th.read(a[1], b)
	}
	want, _, malformed := ninep.DecodeDir(b)
	switch user := th.p.t.User(); {
	case err != nil:
		return 0, err
	case malformed != nil:
		return 0, ns.ErrInvalid.With("malformed stat buffer")
	case want == ninep.Unchanged():
		return 0, fid.Sync(th.ctx)
	case cmp.Or(want.UID, user) != user || cmp.Or(want.GID, user) != user:
		return 0, ns.ErrUnsupported.With("changing a file's owner is not supported")
	}
	if c := changeFor(want); c.Fields != 0 {
		err = fid.Change(th.ctx, c)
	}
	if err == nil && want.Name != "" {
		err = fid.Rename(th.ctx, nil, want.Name, 0)
	}
	return 0, err
}

func changeFor(want ninep.Dir) ns.Change {
	blank := ninep.Unchanged()
	c := ns.Change{
		Mode: fs.FileMode(want.Mode).Perm(), Size: int64(want.Length),
		Atime: time.Unix(int64(want.Atime), 0), Mtime: time.Unix(int64(want.Mtime), 0),
	}
	set := func(field ns.Fields, asked bool) {
		if asked {
			c.Fields |= field
		}
	}
	set(ns.SetMode, want.Mode != blank.Mode)
	set(ns.SetSize, want.Length != blank.Length)
	set(ns.SetAtime, want.Atime != blank.Atime)
	set(ns.SetMtime, want.Mtime != blank.Mtime)
	return c
}

// A listing is how far a directory has been read.
type listing struct {
	mu     sync.Mutex
	offset int64
	cookie uint64
}

var errSeekInDirectory = ns.ErrIsDir.With("seek in directory: file is a directory")

// readDir fills p with the descriptions of a directory's next entries.
func (th *thread) readDir(f *kernel.File, o *opening, p []byte, offset int64) (int, error) {
	l := o.listing
	if l == nil || offset == 0 {
		l = new(listing)
		th.p.setOpening(f, opening{closeOnExec: o.closeOnExec, listing: l})
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if offset != ownOffset && offset != l.offset {
		return 0, errSeekInDirectory
	}
	dir, err := f.Fid()
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	filled := p[:0]
	for len(filled) == 0 {
		entries, err := f.ReadDirStats(th.ctx, l.cookie, 1+len(p)/(new(ninep.Dir).Size()+16))
		if len(entries) == 0 {
			return 0, err
		}
		for _, e := range entries {
			if st, exists := th.describeEntry(dir, e); exists {
				d := th.p.dirOf(st)
				if len(filled)+d.Size() > len(p) && len(filled) == 0 {
					return 0, ns.ErrInvalid.With("the buffer is too small for a directory entry")
				} else if len(filled)+d.Size() > len(p) {
					break
				}
				filled = ninep.AppendDir(filled, d)
			}
			l.cookie = e.Cookie
		}
	}
	l.offset += int64(len(filled))
	return len(filled), nil
}

// describeEntry gives at least the name and kind of an entry that still exists.
func (th *thread) describeEntry(dir *kernel.Fid, e ns.Dirent) (st ns.Stat, exists bool) {
	if e.Stat != nil {
		return *e.Stat, true
	}
	fid, err := dir.Walk(th.ctx, e.Name)
	if err == nil {
		defer fid.Close()
		st, err = fid.Stat(th.ctx)
	}
	if err != nil {
		st = ns.Stat{Qid: e.Qid, Mode: e.Qid.Kind()}
	}
	st.Name = e.Name
	return st, !errors.Is(err, ns.ErrNotExist)
}
