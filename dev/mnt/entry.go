package mnt

// Making, removing and moving names.

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

func (n *node) Create(ctx context.Context, who ns.Caller, name string, file ns.NewFile) (_ ns.Node, err error) {
	if file.Label != n.s.label {
		return nil, ns.ErrUnsupported.With("a mounted server cannot keep label %s: all its files are %s", file.Label, n.s.label)
	}
	var first firstOpen
	mode := ninep.LinuxMode(file.Mode) &^ ninep.SKind
	switch linux := n.s.dialect == ninep.Linux; {
	case file.IsSpecial():
		err = ns.ErrSpecial
	case file.Mode.Type() == fs.ModeSymlink && linux:
		_, err = n.ask(ctx, ninep.Msg{Type: ninep.Tsymlink, Name: name, Target: file.Target, GID: file.GID})
	case file.Mode.Type() == fs.ModeSymlink:
		err = ns.ErrUnsupported.With("9P2000 has no symbolic links")
	case file.Mode.IsDir() && linux:
		_, err = n.ask(ctx, ninep.Msg{Type: ninep.Tmkdir, Name: name, Mode: mode, GID: file.GID})
	default:
		first, err = n.createOpen(ctx, who, name, file)
	}
	if err != nil {
		return nil, err
	}
	// The file exists now, so a call that is being cancelled gets a moment to say so.
	finish, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(patience, cancel) })()
	made, err := n.walk(finish, name)
	if err != nil {
		first.fid.drop()
		return nil, err
	}
	if file.Mode.IsDir() {
		first.fid.drop()
	} else {
		made.keepFirst(first)
	}
	return made, nil
}

// createOpen makes a file with the request that also opens it.
func (n *node) createOpen(ctx context.Context, who ns.Caller, name string, file ns.NewFile) (firstOpen, error) {
	flag := file.Flag &^ ns.OTrunc
	if file.Mode.IsDir() {
		flag = ns.ORead
	} else if flag&ns.ORdwr == 0 {
		flag |= ns.ORdwr
	}
	req := ninep.Msg{Type: ninep.Tcreate, Name: name, Flags: n.s.openFlags(flag), Mode: ninep.Plan9Mode(file.Mode)}
	if n.s.dialect == ninep.Linux {
		req.Type, req.Mode, req.GID = ninep.Tlcreate, ninep.LinuxMode(file.Mode), file.GID
		req.Flags |= ninep.LCreate | ninep.LExcl
	}
	f, err := n.openWith(ctx, req)
	return firstOpen{f, who.Actor, flag}, err
}

// expect returns a new fid for the entry called name, if that is still the file want.
func (n *node) expect(ctx context.Context, name string, want ns.Node) (*fid, error) {
	f, q, err := n.entry(ctx, name)
	if err == nil && n.s.qidOf(n.aname, q) != want.Qid() {
		f.drop()
		n.s.names.Lock()
		defer n.s.names.Unlock()
		if at := (place{n, name}); n.s.nodes[at] == want {
			n.s.vacate(at)
		}
		return nil, ns.ErrStale
	}
	return f, err
}

func (n *node) Remove(ctx context.Context, _ ns.Caller, name string, victim ns.Node) error {
	f, err := n.expect(ctx, name, victim)
	if err != nil {
		return err
	}
	if _, err = f.ask(ctx, ninep.Msg{Type: ninep.Tremove}); err == nil {
		n.s.names.Lock()
		defer n.s.names.Unlock()
		n.s.unlink(place{n, name})
	}
	return err
}

func (n *node) Rename(ctx context.Context, _ ns.Caller, m ns.Move) error {
	to, ok := m.NewDir.(*node)
	if !ok || to.s != n.s || to.aname != n.aname {
		return ns.ErrCrossDevice
	}
	f, err := n.expect(ctx, m.OldName, m.File)
	if err != nil {
		return err
	}
	defer f.drop()
	if err := n.mayMove(ctx, m, to); err != nil {
		return err
	}
	req := ninep.Msg{Type: ninep.Twstat, Dir: ninep.Unchanged()}
	req.Dir.Name = m.NewName
	if n.s.dialect == ninep.Linux {
		dir, err := to.use(ctx)
		if err != nil {
			return err
		}
		defer dir.drop()
		req = ninep.Msg{Type: ninep.Trename, Fid2: dir.number, Name: m.NewName}
	}
	if _, err = f.ask(ctx, req); err == nil {
		n.s.noteMoved(place{n, m.OldName}, place{to, m.NewName})
	}
	return err
}

// mayMove checks that the new name means what it did, and that the dialect can make the move.
// 9P has no way to check and move in one request.
func (n *node) mayMove(ctx context.Context, m ns.Move, to *node) error {
	f, q, err := to.entry(ctx, m.NewName)
	f.drop()
	switch taken := err == nil; {
	case !taken && !errors.Is(err, ns.ErrNotExist):
		return err
	case taken != (m.Victim != nil), taken && n.s.qidOf(n.aname, q) != m.Victim.Qid():
		return ns.ErrStale
	case n.s.dialect == ninep.Linux:
		return nil
	case to.qid != n.qid:
		return ns.ErrCrossDevice.With("9P2000 cannot move a file to another directory")
	case taken:
		return ns.ErrExist.With("file already exists, and 9P2000 cannot replace it")
	}
	return nil
}

// noteMoved follows a rename in the table of nodes, so that those who hold the file still reach it.
func (s *session) noteMoved(from, to place) {
	s.names.Lock()
	defer s.names.Unlock()
	n := s.nodes[from]
	s.unlink(to)
	s.vacate(from)
	if n == nil || to.dir.within(n) { // others' renames can have made that possible
		return
	}
	n.place, n.displaced = to, false
	n.moved = s.renames.Add(1)
	s.nodes[to] = n
	to.dir.holders++
	from.dir.release()
}
