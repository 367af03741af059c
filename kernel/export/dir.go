package export

// Listing directories, in both dialects.

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"sync"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

const (
	dirBatch  = 256  // the most entries asked of a device at a time
	usualSize = 40   // of an entry on the wire, to guess how many will fit
	maxMarks  = 4096 // places that one fid remembers in a 9P2000 listing
)

var errShortRead = ns.ErrInvalid.With("count is too small for a directory entry")

// entries yields the entries that come after a cookie, of which about room bytes will be wanted.
func (r *request) entries(o *openFile, after uint64, room int) iter.Seq2[ns.Dirent, error] {
	return func(yield func(ns.Dirent, error) bool) {
		read := (*kernel.File).ReadDir
		if r.dialect == ninep.Plan9 { // whose listings describe each entry
			read = (*kernel.File).ReadDirStats
		}
		for {
			batch, err := read(o.File, r.ctx, after, min(1+room/usualSize, dirBatch))
			if err = cmp.Or(err, r.ctx.Err()); err != nil {
				yield(ns.Dirent{}, err)
				return
			}
			if len(batch) == 0 {
				return
			}
			for _, e := range batch {
				after = e.Cookie
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

// readdir gives the kernel's cookies as offsets, so it needs no state.
func (r *request) readdir(f *fid) error {
	if f.open == nil {
		return errNotOpen
	}
	room := r.buf.room(r.count())
	data := room[:0]
	for e, err := range r.entries(f.open, r.tx.Offset, len(room)) {
		entry := ninep.Dirent{Qid: r.wireQid(e.Qid, 0), Offset: e.Cookie, Type: uint8(ninep.LinuxMode(e.Qid.Kind()) >> 12), Name: e.Name}
		if err == nil && len(data)+entry.Size() > len(room) {
			err = errShortRead
		}
		if err != nil {
			if len(data) == 0 {
				return err
			}
			break
		}
		data = ninep.AppendDirent(data, &entry)
	}
	r.rx.Data = data
	return nil
}

// readPlan9Dir is Tread on a directory in 9P2000, whose offsets count bytes.
func (r *request) readPlan9Dir(f *fid) error {
	room := r.buf.room(r.count())
	data := room[:0]
	here := f.open.marks.before(r.tx.Offset)
	var passed []mark
	for e, err := range r.entries(f.open, here.cookie, len(room)) {
		var d ninep.Dir
		if err == nil {
			d, err = r.dirFor(f, e)
		}
		if err == errGone {
			continue
		}
		if err != nil && len(data) == 0 {
			return err
		}
		if err != nil || here.offset >= r.tx.Offset && len(data)+d.Size() > len(room) {
			if len(data) == 0 && (r.tx.Offset == 0 || len(room) >= f.open.marks.widestRead()) {
				return errShortRead // with less it must be no error: Linux asks for whatever is left of its buffer
			}
			break
		}
		start := here.offset
		here = mark{start + uint64(d.Size()), e.Cookie}
		switch {
		case start >= r.tx.Offset:
			data = ninep.AppendDir(data, &d)
			passed = append(passed, here)
		case here.offset > r.tx.Offset:
			return ns.ErrInvalid.With("offset is not that of a directory entry")
		}
	}
	f.open.marks.record(r.memory, r.tx.Offset, len(room), passed)
	r.rx.Data = data
	return nil
}

var errGone = ns.ErrNotExist.With("entry has gone since it was listed")

// dirFor describes an entry of dir. One that is secret, locked or damaged still has its name and kind.
func (r *request) dirFor(dir *fid, e ns.Dirent) (ninep.Dir, error) {
	if e.Stat != nil {
		return r.dirOf(e.Name, *e.Stat), nil
	}
	var st ns.Stat
	at, err := dir.at.Walk(r.ctx, e.Name)
	if err == nil {
		defer at.Close()
		st, err = r.describe(at)
	}
	if err != nil {
		switch ns.ErrnoOf(err) {
		case ns.ErrNotExist:
			return ninep.Dir{}, errGone
		case ns.ErrInterrupted:
			return ninep.Dir{}, err
		}
		st = ns.Stat{Qid: e.Qid, Mode: e.Qid.Kind()}
	}
	return r.dirOf(e.Name, st), nil
}

// A mark is an offset that a 9P2000 client was given, and the cookie of the entry that ends there.
type mark struct{ offset, cookie uint64 }

// marks are the newest marks of one fid, in order. An older offset is found by counting from the start.
type marks struct {
	mu      sync.Mutex
	list    []mark
	widest  int  // the most room in a read that gave entries
	charged int  // to the connection
	dropped bool // the file has been closed
}

func (m *marks) widestRead() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.widest
}

// upTo returns how many marks are at or before offset.
func (m *marks) upTo(offset uint64) int {
	return sort.Search(len(m.list), func(i int) bool { return m.list[i].offset > offset })
}

// before returns the last mark that is not past offset.
func (m *marks) before(offset uint64) mark {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := m.upTo(offset); i > 0 {
		return m.list[i-1]
	}
	return mark{}
}

// record replaces the marks after offset. If memory is short it keeps the last alone, which opening paid for.
func (m *marks) record(memory *limits.Account, offset uint64, room int, passed []mark) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.dropped || len(passed) == 0 {
		return
	}
	m.list = append(m.list[:m.upTo(offset)], passed...)
	m.widest = max(m.widest, room)
	if len(m.list) > maxMarks {
		m.list = slices.Clone(m.list[len(m.list)-maxMarks/2:])
	}
	cost := max(m.charged, len(m.list)*limits.EntryCost)
	if !memory.Take(cost - m.charged) {
		m.list = []mark{m.list[len(m.list)-1]}
		return
	}
	m.charged = cost
}

// drop forgets all marks, and returns what they cost.
func (m *marks) drop() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.list, m.dropped = nil, true
	return m.charged
}
