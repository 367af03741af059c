package export

// The table of fids, and the requests that fill and empty it.

import (
	"path"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A fid is what a client's number stands for. It never changes: a request that
// opens or moves one puts another in its place, so requests that race need no lock.
type fid struct {
	at     *kernel.Fid
	uid    uint32 // that the attach gave, for new files; it grants nothing
	trail  *trail
	cost   int  // apart from the trail's
	stored bool // as against synthetic, which is what a Qid without a version means

	open  *openFile // one of these two, or neither
	xattr *xattr
}

var (
	errNoFid    = ns.ErrBadFD.With("unknown fid")
	errFidInUse = ns.ErrBadFD.With("fid is in use")
	errFidOpen  = ns.ErrBadFD.With("fid is open")
	errNotOpen  = ns.ErrBadFD.With("fid is not open")
)

func (f *fid) busy() bool { return f.open != nil || f.xattr != nil }

func newFid(at *kernel.Fid, version, uid uint32, t *trail) *fid {
	return &fid{at: at, uid: uid, stored: version != 0, trail: t, cost: fidCost}
}

// clone returns a fid for the same file, which is not open.
func (f *fid) clone() (*fid, error) {
	at, err := f.at.Clone()
	if err != nil {
		return nil, err
	}
	return &fid{at: at, uid: f.uid, stored: f.stored, trail: f.trail, cost: fidCost}, nil
}

// hold and drop return what a fid, which may be nil, adds to the table's cost or takes from it.
func (f *fid) hold() int {
	if f == nil {
		return 0
	}
	return f.cost + f.trail.hold()
}

func (f *fid) drop() int {
	if f == nil {
		return 0
	}
	return f.cost + f.trail.drop()
}

func (c *conn) fid(n uint32) (*fid, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f := c.fids[n]; f != nil {
		return f, nil
	}
	return nil, errNoFid
}

// put makes n, which must stand for old or for nothing if that is nil, stand for f.
// The accounts follow, less what the caller has paid already.
func (c *conn) put(n uint32, old, f *fid, paid int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.fids[n] != old || n == ninep.NoFid:
		return errFidInUse
	case old == nil && len(c.fids) >= maxFids:
		return ns.ErrTooManyFiles.With("a connection has at most %d fids", maxFids)
	}
	if err := c.charge(f.hold() - old.drop() - paid); err != nil {
		old.hold()
		f.drop()
		return err
	}
	c.fids[n] = f
	return nil
}

// take removes the request's fid from the table.
func (r *request) take() (*fid, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.fids[r.tx.Fid]
	if f == nil {
		return nil, errNoFid
	}
	delete(r.fids, r.tx.Fid)
	r.refund(f.drop())
	r.acted = true
	return f, nil
}

// move is put for a fid with a place of its own. Whichever of the two places is not in the table afterwards is closed.
func (c *conn) move(n uint32, old, f *fid) error {
	err := c.put(n, old, f, 0)
	if err != nil {
		f.at.Close()
	} else if old != nil {
		old.at.Close()
	}
	return err
}

// close lets go of all that f, which is out of the table, holds.
func (c *conn) close(f *fid) error {
	defer f.at.Close()
	if f.open != nil {
		return c.closeFile(f.open)
	}
	return nil
}

// clunkAll empties the table while no request is in progress. A device that panics does not stop it.
func (c *conn) clunkAll() {
	finished := false
	defer func() {
		if !finished {
			c.clunkAll()
		}
	}()
	for n, f := range c.fids {
		delete(c.fids, n)
		c.refund(f.drop())
		c.close(f)
	}
	c.fids, finished = map[uint32]*fid{}, true // a map does not shrink
}

// auth fails as diod's clients expect of a server that needs none.
func (r *request) auth(*fid) error { return ns.ErrNotExist.With("authentication not required") }

func (r *request) attach(*fid) error {
	if r.tx.Fid2 != ninep.NoFid {
		return errNoFid
	}
	name := path.Join("/", r.opts.root, path.Clean("/"+r.tx.Aname))
	found, err := r.t.Lookup(r, name)
	if err != nil {
		return err
	}
	defer found.Close()
	root, err := found.Confine()
	if err != nil {
		return err
	}
	r.rx.Qid = r.qidAt(root)
	return r.move(r.tx.Fid, nil, newFid(root, r.rx.Qid.Version, r.attachUID(), rootTrail(root.Depth(), name)))
}

func (r *request) attachUID() uint32 {
	if r.dialect == ninep.Linux && r.tx.UID != ninep.NoUID {
		return r.tx.UID
	}
	id, _ := parseID(r.tx.Uname)
	return id
}

// displaced returns what a walk from f must find in its newfid: f itself for a walk in place, or else nil.
func (r *request) displaced(f *fid) (*fid, error) {
	switch {
	case r.tx.Fid2 != r.tx.Fid:
		return nil, nil
	case f.busy():
		return nil, errFidOpen
	}
	return f, nil
}

func (r *request) walk(f *fid) error {
	old, err := r.displaced(f)
	if err != nil {
		return err
	}
	if len(r.tx.Names) == 0 {
		if f, err = f.clone(); err != nil {
			return err
		}
		return r.move(r.tx.Fid2, old, f)
	}
	if taken, _ := r.fid(r.tx.Fid2); taken != old || r.tx.Fid2 == ninep.NoFid {
		return errFidInUse // also if the walk would not get to its end
	}
	at, trail := f.at, f.trail
	var q ninep.Qid
	for i, name := range r.tx.Names {
		from := at
		if at, err = from.Walk(r, name); i > 0 {
			from.Close()
		}
		if err != nil {
			if i > 0 && ns.ErrnoOf(err) != ns.ErrInterrupted {
				return nil // the qids say how far it got, and newfid is untouched
			}
			return err
		}
		q = r.qidAt(at)
		r.rx.Qids, trail = append(r.rx.Qids, q), trail.after(name, at.Depth())
	}
	return r.move(r.tx.Fid2, old, newFid(at, q.Version, f.uid, trail))
}

func (r *request) clunk(*fid) error {
	f, err := r.take()
	if err != nil {
		return err
	}
	if f.xattr != nil && f.xattr.writing {
		defer r.close(f)
		return r.storeXattr(f)
	}
	return r.close(f)
}

// remove clunks the fid even if the file stays.
func (r *request) remove(*fid) error {
	f, err := r.take()
	if err != nil {
		return err
	}
	defer r.close(f)
	if err := r.mayChange(); err != nil {
		return err
	}
	return f.at.Remove(r)
}
