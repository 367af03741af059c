package export

// The table of fids, and the requests that fill and empty it.

import (
	"cmp"
	"path"
	"strconv"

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

func newFid(at *kernel.Fid, uid uint32, t *trail) *fid {
	return &fid{at: at, uid: uid, stored: at.Qid().Version != 0, trail: t, cost: fidCost}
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

// put makes n, which must stand for old, stand for f. Either may be nil.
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
	err := c.charge(f.hold() - old.drop() - paid)
	switch {
	case err != nil:
		old.hold()
		f.drop()
	case f == nil:
		delete(c.fids, n)
	default:
		c.fids[n] = f
	}
	return err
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
	r.rx.Qid = wireQid(root.Qid())
	return r.move(r.tx.Fid, nil, newFid(root, r.attachUID(), rootTrail(root.Depth(), name)))
}

func (r *request) attachUID() uint32 {
	if r.dialect == ninep.Linux && r.tx.UID != ninep.NoUID {
		return r.tx.UID
	}
	if id, err := strconv.ParseUint(r.tx.Uname, 10, 32); err == nil {
		return uint32(id)
	}
	return 0
}

func (r *request) walk(f *fid) (err error) {
	var old *fid
	if r.tx.Fid2 == r.tx.Fid {
		if old = f; f.busy() {
			return errFidOpen
		}
	} else if _, err := r.fid(r.tx.Fid2); err == nil {
		return errFidInUse
	}
	at, trail := f.at, f.trail
	if len(r.tx.Names) == 0 {
		if at, err = at.Clone(); err != nil {
			return err
		}
	}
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
		r.rx.Qids, trail = append(r.rx.Qids, wireQid(at.Qid())), trail.after(name, at.Depth())
	}
	return r.move(r.tx.Fid2, old, newFid(at, f.uid, trail))
}

func (r *request) clunk(f *fid) (err error) {
	if err := r.put(r.tx.Fid, f, nil, 0); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, r.close(f)) }()
	if f.open != nil && !f.stored {
		r.cancelReads(r.tx.Fid)
	}
	if f.xattr != nil && f.xattr.writing {
		return r.storeXattr(f)
	}
	return nil
}

// remove clunks the fid even if the file stays.
func (r *request) remove(f *fid) error {
	if err := r.put(r.tx.Fid, f, nil, 0); err != nil {
		return err
	}
	defer r.close(f)
	if err := r.mayChange(); err != nil {
		return err
	}
	return f.at.Remove(r)
}
