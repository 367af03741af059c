package export

// Opening and creating files, and reading and writing them.

import (
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// An openFile is the part of a fid that opening adds.
type openFile struct {
	*kernel.File
	path      uint64 // of its Qid
	isDir     bool
	synced    bool // every write is made durable
	exclusive bool
	marks     marks
	locks     lockUse
}

// An openMode is how either dialect asks for a file to be opened.
type openMode struct {
	flag    ns.OpenFlag
	synced  bool
	dirOnly bool
}

// changingFlags are refused on a read-only connection, and for a directory.
const changingFlags = ns.OWrite | ns.OTrunc | ns.ORemoveOnClose

var accessModes = [...]ns.OpenFlag{ninep.ORead: ns.ORead, ninep.OWrite: ns.OWrite, ninep.ORdwr: ns.ORdwr, ninep.OExec: ns.ORead}

func (m *openMode) add(wire, bit uint32, flag ns.OpenFlag) {
	if wire&bit != 0 {
		m.flag |= flag
	}
}

func plan9Mode(wire uint32) openMode {
	m := openMode{flag: accessModes[wire&ninep.OAccess]}
	m.add(wire, ninep.OTrunc, ns.OTrunc)
	m.add(wire, ninep.OAppend, ns.OAppend)
	m.add(wire, ninep.ORclose, ns.ORemoveOnClose)
	return m
}

// linuxMode ignores the many flags that concern only the client.
func linuxMode(wire uint32) openMode {
	m := openMode{flag: accessModes[wire&ninep.OAccess], synced: wire&(ninep.LSync|ninep.LDsync) != 0, dirOnly: wire&ninep.LDirectory != 0}
	m.add(wire, ninep.LTrunc, ns.OTrunc)
	m.add(wire, ninep.LAppend, ns.OAppend)
	return m
}

func (r *request) open(f *fid) error  { return r.openFid(f, plan9Mode(r.tx.Flags)) }
func (r *request) lopen(f *fid) error { return r.openFid(f, linuxMode(r.tx.Flags)) }

func (r *request) openFid(f *fid, mode openMode) error {
	if f.busy() {
		return errFidOpen
	}
	if mode.flag&changingFlags != 0 {
		if err := r.mayChange(); err != nil {
			return err
		}
	}
	// Paid for first, since to fail later would be to truncate and then say no.
	if !r.memory.Take(openCost) {
		return errNoMemory
	}
	opened := *f
	err := r.openAs(f, &opened, f.at.Qid(), mode, r.special(f.at), openCost)
	if err != nil {
		r.memory.Give(openCost)
	}
	return err
}

// special returns which of fs.ModeAppend and fs.ModeExclusive a file has.
func (r *request) special(at *kernel.Fid) fs.FileMode {
	// Synthetic files have neither, and their Stat can be costly.
	if q := at.Qid(); q.IsDir() || q.Version == 0 {
		return 0
	}
	st, _ := at.Stat(r.ctx)
	return st.Mode & specialModes
}

const specialModes = fs.ModeAppend | fs.ModeExclusive

// keptMode returns what a file keeps of a mode of 9P2000. There are no archives to leave a temporary file out of.
func keptMode(wire uint32) fs.FileMode {
	mode := ninep.FromPlan9Mode(wire) &^ fs.ModeTemporary
	if mode.IsDir() {
		mode &^= specialModes
	}
	return mode
}

// openAs opens f, whose Qid is q, and puts it in old's place. The caller has paid so much of its cost already.
func (r *request) openAs(old, f *fid, q ns.Qid, mode openMode, special fs.FileMode, paid int) (err error) {
	o := &openFile{path: q.Path, isDir: q.IsDir(), synced: mode.synced, exclusive: special&fs.ModeExclusive != 0}
	if special&fs.ModeAppend != 0 {
		mode.flag = mode.flag&^ns.OTrunc | ns.OAppend
	}
	if f.user.isRoot {
		mode.flag |= ns.OAsRoot
	}
	switch {
	case mode.dirOnly && !o.isDir:
		return ns.ErrNotDir
	case o.isDir && mode.flag&changingFlags != 0:
		return ns.ErrIsDir
	case o.exclusive:
		if _, taken := r.s.exclusive.LoadOrStore(o.path, nil); taken {
			return ns.ErrBusy.With("exclusive-use file is already open")
		}
		defer func() {
			if f.open == nil {
				r.s.exclusive.Delete(o.path)
			}
		}()
	}
	if o.File, err = f.at.Open(r.ctx, mode.flag); err != nil {
		return err
	}
	f.open = o
	f.cost += openCost
	if err := r.fids.put(r.tx.Fid, old, f, paid); err != nil {
		r.closeFile(o)
		return err
	}
	if mode.flag&ns.OTrunc != 0 {
		q = f.at.Qid()
	}
	r.rx.Qid, r.rx.IOUnit = r.wireQid(q, special), uint32(r.msize-ninep.IOHeader)
	return nil
}

func (c *conn) closeFile(o *openFile) error {
	c.s.locks.releaseFile(c, o)
	if o.isDir {
		c.memory.Give(o.marks.drop())
	}
	if o.exclusive {
		defer c.s.exclusive.Delete(o.path)
	}
	return o.Close()
}

// create follows open(5): the new file has no permission that its directory lacks, and has its directory's group.
func (r *request) create(dir *fid) error {
	mode, perm := plan9Mode(r.tx.Flags), keptMode(r.tx.Mode)
	inherited := fs.FileMode(0o666)
	if perm.IsDir() {
		inherited = fs.ModePerm
		if mode.flag&changingFlags != 0 {
			return ns.ErrIsDir
		}
	}
	st, err := dir.at.Stat(r.ctx)
	if err != nil {
		return err
	}
	if st.Mode&0o222 != 0 { // a union that takes files may begin with a directory that does not
		perm &= ^inherited | st.Mode
	}
	return r.createOpen(dir, ns.NewFile{Mode: perm, GID: st.GID}, mode, true)
}

func (r *request) lcreate(dir *fid) error {
	mode := linuxMode(r.tx.Flags)
	mode.dirOnly = false
	return r.createOpen(dir, ns.NewFile{Mode: r.linuxPerm(), GID: r.tx.GID}, mode, r.tx.Flags&ninep.LExcl != 0)
}

func (r *request) linuxPerm() fs.FileMode { return ninep.FromLinuxMode(r.tx.Mode) &^ fs.ModeType }

// createOpen makes the fid dir stand for a new open file in it. If the name is taken
// and the file need not be new, as when two clients race to make it, that file is opened.
func (r *request) createOpen(dir *fid, file ns.NewFile, mode openMode, mustBeNew bool) error {
	if dir.busy() {
		return errFidOpen
	}
	paid := elementCost + len(r.tx.Name) + openCost
	if !r.memory.Take(paid) {
		return errNoMemory
	}
	file.Flag = mode.flag
	at, err := r.make(dir, file)
	made, special := err == nil, file.Mode&specialModes
	if !mustBeNew && errors.Is(err, ns.ErrExist) {
		if at, err = dir.at.Walk(r.ctx, r.tx.Name); err == nil {
			special = r.special(at)
			if at.Qid().IsDir() {
				at.Close()
				err = ns.ErrIsDir
			}
		}
	}
	if err != nil {
		r.memory.Give(paid)
		return err
	}
	if made {
		mode.flag &^= ns.OTrunc
	}
	q := at.Qid()
	f := newFid(at, q.Version, dir.user, dir.path.after(r.tx.Name, at.Depth()))
	if err = r.openAs(dir, f, q, mode, special, paid); err != nil {
		r.memory.Give(paid)
		if made {
			at.Remove(r.alive)
		}
		at.Close()
		return err
	}
	dir.at.Close()
	return nil
}

func (r *request) read(f *fid) error {
	switch {
	case f.xattr != nil:
		return r.readXattr(f.xattr)
	case f.open == nil:
		return errNotOpen
	case f.open.isDir && r.dialect == ninep.Plan9:
		return r.readPlan9Dir(f)
	}
	room := r.buf.room(r.count())
	n, err := f.open.Pread(r.ctx, room, int64(r.tx.Offset))
	r.rx.Data = room[:n]
	if n > 0 {
		return nil // an error will come again, but the bytes may not
	}
	return err
}

func (r *request) write(f *fid) error {
	switch {
	case f.xattr != nil:
		return r.writeXattr(f.xattr)
	case f.open == nil:
		return errNotOpen
	}
	n, err := f.open.Pwrite(r.ctx, r.tx.Data, int64(r.tx.Offset))
	if !f.stored {
		r.noteOutcome(f.open.path, err)
	}
	r.rx.Count = uint32(n)
	if n == 0 {
		return err
	}
	if f.open.synced {
		r.acted = true
		return f.at.Sync(r.ctx)
	}
	return nil
}

func (r *request) fsync(f *fid) error { return f.at.Sync(r.ctx) }
