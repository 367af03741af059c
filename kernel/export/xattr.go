package export

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/kyu-os/kyu/internal/meta"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

const (
	// Only attributes with xattrPrefix are kept. The others would promise protection that nothing enforces.
	xattrPrefix = "user."
	// labelXattr is the file's label. It is not listed, so that cp -a and rsync -X do not try to set it on a copy.
	labelXattr = "user.kyu.label"
	// errorXattr is why a synthetic file refused a write, since a reply has room for the kind of failure alone.
	errorXattr = "user.kyu.error"
	maxCause   = 1024 // characters of it
)

// A refusedWrite is the last write of a connection that a synthetic file refused.
type refusedWrite struct {
	path  uint64 // of the file's Qid
	cause string
}

// noteOutcome keeps the cause of a failed write, until another fails or that file accepts one.
func (c *conn) noteOutcome(path uint64, failure error) {
	if failure != nil {
		c.refused.Store(&refusedWrite{path, fmt.Sprintf("%.*s", maxCause, failure)})
	} else if last := c.refused.Load(); last != nil && last.path == path {
		c.refused.CompareAndSwap(last, nil)
	}
}

// An xattr is the value that a fid is being used to read, or to write. One that is written is stored at the clunk.
type xattr struct {
	writing bool
	name    string
	flags   uint32

	mu      sync.Mutex
	value   []byte
	written int
}

func (r *request) xattrwalk(f *fid) error {
	old, err := r.displaced(f)
	if err != nil {
		return err
	}
	value, err := r.xattrValue(f.at, r.tx.Name)
	if err != nil {
		return err
	}
	reader, err := f.clone()
	if err != nil {
		return err
	}
	reader.xattr = &xattr{value: value}
	reader.cost += cap(value)
	r.rx.Size = uint64(len(value))
	return r.fids.move(r.tx.Fid2, old, reader)
}

// xattrValue returns an attribute, or for no name the list of them.
func (r *request) xattrValue(at *kernel.Fid, name string) (value []byte, err error) {
	switch {
	case name == labelXattr:
		return []byte(at.Label().String()), nil
	case name == ninep.NewLabelAttr:
		l, err := at.NewLabel(r.ctx, "")
		return []byte(l.String()), err
	case strings.HasPrefix(name, ninep.CopyLabelAttr):
		source, err := label.Parse(name[len(ninep.CopyLabelAttr):])
		if err != nil {
			return nil, ns.ErrInvalid
		}
		l, err := at.CopyLabel(r.ctx, "", source)
		return []byte(l.String()), err
	case name == ninep.BootAttr:
		return []byte(r.s.bootID()), nil
	case strings.HasPrefix(name, ninep.StatsAttr):
		return r.statEntries(at, name[len(ninep.StatsAttr):])
	case name == errorXattr:
		if last := r.refused.Load(); last != nil && last.path == at.Qid().Path {
			return []byte(last.cause), nil
		}
		return nil, ns.ErrNoAttr
	case strings.HasPrefix(name, xattrPrefix):
		return at.Attr(r.ctx, name)
	case name != "":
		return nil, ns.ErrNoAttr
	}
	names, err := at.Attrs(r.ctx)
	for _, name := range names {
		if name != labelXattr && name != errorXattr && strings.HasPrefix(name, xattrPrefix) {
			value = append(append(value, name...), 0)
		}
	}
	return value, err
}

func (r *request) xattrcreate(f *fid) error {
	switch name := r.tx.Name; {
	case f.busy():
		return errFidOpen
	case name == labelXattr:
		return ns.ErrNotPermitted.With("a file's label is fixed when it is made")
	case name == errorXattr:
		return ns.ErrNotPermitted
	case !strings.HasPrefix(name, xattrPrefix):
		return ns.ErrUnsupported
	case name == xattrPrefix || strings.IndexByte(name, 0) >= 0:
		return ns.ErrInvalid
	case len(name) > meta.MaxAttrName || r.tx.Size > meta.MaxAttrValue:
		return ns.ErrRange
	}
	writer := *f
	writer.xattr = &xattr{writing: true, name: r.tx.Name, flags: r.tx.Flags, value: make([]byte, r.tx.Size)}
	writer.cost += openCost + int(r.tx.Size)
	return r.fids.put(r.tx.Fid, f, &writer, 0)
}

func (r *request) readXattr(x *xattr) error {
	if x.writing {
		return ns.ErrBadFD
	}
	room := r.buf.room(r.count())
	r.rx.Data = room[:copy(room, x.value[min(r.tx.Offset, uint64(len(x.value))):])]
	return nil
}

func (r *request) writeXattr(x *xattr) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case !x.writing:
		return ns.ErrBadFD
	case r.tx.Offset != uint64(x.written):
		return ns.ErrInvalid.With("an attribute must be written in order")
	case len(r.tx.Data) > len(x.value)-x.written:
		return ns.ErrNoSpace.With("attribute is longer than was announced")
	}
	x.written += copy(x.value[x.written:], r.tx.Data)
	r.rx.Count = uint32(len(r.tx.Data))
	return nil
}

// storeXattr sets or removes the attribute that f, which has been clunked, was writing.
func (r *request) storeXattr(f *fid) error {
	x := f.xattr
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := r.mayChange(); err != nil {
		return err
	}
	switch {
	case x.written < len(x.value):
		return ns.ErrInvalid.With("attribute is shorter than was announced")
	case len(x.value) == 0 && x.flags == ninep.XattrReplace: // how Linux says removexattr
		return f.at.RemoveAttr(r.ctx, x.name)
	case x.flags&(ninep.XattrCreate|ninep.XattrReplace) != 0:
		_, err := f.at.Attr(r.ctx, x.name)
		if err == nil && x.flags&ninep.XattrCreate != 0 {
			return ns.ErrExist
		}
		if err != nil && (x.flags&ninep.XattrReplace != 0 || !errors.Is(err, ns.ErrNoAttr)) {
			return err
		}
	}
	return f.at.SetAttr(r.ctx, x.name, x.value)
}
