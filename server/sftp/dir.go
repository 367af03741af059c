package sftp

// Listing directories.

import (
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	dirBatch = 200 // entries asked of a device at a time
	// listingSize ends a reply, so that with one entry more it is within the 34,000 bytes that every client takes.
	listingSize = 31 << 10
	// A listing gives the time of day of a change that is less old than this, as ls does, and otherwise its year.
	recent = 182 * 24 * time.Hour
)

// readdir sends the next entries, each with its attributes. It leaves out "." and "..", as the kernel does.
func (s *session) readdir(r *request) error {
	h, dates := r.handle, &dateWriter{now: s.t.Now()}
	s.out.begin(typeName, r.id)
	countAt, count := s.out.reserve(), 0
	for count == 0 {
		batch, err := h.file.ReadDirStats(s.ctx, h.cookie, dirBatch)
		if err != nil {
			return err
		}
		if len(batch) == 0 {
			return io.EOF
		}
		for _, e := range batch {
			if len(s.out.pending)-countAt > listingSize {
				break
			}
			st, err := s.describeEntry(h, e)
			if errors.Is(err, ns.ErrLocked) && s.hasOpen(e.Qid) {
				return err // or sshfs would end its reading of that file at the length in this listing
			}
			h.cookie = e.Cookie
			if !errors.Is(err, ns.ErrNotExist) {
				s.out.entry(e.Name, &st, dates)
				count++
			}
		}
	}
	s.out.set(countAt, count)
	s.out.end()
	return s.ctx.Err()
}

// describeEntry describes an entry of dir. One that is secret, locked or damaged still has its kind, beside any error.
func (s *session) describeEntry(dir *handle, e ns.Dirent) (st ns.Stat, err error) {
	if e.Stat != nil {
		return *e.Stat, nil
	}
	f, err := dir.at.Walk(s.ctx, e.Name)
	if err == nil {
		defer f.Close()
		st, err = f.Stat(s.ctx)
	}
	if err != nil {
		return ns.Stat{Mode: e.Qid.Kind(), Hidden: true}, err
	}
	return st, nil
}

func (s *session) hasOpen(file ns.Qid) bool {
	for _, h := range s.handles {
		if h.at.Qid().Path == file.Path && !file.IsDir() {
			return true
		}
	}
	return false
}

// entry adds a name to a listing.
func (out *output) entry(name string, st *ns.Stat, dates *dateWriter) {
	out.string(name)
	lengthAt := out.reserve()
	out.pending = appendLongName(out.pending, name, st, dates)
	out.setLength(lengthAt)
	out.attrs(st)
}

// appendLongName appends the line that ls -l would print, which some clients show and some take apart.
func appendLongName(line []byte, name string, st *ns.Stat, dates *dateWriter) []byte {
	line = text.AppendMode(line, st.Mode)
	line = appendColumn(line, max(int64(st.Links), 1), 4)
	line = appendColumn(line, int64(st.UID), 8)
	line = appendColumn(line, int64(st.GID), 8)
	line = appendColumn(line, st.Size, 8)
	return append(append(line, dates.text(seconds(st.Mtime))...), name...)
}

// A dateWriter remembers the last date that it wrote, since a file's neighbours often have the same.
type dateWriter struct {
	now    time.Time
	minute uint32
	last   []byte
}

func (d *dateWriter) text(seconds uint32) []byte {
	if d.last != nil && d.minute == seconds/60 {
		return d.last
	}
	changed, layout := time.Unix(int64(seconds), 0).UTC(), " Jan _2  2006 "
	if changed.After(d.now.Add(-recent)) && !changed.After(d.now.Add(time.Minute)) {
		layout = " Jan _2 15:04 "
	}
	d.minute, d.last = seconds/60, changed.AppendFormat(d.last[:0], layout)
	return d.last
}

// appendColumn appends a space, and then n at the right of a column of the given width.
func appendColumn(line []byte, n int64, width int) []byte {
	var room [20]byte
	digits := strconv.AppendInt(room[:0], n, 10)
	for range 1 + max(width-len(digits), 0) {
		line = append(line, ' ')
	}
	return append(line, digits...)
}
