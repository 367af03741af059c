package mnt

// The files in use, and where each is.

import (
	"context"
	"hash/maphash"

	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A place is a name in a directory. A root has neither, and is not shared: each attach may be a new tree.
type place struct {
	dir  *node
	name string
}

// A node is a file of the server. There is one for each place in use, so that all see a rename.
type node struct {
	s     *session
	aname string
	qid   ns.Qid

	appending wait.Turn // for a server that cannot append by itself

	// The session's lock called names guards the rest.
	place     // holds its directory
	holders   int
	fid       *fid
	moved     uint64 // the session's count of renames just after its own last one
	walked    uint64 // that count just before fid was walked
	displaced bool   // its place is empty, or another file's
	removed   bool   // from here, so that it is known to be gone
	handles   []*handle
	first     firstOpen
}

// qidOf returns the kernel's identity for a file. The server's has 64 bits, and is unique only within one
// tree. A keyed hash fits it into 56 with no table, and a server cannot aim for the result.
// The version is 0 since the file can change unseen.
func (s *session) qidOf(aname string, q ninep.Qid) ns.Qid {
	type file struct {
		aname string
		path  uint64
	}
	qid := ns.Qid{Path: maphash.Comparable(s.seed, file{aname, q.Path}) & ns.MaxQidPath, Type: ns.QTObserved}
	if q.Type&ninep.QTDir != 0 {
		qid.Type |= ns.QTDir
	} else if q.Type&ninep.QTSymlink != 0 && s.dialect == ninep.Linux {
		qid.Type |= ns.QTSymlink
	}
	return qid
}

// intern returns the node, held, for a file that f was just walked to. It takes f over.
func (s *session) intern(at place, aname string, f *fid, q ninep.Qid, walked uint64) *node {
	qid := s.qidOf(aname, q)
	s.names.Lock()
	defer s.names.Unlock()
	n := s.nodes[at]
	if n == nil || n.qid != qid {
		s.vacate(at)
		n = &node{s: s, aname: aname, qid: qid, place: at, appending: wait.NewTurn()}
		s.hold()
		if at.dir != nil {
			s.nodes[at] = n
			at.dir.holders++
		}
	}
	n.holders++
	n.fid.drop()
	n.fid, n.walked = f, walked
	return n
}

// vacate notes that the file at a place is there no more. It is called with names held, as are unlink, lastMove, within and release.
func (s *session) vacate(at place) {
	if n := s.nodes[at]; n != nil {
		n.displaced = true
		delete(s.nodes, at)
	}
}

// unlink is vacate for a file that was removed or replaced from here.
func (s *session) unlink(at place) {
	if n := s.nodes[at]; n != nil {
		n.removed = true
	}
	s.vacate(at)
}

// lastMove returns when the path to n last changed.
func (n *node) lastMove() (last uint64) {
	for ; n != nil; n = n.dir {
		last = max(last, n.moved)
	}
	return last
}

// within reports whether n is dir or lies below it.
func (n *node) within(dir *node) bool {
	for n != nil && n != dir {
		n = n.dir
	}
	return n != nil
}

// release takes a holder from n, and from each directory above it that n was the last to hold.
func (n *node) release() {
	for ; n != nil; n = n.dir {
		n.holders--
		if n.holders > 0 {
			return
		}
		if !n.displaced {
			n.s.vacate(n.place)
		}
		n.s.listings.forget(n)
		n.first.fid.drop()
		n.fid.drop()
		n.s.release()
	}
}

func (n *node) Release() {
	n.s.names.Lock()
	defer n.s.names.Unlock()
	n.release()
}

func (n *node) Qid() ns.Qid                 { return n.qid }
func (n *node) Label(ns.Caller) label.Label { return n.s.label }

func (n *node) Locate(context.Context, ns.Caller) (ns.Node, string, error) {
	n.s.names.Lock()
	defer n.s.names.Unlock()
	switch {
	case n.dir == nil:
		return nil, "", ns.ErrBusy
	case n.displaced:
		return nil, "", ns.ErrNotExist
	}
	n.dir.holders++
	return n.dir, n.name, nil
}

// use returns a fid for n that is not open, held. Servers such as diod keep a path in each fid,
// which a rename or a removal makes wrong.
func (n *node) use(ctx context.Context) (_ *fid, err error) {
	n.s.names.Lock()
	moved := n.lastMove() > n.walked && !n.displaced
	n.s.names.Unlock()
	if moved {
		if err := n.walkAgain(ctx); err != nil {
			return nil, err
		}
	}
	n.s.names.Lock()
	f, displaced, gone := n.fid.hold(), n.displaced, n.removed && len(n.handles) == 0
	n.s.names.Unlock()
	// A removed file's path may lead to its successor, and unless it is open, so may its qid.
	if gone {
		err = ns.ErrNotExist
	} else if displaced {
		err = n.checkIdentity(ctx, f)
	}
	if err != nil {
		f.drop()
		return nil, err
	}
	return f, nil
}

// walkAgain gives n a new fid, or finds that it is no longer in its place.
func (n *node) walkAgain(ctx context.Context) error {
	dir, name, err := n.Locate(ctx, ns.Caller{})
	if err != nil {
		return nil
	}
	defer ns.Release(dir)
	again, err := dir.(*node).walk(ctx, name)
	if err == nil {
		again.Release()
	} else if ns.ErrnoOf(err) == ns.ErrNotExist {
		return nil
	}
	return err
}

// checkIdentity fails unless the server still takes f to mean n.
func (n *node) checkIdentity(ctx context.Context, f *fid) error {
	reply, err := f.ask(ctx, n.s.statRequest())
	if err != nil {
		return err
	}
	q := reply.Attr.Qid
	if n.s.dialect == ninep.Plan9 {
		q = reply.Dir.Qid
	}
	if n.s.qidOf(n.aname, q) != n.qid {
		return ns.ErrNotExist
	}
	return nil
}

// openFid returns a fid of n that is open, held, or nil.
func (n *node) openFid() *fid {
	n.s.names.Lock()
	defer n.s.names.Unlock()
	if len(n.handles) == 0 {
		return nil
	}
	return n.handles[0].hold()
}

// ask makes a request about n.
func (n *node) ask(ctx context.Context, req ninep.Msg) (*ninep.Msg, error) {
	f, err := n.use(ctx)
	if err != nil {
		return nil, err
	}
	defer f.drop()
	return f.ask(ctx, req)
}

// makeFid makes a request about n that makes a fid.
func (n *node) makeFid(ctx context.Context, req ninep.Msg) (*fid, *ninep.Msg, error) {
	f, err := n.use(ctx)
	if err != nil {
		return nil, nil, err
	}
	defer f.drop()
	req.Fid = f.number
	return n.s.makeFid(ctx, req)
}

// openWith returns a new fid for n, after a request that opens it, or creates a file or an attribute with it.
func (n *node) openWith(ctx context.Context, req ninep.Msg) (*fid, error) {
	f, _, err := n.makeFid(ctx, ninep.Msg{Type: ninep.Twalk})
	if err != nil {
		return nil, err
	}
	reply, err := f.ask(ctx, req)
	if err != nil {
		f.drop()
		return nil, err
	}
	f.iounit = reply.IOUnit
	return f, nil
}

// entry returns a new fid for an entry of n.
func (n *node) entry(ctx context.Context, name string) (*fid, ninep.Qid, error) {
	f, reply, err := n.makeFid(ctx, ninep.Msg{Type: ninep.Twalk, Names: []string{name}})
	if err != nil {
		return nil, ninep.Qid{}, err
	}
	return f, reply.Qids[0], nil
}

func (n *node) walk(ctx context.Context, name string) (*node, error) {
	walked := n.s.renames.Load()
	f, q, err := n.entry(ctx, name)
	if err != nil {
		return nil, err
	}
	return n.s.intern(place{n, name}, n.aname, f, q, walked), nil
}

func (n *node) Walk(ctx context.Context, _ ns.Caller, name string) (ns.Node, error) {
	entry, err := n.walk(ctx, name)
	if err != nil {
		return nil, err
	}
	return entry, nil
}
