package export

import (
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/ns"
)

// A handler carries out one type of request.
type handler struct {
	// call is given the fid that the request names, which it ignores if noFid is set.
	call    func(*request, *fid) error
	only    ninep.Dialect // if it is not in both
	noFid   bool
	changes bool // refused on a read-only connection; handlers for which that depends ask mayChange themselves
}

var handlers [256]handler

// The table is filled in here because the handlers lead back to it.
func init() {
	const plan9, linux = ninep.Plan9, ninep.Linux
	handlers = [256]handler{
		ninep.Tauth:   {call: (*request).auth, noFid: true},
		ninep.Tattach: {call: (*request).attach, noFid: true},
		ninep.Twalk:   {call: (*request).walk},
		ninep.Tread:   {call: (*request).read},
		ninep.Twrite:  {call: (*request).write, changes: true},
		ninep.Tclunk:  {call: (*request).clunk},
		ninep.Tremove: {call: (*request).remove},

		ninep.Topen:   {call: (*request).open, only: plan9},
		ninep.Tcreate: {call: (*request).create, only: plan9, changes: true},
		ninep.Tstat:   {call: (*request).stat, only: plan9},
		ninep.Twstat:  {call: (*request).wstat, only: plan9},

		ninep.Tlopen:       {call: (*request).lopen, only: linux},
		ninep.Tlcreate:     {call: (*request).lcreate, only: linux, changes: true},
		ninep.Tmkdir:       {call: (*request).mkdir, only: linux, changes: true},
		ninep.Tsymlink:     {call: (*request).symlink, only: linux, changes: true},
		ninep.Tmknod:       {call: (*request).mknod, only: linux, changes: true},
		ninep.Tlink:        {call: (*request).link, only: linux, changes: true},
		ninep.Trename:      {call: (*request).rename, only: linux, changes: true},
		ninep.Trenameat:    {call: (*request).renameat, only: linux, changes: true},
		ninep.Tunlinkat:    {call: (*request).unlinkat, only: linux, changes: true},
		ninep.Tsetattr:     {call: (*request).setattr, only: linux, changes: true},
		ninep.Txattrcreate: {call: (*request).xattrcreate, only: linux, changes: true},
		ninep.Txattrwalk:   {call: (*request).xattrwalk, only: linux},
		ninep.Tgetattr:     {call: (*request).getattr, only: linux},
		ninep.Treaddir:     {call: (*request).readdir, only: linux},
		ninep.Treadlink:    {call: (*request).readlink, only: linux},
		ninep.Tstatfs:      {call: (*request).statfs, only: linux},
		ninep.Tfsync:       {call: (*request).fsync, only: linux},
		ninep.Tlock:        {call: (*request).lock, only: linux},
		ninep.Tgetlock:     {call: (*request).getlock, only: linux},
	}
}

func (r *request) dispatch(f *fid) error {
	h := &handlers[r.tx.Type]
	switch {
	case r.refusal != nil:
		return r.refusal
	case h.call == nil || h.only != ninep.Unknown && h.only != r.dialect:
		return ns.ErrUnsupported
	case f == nil && !h.noFid:
		return errNoFid
	case h.changes && r.mayChange() != nil:
		return r.mayChange()
	}
	return h.call(r, f)
}

func (r *request) mayChange() error {
	if r.access != ReadWrite {
		return ns.ErrReadOnly
	}
	return nil
}
