//go:build linux || darwin

package host

import (
	"context"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/kyu-os/kyu/ns"
)

// hostFlag leaves out O_TRUNC, which must wait until the file is known to be the right one.
func hostFlag(flag ns.OpenFlag) (host int) {
	if flag&(ns.OWrite|ns.OTrunc) != 0 {
		host = os.O_WRONLY
		if flag&ns.ORead != 0 {
			host = os.O_RDWR
		}
	}
	if flag&ns.OAppend != 0 {
		host |= os.O_APPEND
	}
	return host
}

type handle struct {
	node      *node
	file      *os.File
	borrowed  bool // file is the node's remains, and was not opened with O_APPEND
	appending bool
}

func (n *node) Open(_ context.Context, who ns.Caller, flag ns.OpenFlag) (ns.Handle, error) {
	return locked(n.d, who, func() (_ ns.Handle, err error) {
		h := &handle{node: n, appending: flag&ns.OAppend != 0}
		switch {
		case n.created != nil && n.createdFlag == flag&^ns.OTrunc:
			h.file, n.created = n.created, nil
		case n.remains != nil:
			h.file, h.borrowed = n.remains, true
		default:
			if h.file, err = n.open(hostFlag(flag)); err != nil {
				return nil, err
			}
		}
		if flag&ns.OTrunc != 0 {
			if err := h.file.Truncate(0); err != nil {
				h.Close()
				return nil, err
			}
		}
		return h, nil
	})
}

func (h *handle) Read(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	n, err := h.file.ReadAt(p, off)
	if err == io.EOF {
		return n, nil
	}
	return n, translate(err)
}

func (h *handle) Write(_ context.Context, _ ns.Caller, p []byte, off int64) (n int, err error) {
	if !h.appending {
		n, err = h.file.WriteAt(p, off)
		return n, translate(err)
	}
	h.node.appending.Lock()
	defer h.node.appending.Unlock()
	if h.borrowed {
		_, err = h.file.Seek(0, io.SeekEnd)
	}
	if err == nil {
		n, err = h.file.Write(p)
	}
	return n, translate(err)
}

func (h *handle) Close() error {
	if h.borrowed {
		return nil
	}
	return translate(h.file.Close())
}

// checkMode keeps a guest from leaving a program that would run as the host's user.
func checkMode(mode fs.FileMode, isDir bool) error {
	if mode&(fs.ModeSetuid|fs.ModeSetgid) != 0 && !isDir {
		return ns.ErrNotPermitted.With("the host's files cannot be made setuid or setgid")
	}
	return nil
}

// checkChange finds the refusals that could otherwise come when part of c is done.
func checkChange(c ns.Change, info fs.FileInfo) error {
	st, user := info.Sys().(*syscall.Stat_t), uint32(os.Geteuid())
	switch {
	case c.Fields&ns.SetUID != 0 && c.UID != st.Uid, c.Fields&ns.SetGID != 0 && c.GID != st.Gid:
		return ns.ErrNotPermitted.With("the host's files cannot be given another owner")
	case c.Fields&(ns.SetMode|ns.SetAtime|ns.SetMtime) != 0 && user != 0 && user != st.Uid:
		return ns.ErrNotPermitted.With("file belongs to another of the host's users")
	case c.Fields&ns.SetMode == 0:
		return nil
	case info.Mode().Type() == fs.ModeSymlink:
		return ns.ErrUnsupported.With("a symbolic link has no mode")
	}
	return checkMode(c.Mode, info.IsDir())
}

func (n *node) Change(_ context.Context, who ns.Caller, c ns.Change) error {
	return n.d.do(who, func() error {
		info, err := n.info()
		if err == nil {
			err = checkChange(c, info)
		}
		if err == nil && c.Fields&ns.SetSize != 0 {
			err = n.with(os.O_WRONLY, func(f *os.File) error { return f.Truncate(c.Size) })
		}
		if err == nil && c.Fields&(ns.SetAtime|ns.SetMtime) != 0 {
			err = n.setTimes(c)
		}
		if err == nil && c.Fields&ns.SetMode != 0 {
			err = n.setMode(c.Mode)
		}
		return err
	})
}

func (n *node) setMode(mode fs.FileMode) error {
	if n.remains != nil {
		return n.remains.Chmod(mode)
	}
	name, _, err := n.find()
	if err != nil {
		return err
	}
	return n.d.folder.Chmod(name, mode)
}

// setTimes sets a link's own times, which os.Root cannot.
func (n *node) setTimes(c ns.Change) error {
	info, err := n.info()
	if err != nil {
		return err
	}
	if c.Fields&ns.SetAtime == 0 {
		c.Atime, _ = otherTimes(info.Sys().(*syscall.Stat_t))
	}
	if c.Fields&ns.SetMtime == 0 {
		c.Mtime = info.ModTime()
	}
	var times [2]unix.Timespec
	for i, t := range [...]time.Time{c.Atime, c.Mtime} {
		if times[i], err = unix.TimeToTimespec(t); err != nil {
			return ns.ErrRange.With("the host cannot keep the time %v", t)
		}
	}
	if n.parent == nil { // the root, or a removed file
		return n.with(os.O_RDONLY, func(f *os.File) error {
			return unix.Futimes(int(f.Fd()), []unix.Timeval{unix.NsecToTimeval(times[0].Nano()), unix.NsecToTimeval(times[1].Nano())})
		})
	}
	return n.parent.with(os.O_RDONLY, func(dir *os.File) error {
		return unix.UtimesNanoAt(int(dir.Fd()), n.name, times[:], unix.AT_SYMLINK_NOFOLLOW)
	})
}
