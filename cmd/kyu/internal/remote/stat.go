package remote

// Describing files. In plain 9P that takes three round trips for each, and Kyu has ways to make do with fewer.

import (
	"bytes"
	"path"
	"strings"

	"github.com/hugelgupf/p9/linux"
	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// MaxStats is the most entries that StatEntries takes.
const MaxStats = ninep.MaxStats

// A Finding is what the machine said of one name.
type Finding struct {
	Info Info
	Err  error
}

// Stat describes a file. Kyu serves a request on a fid only after the walk that makes it, which 9P does not promise,
// so it can be sent all three requests at once.
func (c *Conn) Stat(name string) (Info, error) {
	from, elements := c.route(name)
	if from != c.root || !c.IsKyu() || len(elements) > ninep.MaxWalk || len(name) > ns.MaxPath {
		return withFile(c, "stat", name, stat)
	}
	fid := c.link.own.newFid()
	walk := ninep.Msg{Type: ninep.Twalk, Fid: c.rootFid, Fid2: fid, Names: elements}
	replies, err := c.link.exchange(walk,
		ninep.Msg{Type: ninep.Tgetattr, Fid: fid, Attr: ninep.Attr{Valid: ninep.GetBasic}},
		ninep.Msg{Type: ninep.Tclunk, Fid: fid})
	switch {
	case err != nil:
	case replies[0].Type == ninep.Rlerror:
		err = linux.Errno(replies[0].Errno)
	case len(replies[0].Qids) < len(elements):
		err = c.whyStopped(&walk, len(replies[0].Qids))
	default:
		return c.readStat(name, &replies[1])
	}
	return Info{}, c.fail("stat", name, err)
}

// StatEntries describes some entries of a directory.
func (c *Conn) StatEntries(dir string, entries []string) (found []Finding, _ error) {
	view, release, err := c.Hold(dir)
	if err != nil {
		return nil, err
	}
	defer release()
	for len(found) < len(entries) && c.IsKyu() && c.Err() == nil {
		some := view.statTogether(entries[len(found):])
		if len(some) == 0 {
			break
		}
		found = append(found, some...)
	}
	for _, entry := range entries[len(found):] {
		i, err := view.Stat(path.Join(dir, entry))
		found = append(found, Finding{i, err})
	}
	return found, c.Err()
}

// statTogether describes as many entries of the held directory as one request can name, or none if the server cannot.
func (c *Conn) statTogether(entries []string) (found []Finding) {
	count, size := 0, 0
	for ; count < len(entries) && size < int(c.unit); count++ {
		size += len(entries[count]) + len("/")
	}
	value, _ := c.Attr(c.heldName, ninep.StatsAttr+strings.Join(entries[:count], "/"))
	replies, buffer := bytes.NewReader(value), make([]byte, headerRoom)
	for _, entry := range entries[:count] {
		var m ninep.Msg
		reply, err := ninep.Read(replies, buffer)
		if err != nil || ninep.Decode(reply, ninep.Linux, &m) != nil {
			break
		}
		i, err := c.readStat(path.Join(c.heldName, entry), &m)
		found = append(found, Finding{i, err})
	}
	return found
}

// readStat makes sense of the reply to a getattr.
func (c *Conn) readStat(name string, reply *ninep.Msg) (Info, error) {
	if reply.Type == ninep.Rlerror {
		return Info{}, c.fail("stat", name, linux.Errno(reply.Errno))
	}
	return infoOf(&reply.Attr), nil
}

// whyStopped learns why a walk ended after so many elements. Only a walk that fails at its first says why.
func (c *Conn) whyStopped(walk *ninep.Msg, reached int) error {
	before, after := c.link.own.newFid(), c.link.own.newFid()
	replies, err := c.link.exchange(
		ninep.Msg{Type: ninep.Twalk, Fid: walk.Fid, Fid2: before, Names: walk.Names[:reached]},
		ninep.Msg{Type: ninep.Twalk, Fid: before, Fid2: after, Names: walk.Names[reached : reached+1]},
		ninep.Msg{Type: ninep.Tclunk, Fid: before},
		ninep.Msg{Type: ninep.Tclunk, Fid: after})
	switch {
	case err != nil:
		return err
	case len(replies[0].Qids) == reached && replies[1].Type == ninep.Rlerror:
		return linux.Errno(replies[1].Errno)
	}
	return linux.ENOENT // another client has changed the way meanwhile
}

func stat(f p9.File) (i Info, err error) {
	i.Qid, _, i.Attr, err = f.GetAttr(p9.AttrMaskAll)
	return i, err
}

func infoOf(a *ninep.Attr) Info {
	return Info{
		Qid: p9.QID{Type: p9.QIDType(a.Qid.Type), Version: a.Qid.Version, Path: a.Qid.Path},
		Attr: p9.Attr{
			Mode: p9.FileMode(a.Mode), UID: p9.UID(a.UID), GID: p9.GID(a.GID), NLink: p9.NLink(a.Nlink), RDev: p9.Dev(a.Rdev),
			Size: a.Size, BlockSize: a.BlockSize, Blocks: a.Blocks,
			ATimeSeconds: a.Atime.Sec, ATimeNanoSeconds: a.Atime.Nsec,
			MTimeSeconds: a.Mtime.Sec, MTimeNanoSeconds: a.Mtime.Nsec,
			CTimeSeconds: a.Ctime.Sec, CTimeNanoSeconds: a.Ctime.Nsec,
		},
	}
}
