package mnt

// What a file has besides its contents.

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"math/bits"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// clampedProduct returns a*b, or the most that an int64 holds.
func clampedProduct(a, b uint64) int64 {
	if high, low := bits.Mul64(a, b); high == 0 && low <= math.MaxInt64 {
		return int64(low)
	}
	return math.MaxInt64
}

// modeOf returns mode with the kind that q gives it, whatever else the server said.
func modeOf(q ns.Qid, mode fs.FileMode) fs.FileMode {
	if q.Kind() != 0 {
		return mode&^fs.ModeType | q.Kind()
	}
	return mode &^ (fs.ModeDir | fs.ModeSymlink)
}

// numberOf returns the number of a user or group of 9P2000 whose name is one, and otherwise 0.
func numberOf(name string) uint32 {
	if n, err := strconv.ParseUint(name, 10, 32); err == nil {
		return uint32(n)
	}
	return 0
}

func (s *session) statRequest() ninep.Msg {
	if s.dialect == ninep.Plan9 {
		return ninep.Msg{Type: ninep.Tstat}
	}
	return ninep.Msg{Type: ninep.Tgetattr, Attr: ninep.Attr{Valid: ninep.GetBasic}}
}

func (n *node) Stat(ctx context.Context, _ ns.Caller) (ns.Stat, error) {
	reply, err := n.ask(ctx, n.s.statRequest())
	if err != nil {
		return ns.Stat{}, err
	}
	if n.s.dialect == ninep.Plan9 {
		d := &reply.Dir
		size, mtime := clampedProduct(d.Length, 1), time.Unix(int64(d.Mtime), 0)
		return ns.Stat{
			Mode: modeOf(n.qid, ninep.FromPlan9Mode(d.Mode)), Size: size, Used: size, UID: numberOf(d.UID), GID: numberOf(d.GID),
			Atime: time.Unix(int64(d.Atime), 0), Mtime: mtime, Ctime: mtime,
		}, nil
	}
	a := &reply.Attr
	major, minor := ninep.SplitRdev(a.Rdev)
	return ns.Stat{
		Mode: modeOf(n.qid, ninep.FromLinuxMode(a.Mode)), Size: clampedProduct(a.Size, 1), Used: clampedProduct(a.Blocks, 512), UID: a.UID, GID: a.GID,
		Atime: a.Atime.Time(), Mtime: a.Mtime.Time(), Ctime: a.Ctime.Time(), Removed: a.Valid&ninep.GetNlink != 0 && a.Nlink == 0,
		Links: int(min(a.Nlink, math.MaxInt32)), Major: major, Minor: minor,
	}, nil
}

func (n *node) Change(ctx context.Context, _ ns.Caller, c ns.Change) (err error) {
	req := ninep.Msg{Type: ninep.Tsetattr, Attr: linuxChange(c)}
	if n.s.dialect == ninep.Plan9 {
		req.Type = ninep.Twstat
		req.Dir, err = plan9Change(c, n.qid)
	}
	if err == nil {
		_, err = n.ask(ctx, req)
	}
	return err
}

func linuxChange(c ns.Change) ninep.Attr {
	a := ninep.Attr{
		Mode: ninep.LinuxMode(c.Mode) &^ ninep.SKind, UID: c.UID, GID: c.GID, Size: uint64(c.Size),
		Atime: ninep.TimeOf(c.Atime), Mtime: ninep.TimeOf(c.Mtime),
	}
	for field, valid := range map[ns.Fields]uint64{
		ns.SetMode: ninep.SetMode, ns.SetUID: ninep.SetUID, ns.SetGID: ninep.SetGID, ns.SetSize: ninep.SetSize,
		ns.SetAtime: ninep.SetAtime | ninep.AtimeGiven, ns.SetMtime: ninep.SetMtime | ninep.MtimeGiven,
	} {
		if c.Fields&field != 0 {
			a.Valid |= valid
		}
	}
	return a
}

// plan9Change leaves out the access time, which 9P2000 does not let a client set.
func plan9Change(c ns.Change, q ns.Qid) (ninep.Dir, error) {
	d := ninep.Unchanged()
	if c.Fields&(ns.SetUID|ns.SetGID) != 0 {
		return d, ns.ErrNotPermitted.With("9P2000 has no numbers for owners")
	}
	if c.Fields&ns.SetMode != 0 {
		d.Mode = ninep.Plan9Mode(modeOf(q, c.Mode))
	}
	if c.Fields&ns.SetSize != 0 {
		d.Length = uint64(c.Size)
	}
	if c.Fields&ns.SetMtime != 0 {
		seconds := ninep.TimeOf(c.Mtime).Sec
		if seconds >= math.MaxUint32 {
			return d, ns.ErrRange.With("9P2000 has times from 1970 to 2106 only")
		}
		d.Mtime = uint32(seconds)
	}
	return d, nil
}

func (n *node) Readlink(ctx context.Context, _ ns.Caller) (string, error) {
	if n.qid.Type&ns.QTSymlink == 0 {
		return "", ns.ErrInvalid.With("not a symbolic link")
	}
	reply, err := n.ask(ctx, ninep.Msg{Type: ninep.Treadlink})
	if err != nil {
		return "", err
	}
	if len(reply.Target) >= ns.MaxPath || strings.IndexByte(reply.Target, 0) >= 0 {
		return "", ns.ErrProtocol.With("the server sent a link that is too long or holds a NUL")
	}
	return reply.Target, nil
}

func (n *node) Sync(ctx context.Context, _ ns.Caller) error {
	req := ninep.Msg{Type: ninep.Tfsync}
	if n.s.dialect == ninep.Plan9 {
		req = ninep.Msg{Type: ninep.Twstat, Dir: ninep.Unchanged()}
	}
	f := n.openFid()
	if f == nil {
		// Opening can have effects, so it is left for the servers that insist.
		_, err := n.ask(ctx, req)
		if !errors.Is(err, ns.ErrBadFD) && !errors.Is(err, ns.ErrInvalid) {
			return err
		}
		if f, err = n.open(ctx, ns.ORead); err != nil {
			return err
		}
	}
	defer f.drop()
	_, err := f.ask(ctx, req)
	return err
}

func (n *node) Space(ctx context.Context, who ns.Caller) (ns.Space, error) {
	if n.s.dialect == ninep.Plan9 {
		return ns.Space{}, nil
	}
	if n.qid.Type&ns.QTSymlink != 0 { // which a Unix server would follow
		if dir, _, err := n.Locate(ctx, who); err == nil {
			defer ns.Release(dir)
			return dir.(*node).Space(ctx, who)
		}
	}
	reply, err := n.ask(ctx, ninep.Msg{Type: ninep.Tstatfs})
	if errors.Is(err, ns.ErrUnsupported) {
		return ns.Space{}, nil
	} else if err != nil {
		return ns.Space{}, err
	}
	s, block := &reply.StatFS, uint64(reply.StatFS.BlockSize)
	return ns.Space{
		Total: clampedProduct(s.Blocks, block), Free: clampedProduct(s.Free, block), Avail: clampedProduct(s.Avail, block),
		Files: clampedProduct(s.Files-min(s.Files, s.FilesFree), 1),
	}, nil
}
