package export

// Describing files and changing their attributes, in both dialects.

import (
	"io/fs"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	ioSize     = 64 << 10   // that programs are told to read and write at a time
	blockSize  = 4 << 10    // in which space is reported
	sectorSize = 512        // in which stat(2) counts
	fsType     = 0x01021997 // Linux's number for a 9P file system
)

// wireQid returns the qid of a file that has the given mode. In 9P2000 its type is the mode's top byte.
func (r *request) wireQid(q ns.Qid, mode fs.FileMode) ninep.Qid {
	kind := uint8(q.Type & (ns.QTDir | ns.QTSymlink))
	if r.dialect == ninep.Plan9 {
		kind = kind&ninep.QTDir | uint8(ninep.Plan9Mode(mode)>>24)
	}
	return ninep.Qid{Type: kind, Version: q.Version, Path: q.Path}
}

// qidAt is wireQid for a file whose mode is not at hand.
func (r *request) qidAt(at *kernel.Fid) ninep.Qid {
	var mode fs.FileMode
	if r.dialect == ninep.Plan9 {
		mode = r.special(at)
	}
	return r.wireQid(at.Qid(), mode)
}

// describe is Stat, but a directory in a locked store is Hidden, as a secret one is. A file there is not,
// since a client would take its length of 0 for the end. One of Kyu's own devices is shown as a plain file:
// Linux would otherwise open its driver of the same numbers. A stored device node keeps its kind.
func (r *request) describe(at *kernel.Fid) (ns.Stat, error) {
	st, err := at.Stat(r.ctx)
	if err != nil && ns.ErrnoOf(err) == ns.ErrLocked && at.Qid().IsDir() {
		st, err = ns.Stat{Qid: at.Qid(), Hidden: true}, nil
	}
	st.Mode = st.Mode&^fs.ModeType | st.Qid.Kind()
	return st, err
}

func (r *request) getattr(f *fid) error { return r.attrOf(f.at, &r.rx.Attr) }

// statEntries returns the value of ninep.StatsAttr.
func (r *request) statEntries(dir *kernel.Fid, names string) (value []byte, err error) {
	if strings.Count(names, "/") >= ninep.MaxStats {
		return nil, ns.ErrRange
	}
	var reply ninep.Msg
	for name := range strings.SplitSeq(names, "/") {
		reply.Type = ninep.Rgetattr
		if err := r.attrOfEntry(dir, name, &reply.Attr); err != nil {
			reply.Type, reply.Errno = ninep.Rlerror, uint32(ns.ErrnoOf(err))
		}
		if value, err = ninep.Append(value, ninep.Linux, &reply); err != nil {
			return nil, err
		}
	}
	return value, r.ctx.Err()
}

func (r *request) attrOfEntry(dir *kernel.Fid, name string, attr *ninep.Attr) error {
	entry, err := r.entry(dir, name)
	if err != nil {
		return err
	}
	defer entry.Close()
	return r.attrOf(entry, attr)
}

func (r *request) attrOf(at *kernel.Fid, attr *ninep.Attr) error {
	st, err := r.describe(at)
	if err != nil {
		return err
	}
	blocks := uint64(st.Used+sectorSize-1) / sectorSize
	if st.Size > 0 {
		blocks = max(blocks, 1) // or tar -S takes it for one hole, and does not read it
	}
	links := uint64(st.Links)
	if st.Hidden {
		links = 1 // Linux takes 0 for a file that has been removed
	}
	var rdev uint64
	if st.Mode&fs.ModeDevice != 0 {
		rdev = ninep.Rdev(st.Major, st.Minor)
	}
	*attr = ninep.Attr{
		Valid: ninep.GetBasic, Qid: r.wireQid(st.Qid, 0), Mode: ninep.LinuxMode(st.Mode), UID: st.UID, GID: st.GID,
		Nlink: links, Rdev: rdev, Size: uint64(st.Size), BlockSize: ioSize, Blocks: blocks,
		Atime: ninep.TimeOf(st.Atime), Mtime: ninep.TimeOf(st.Mtime), Ctime: ninep.TimeOf(st.Ctime),
	}
	return nil
}

func (r *request) setattr(f *fid) error {
	a := &r.tx.Attr
	c := ns.Change{Mode: ninep.FromLinuxMode(a.Mode), UID: a.UID, GID: a.GID, Size: int64(a.Size)}
	for _, field := range [...]struct {
		wire uint64
		ns.Fields
	}{
		{ninep.SetMode, ns.SetMode}, {ninep.SetUID, ns.SetUID}, {ninep.SetGID, ns.SetGID},
		{ninep.SetSize, ns.SetSize}, {ninep.SetAtime, ns.SetAtime}, {ninep.SetMtime, ns.SetMtime},
	} {
		if a.Valid&field.wire != 0 {
			c.Fields |= field.Fields
		}
	}
	if a.UID == ninep.NoUID { // which in chown(2) keeps the owner
		c.Fields &^= ns.SetUID
	}
	if a.GID == ninep.NoUID {
		c.Fields &^= ns.SetGID
	}
	if c.Fields == 0 {
		return nil
	}
	now := r.t.Now()
	c.Atime, c.Mtime = now, now
	if a.Valid&ninep.AtimeGiven != 0 {
		c.Atime = a.Atime.Time()
	}
	if a.Valid&ninep.MtimeGiven != 0 {
		c.Mtime = a.Mtime.Time()
	}
	if c.Fields&ns.SetMode != 0 {
		c.Mode |= r.special(f.at) // which this dialect cannot see, and so does not mean to clear
	}
	return r.change(f, c)
}

func (r *request) change(f *fid, c ns.Change) error {
	if c.Fields&ns.SetSize != 0 && r.special(f.at)&fs.ModeAppend != 0 {
		return ns.ErrNotPermitted.With("an append-only file cannot be truncated")
	}
	c.AsRoot = f.user.isRoot
	return f.at.Change(r.ctx, c)
}

// storeName is what the directory of stored files is called in a namespace's root.
const storeName = "store"

// space returns the room on a file's device. The root has none of its own, but it is what df asks about, so it answers for the store.
func (r *request) space(at *kernel.Fid) (ns.Space, error) {
	space, err := at.Space(r.ctx)
	if err != nil || space.Total > 0 {
		return space, err
	}
	store, err := at.Walk(r.ctx, storeName)
	if err != nil {
		return space, nil
	}
	defer store.Close()
	return store.Space(r.ctx)
}

func (r *request) statfs(f *fid) error {
	space, err := r.space(f.at)
	if err != nil {
		return err
	}
	// There is no table of files to fill up, so as many more are promised as there are sectors.
	moreFiles := uint64(space.Avail / sectorSize)
	r.rx.StatFS = ninep.StatFS{
		Type: fsType, BlockSize: blockSize, NameLen: ns.MaxName, ID: f.at.Qid().Path / (ns.MaxQidPath + 1),
		Blocks: uint64(space.Total / blockSize), Free: uint64(space.Free / blockSize), Avail: uint64(space.Avail / blockSize),
		Files: uint64(space.Files) + moreFiles, FilesFree: moreFiles,
	}
	return nil
}

// dirOf returns st as 9P2000 has it. Owners are numbers, and a symbolic link is a plain file.
func (r *request) dirOf(name string, st ns.Stat) ninep.Dir {
	d := ninep.Dir{
		Qid: r.wireQid(st.Qid, st.Mode), Mode: ninep.Plan9Mode(st.Mode), Atime: seconds(st.Atime), Mtime: seconds(st.Mtime),
		Name: name, UID: strconv.FormatUint(uint64(st.UID), 10), GID: strconv.FormatUint(uint64(st.GID), 10),
	}
	d.MUID = d.UID
	if !st.Mode.IsDir() {
		d.Length = uint64(st.Size)
	}
	return d
}

func seconds(t time.Time) uint32 { return uint32(min(max(t.Unix(), 0), math.MaxUint32-1)) }

// nameOf follows stat(5), by which the root is called "/" wherever it lies.
func (r *request) nameOf(f *fid) string {
	if f.path.parent == nil && f.at.Qid().IsDir() {
		return "/"
	}
	return f.at.Name(r.ctx)
}

func (r *request) stat(f *fid) error {
	st, err := r.describe(f.at)
	if err == nil {
		r.rx.Dir = r.dirOf(r.nameOf(f), st)
	}
	return err
}

// wstat changes all that is asked or nothing. A field that has its present value is not a change.
func (r *request) wstat(f *fid) error {
	want := &r.tx.Dir
	if *want == ninep.Unchanged() {
		return f.at.Sync(r.ctx)
	}
	if err := r.mayChange(); err != nil {
		return err
	}
	st, err := r.describe(f.at)
	if err != nil {
		return err
	}
	now := r.dirOf(r.nameOf(f), st)
	// A file that is hidden only seems empty. But a client that sends back the qid may be repeating what it was told.
	c, err := changeFor(want, &now, st.Hidden && want.Qid != now.Qid)
	if err != nil {
		return err
	}
	unseen := fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky // in this dialect, which so does not mean to clear them
	if c.Fields&ns.SetSize != 0 {
		unseen = fs.ModeSticky // but a truncation does
	}
	c.Mode |= st.Mode & unseen
	renamed := want.Name != "" && want.Name != now.Name
	if renamed {
		if err := f.at.Rename(r.ctx, nil, want.Name, 0); err != nil {
			return err
		}
	}
	if c.Fields != 0 {
		err = r.change(f, c)
		if err != nil && renamed {
			f.at.Rename(r.alive, nil, now.Name, kernel.KeepLabel)
		}
	}
	return err
}

// changeFor returns what a Twstat asks for besides a new name. If blind, no value counts as the present one.
func changeFor(want, now *ninep.Dir, blind bool) (c ns.Change, err error) {
	blank := ninep.Unchanged()
	switch {
	case differs(want.Type, blank.Type, now.Type), differs(want.Dev, blank.Dev, now.Dev), differs(want.Qid.Path, blank.Qid.Path, now.Qid.Path):
		return c, ns.ErrNotPermitted.With("a file's type, dev and qid cannot be changed")
	case want.Mode != blank.Mode && (want.Mode^now.Mode)&ninep.DMDir != 0:
		return c, ns.ErrNotPermitted.With("a file cannot become a directory, nor a directory a file")
	}
	if blind {
		now = &blank
	}
	c.Mode, c.Size = keptMode(want.Mode), int64(want.Length)
	c.Atime, c.Mtime = time.Unix(int64(want.Atime), 0), time.Unix(int64(want.Mtime), 0)
	for field, asked := range map[ns.Fields]bool{
		ns.SetMode:  differs(want.Mode, blank.Mode, now.Mode),
		ns.SetSize:  differs(want.Length, blank.Length, now.Length),
		ns.SetAtime: want.Atime != blank.Atime,
		ns.SetMtime: want.Mtime != blank.Mtime,
		ns.SetUID:   differs(want.UID, "", now.UID),
		ns.SetGID:   differs(want.GID, "", now.GID),
	} {
		if asked {
			c.Fields |= field
		}
	}
	if c.Fields&ns.SetUID != 0 {
		c.UID, err = parseID(want.UID)
	}
	if err == nil && c.Fields&ns.SetGID != 0 {
		c.GID, err = parseID(want.GID)
	}
	return c, err
}

func differs[T comparable](want, blank, now T) bool { return want != blank && want != now }

func parseID(name string) (uint32, error) {
	id, err := strconv.ParseUint(name, 10, 32)
	if err != nil || id == ninep.NoUID {
		return 0, ns.ErrInvalid.With("users and groups are numbers")
	}
	return uint32(id), nil
}
