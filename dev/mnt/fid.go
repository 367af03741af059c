package mnt

import (
	"context"
	"sync/atomic"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// maxFids is the most fids on one server, those that it has yet to clunk included.
const maxFids = 32768

// A fid is the server's hold on a file. It is clunked when its last user drops it.
type fid struct {
	s      *session
	number uint32
	users  atomic.Int32
	iounit uint32 // the server's limit on the data in one request once it is open, or 0 for none
}

// newFidOf returns the field of a request that names the fid which it makes, or nil if it makes none.
func newFidOf(req *ninep.Msg) *uint32 {
	switch req.Type {
	case ninep.Tattach:
		return &req.Fid
	case ninep.Twalk, ninep.Txattrwalk:
		return &req.Fid2
	}
	return nil
}

// makeFid makes a request that makes a fid.
func (s *session) makeFid(ctx context.Context, req ninep.Msg) (*fid, *ninep.Msg, error) {
	number, err := s.reserveFid()
	if err != nil {
		return nil, nil, err
	}
	*newFidOf(&req) = number
	reply, err := s.rpc(ctx, req, nil)
	if err != nil {
		return nil, nil, err
	}
	return (&fid{s: s, number: number}).hold(), reply, nil
}

func (s *session) reserveFid() (uint32, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := context.Cause(s.life); err != nil {
		return 0, err
	}
	if len(s.fids) >= maxFids {
		return 0, ns.ErrTooManyFiles.With("too many files are in use on the server: the limit is %d", maxFids)
	}
	for {
		s.lastFid++
		if _, taken := s.fids[s.lastFid]; !taken && s.lastFid != ninep.NoFid {
			s.fids[s.lastFid] = struct{}{}
			return s.lastFid, nil
		}
	}
}

// accountForFid notes what a settled call did to the server's fids, and clunks any that it left with no user.
// It is called with s.mu held, as are clunk and nextClunk.
func (s *session) accountForFid(c *call) {
	made := newFidOf(&c.req)
	ends := c.req.Type == ninep.Tclunk || c.req.Type == ninep.Tremove
	answered := c.reply.Type != 0
	switch {
	case made != nil && c.err != nil:
		delete(s.fids, *made)
	case made != nil && c.abandoned:
		s.clunk(*made)
	case ends && answered: // even with an error
		delete(s.fids, c.req.Fid)
	case ends:
		s.clunk(c.req.Fid)
	}
}

// clunk returns nil if the server is so far behind that only the number is kept, since a call takes a kilobyte.
func (s *session) clunk(number uint32) *call {
	if len(s.clunks.queue) >= maxRequests {
		s.unclunked = append(s.unclunked, number)
		return nil
	}
	return s.enqueue(&s.clunks, &call{req: ninep.Msg{Type: ninep.Tclunk, Fid: number}})
}

// nextClunk returns a clunk that may be sent now, or nil.
func (s *session) nextClunk() *call {
	if len(s.clunks.queue) == 0 && len(s.unclunked) > 0 {
		s.clunk(s.unclunked[0])
		s.unclunked = s.unclunked[1:]
	}
	return s.clunks.take(maxClunks)
}

func (f *fid) hold() *fid {
	f.users.Add(1)
	return f
}

// drop takes a user away without waiting. If that was the last, it returns what clunk does.
func (f *fid) drop() *call {
	if f == nil || f.users.Add(-1) > 0 {
		return nil
	}
	f.s.mu.Lock()
	defer f.s.mu.Unlock()
	return f.s.clunk(f.number)
}

// close is drop for an open fid, whose clunk others may notice, and which may report a failed write.
func (f *fid) close() error {
	c := f.drop()
	if c == nil {
		return nil
	}
	f.s.await(c)
	select {
	case <-c.done:
		return c.err
	default:
		return nil
	}
}

// ask makes a request about f. A Tclunk or Tremove takes the place of its only user's drop.
func (f *fid) ask(ctx context.Context, req ninep.Msg) (*ninep.Msg, error) {
	req.Fid = f.number
	return f.s.rpc(ctx, req, nil)
}
