package sftp

// Describing files and their devices, and changing attributes.

import (
	"io/fs"
	"math"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/ninep"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// describe is Stat, but a directory in a locked store is Hidden, as a secret one is, so that a client can still start.
// A file there is not, since sshfs would take its length of 0 for the end.
func (s *session) describe(f *kernel.Fid) (ns.Stat, error) {
	st, err := f.Stat(s.ctx)
	if err != nil && ns.ErrnoOf(err) == ns.ErrLocked && f.Qid().IsDir() {
		return ns.Stat{Mode: f.Qid().Kind(), Hidden: true}, nil
	}
	return st, err
}

// attrs adds a file's attributes to the reply. Of one that is Hidden it gives only the kind.
func (out *output) attrs(st *ns.Stat) {
	if st.Hidden {
		out.uint32(hasMode)
		out.uint32(ninep.LinuxMode(st.Mode))
		return
	}
	out.uint32(hasSize | hasOwners | hasMode | hasTimes)
	out.uint64(uint64(st.Size))
	out.uint32(st.UID)
	out.uint32(st.GID)
	out.uint32(ninep.LinuxMode(st.Mode))
	out.uint32(seconds(st.Atime))
	out.uint32(seconds(st.Mtime))
}

func seconds(t time.Time) uint32 { return uint32(min(max(t.Unix(), 0), math.MaxUint32)) }

func (s *session) lstat(r *request) error {
	last := keepLink
	if strings.HasSuffix(r.path, "/") { // which asks for the directory that a link leads to
		last = followLink
	}
	return s.at(r.path, last, func(f *kernel.Fid) error { return s.stat(r, f) })
}

func (s *session) stat(r *request, f *kernel.Fid) error {
	st, err := s.describe(f)
	if err != nil {
		return err
	}
	s.out.begin(typeAttrs, r.id)
	s.out.attrs(&st)
	s.out.end()
	return nil
}

func (s *session) setstat(r *request, f *kernel.Fid) error {
	c := r.attrs
	if c.Fields == 0 {
		return nil
	}
	if c.Fields&ns.SetMode != 0 {
		st, err := f.Stat(s.ctx)
		if err != nil {
			return err
		}
		c.Mode |= st.Mode & (fs.ModeAppend | fs.ModeExclusive) // which the client cannot see, and so does not mean to clear
	}
	return f.Change(s.ctx, c)
}

// statvfs sends the fields of statvfs(3).
func (s *session) statvfs(r *request, f *kernel.Fid) error {
	const (
		blockSize = 4 << 10
		noSetuid  = 0x2
		// There is no table of files to fill up, so one more is promised for every so many free bytes.
		bytesPerFile = 512
	)
	space, err := f.Space(s.ctx)
	if err != nil {
		return err
	}
	moreFiles := space.Avail / bytesPerFile
	device := int64(f.Qid().Path / (ns.MaxQidPath + 1))
	s.out.begin(typeExtendedReply, r.id)
	for _, n := range [...]int64{
		blockSize, blockSize,
		space.Total / blockSize, space.Free / blockSize, space.Avail / blockSize,
		space.Files + moreFiles, moreFiles, moreFiles,
		device, noSetuid, ns.MaxName,
	} {
		s.out.uint64(uint64(n))
	}
	s.out.end()
	return nil
}
