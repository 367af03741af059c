package mnt

import (
	"cmp"
	"context"
	"slices"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// A handle is an open file.
type handle struct {
	*fid
	n         *node
	seeksLast bool // each write goes to the end, which the server must first be asked for
}

// A firstOpen is the fid that created a file, kept for its creator's Open:
// the mode of the new file may forbid opening it again.
type firstOpen struct {
	fid     *fid // nil if there is none
	creator ns.Pid
	flag    ns.OpenFlag
}

func (n *node) keepFirst(first firstOpen) {
	n.s.names.Lock()
	defer n.s.names.Unlock()
	n.first.fid.drop()
	n.first = first
}

// takeFirst returns the fid that created n, if this is its creator's first Open and it will do for flag, or else nil.
func (n *node) takeFirst(who ns.Caller, flag ns.OpenFlag) *fid {
	n.s.names.Lock()
	defer n.s.names.Unlock()
	first := n.first
	if first.creator != who.Actor {
		return nil
	}
	n.first = firstOpen{}
	if flag&ns.ORdwr&^first.flag != 0 || flag&ns.OAppend != first.flag&ns.OAppend {
		first.fid.drop()
		return nil
	}
	return first.fid
}

// openFlags returns flag as the server's dialect writes it.
func (s *session) openFlags(flag ns.OpenFlag) (wire uint32) {
	switch flag & ns.ORdwr {
	case ns.OWrite:
		wire = ninep.OWrite
	case ns.ORdwr:
		wire = ninep.ORdwr
	}
	linux := s.dialect == ninep.Linux
	if flag&ns.OTrunc != 0 && linux {
		wire |= ninep.LTrunc
	} else if flag&ns.OTrunc != 0 {
		wire |= ninep.OTrunc
	}
	if flag&ns.OAppend != 0 && linux {
		wire |= ninep.LAppend
	}
	return wire
}

func (n *node) open(ctx context.Context, flag ns.OpenFlag) (*fid, error) {
	req := ninep.Msg{Type: ninep.Topen, Flags: n.s.openFlags(flag)}
	if n.s.dialect == ninep.Linux {
		req.Type = ninep.Tlopen
	}
	return n.openWith(ctx, req)
}

func (n *node) Open(ctx context.Context, who ns.Caller, flag ns.OpenFlag) (_ ns.Handle, err error) {
	f := n.takeFirst(who, flag)
	if f == nil {
		if f, err = n.open(ctx, flag); err != nil {
			return nil, err
		}
	}
	h := &handle{fid: f, n: n, seeksLast: flag&ns.OAppend != 0 && n.s.dialect == ninep.Plan9}
	n.s.names.Lock()
	defer n.s.names.Unlock()
	n.handles = append(n.handles, h)
	return h, nil
}

// unit returns the most data in one request.
func (f *fid) unit() int {
	return int(min(uint32(f.s.msize-ninep.IOHeader), cmp.Or(f.iounit, maxMsize)))
}

// read makes one Tread or Treaddir.
func (f *fid) read(ctx context.Context, kind ninep.Type, p []byte, off uint64) (int, error) {
	p = p[:min(len(p), f.unit())]
	reply, err := f.s.rpc(ctx, ninep.Msg{Type: kind, Fid: f.number, Offset: off, Count: uint32(len(p))}, p)
	return len(reply.Data), err
}

func (f *fid) write(ctx context.Context, p []byte, off uint64) (written int, _ error) {
	for {
		part := p[written:min(len(p), written+f.unit())]
		reply, err := f.ask(ctx, ninep.Msg{Type: ninep.Twrite, Offset: off + uint64(written), Data: part})
		switch {
		case err != nil:
			return written, err
		case reply.Count > uint32(len(part)), reply.Count == 0 && len(part) > 0:
			return written, ns.ErrIO.With("the server says that it wrote %d of %d bytes", reply.Count, len(part))
		}
		written += int(reply.Count)
		if written == len(p) {
			return written, nil
		}
	}
}

func (h *handle) Read(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	return h.read(ctx, ninep.Tread, p, uint64(off))
}

func (h *handle) Write(ctx context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	if !h.seeksLast {
		return h.write(ctx, p, uint64(off))
	}
	if err := h.n.appending.Take(ctx); err != nil {
		return 0, err
	}
	defer h.n.appending.Give()
	reply, err := h.ask(ctx, ninep.Msg{Type: ninep.Tstat})
	if err != nil {
		return 0, err
	}
	return h.write(ctx, p, reply.Dir.Length)
}

func (h *handle) Close() error {
	h.s.names.Lock()
	h.n.handles = slices.DeleteFunc(h.n.handles, func(other *handle) bool { return other == h })
	h.s.names.Unlock()
	return h.close()
}
