package export

// A request that was set aside can be overtaken, and any may be set aside if the machine is slow.
// So that a client which sends several at once gets the same answers every time,
// one that gives a fid a new meaning keeps its place among the others that name the fid.

import (
	"context"

	"github.com/kyu-os/kyu/internal/ninep"
)

// alters reports whether m makes, opens, moves or ends a fid that other names.
func alters(m, other *ninep.Msg) bool {
	switch m.Type {
	case ninep.Twalk, ninep.Txattrwalk:
		return namesFid(other, m.Fid2)
	case ninep.Tattach, ninep.Topen, ninep.Tlopen, ninep.Tcreate, ninep.Tlcreate, ninep.Txattrcreate, ninep.Tclunk, ninep.Tremove:
		return namesFid(other, m.Fid)
	}
	return false
}

func namesFid(m *ninep.Msg, fid uint32) bool {
	switch m.Type {
	case ninep.Twalk, ninep.Txattrwalk, ninep.Trename, ninep.Trenameat:
		return m.Fid == fid || m.Fid2 == fid
	}
	return m.Fid == fid
}

// follows reports whether m must wait for a request that arrived before it. A sync covers the writes before it, too.
func follows(m, earlier *ninep.Msg) bool {
	syncs := m.Type == ninep.Tfsync || m.Type == ninep.Twstat
	return alters(m, earlier) || alters(earlier, m) || syncs && earlier.Type == ninep.Twrite && earlier.Fid == m.Fid
}

func endsFid(m *ninep.Msg) bool { return m.Type == ninep.Tclunk || m.Type == ninep.Tremove }

// queue notes which of the requests that were set aside r must wait for. The caller holds r.mu.
// To clunk a stream ends the reads that wait on it, since some clients have no other way to flush.
func (r *request) queue(f *fid) {
	hangsUp := endsFid(&r.tx) && f != nil && f.open != nil && !f.stored
	for _, other := range r.aside {
		if follows(&r.tx, &other.tx) {
			r.ahead = append(r.ahead, other.over)
			r.behindStream = r.behindStream || other.behindStream || other.streams()
			if hangsUp && other.tx.Type == ninep.Tread {
				other.cancel(errClunked)
			}
		}
	}
}

// streams reports whether r reads or writes a file that is not stored. The caller holds r.mu.
func (r *request) streams() bool {
	f := r.fids[r.tx.Fid]
	return (r.tx.Type == ninep.Tread || r.tx.Type == ninep.Twrite) && (f == nil || !f.stored)
}

// awaitTurn waits for those requests, and returns what r's fid then stands for.
func (r *request) awaitTurn() (*fid, error) {
	ahead := r.ahead
	r.ahead = nil
	for _, over := range ahead {
		select {
		case <-over:
		case <-r.Done():
			// A clunk that is refused for want of room must still end its fid.
			if cause := context.Cause(r.context()); cause != errCrowded || !endsFid(&r.tx) {
				return nil, cause
			}
		}
	}
	f, _ := r.fid(r.tx.Fid)
	return f, nil
}
