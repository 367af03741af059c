package sftp

// Opening and closing files and directories.

import (
	"errors"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// handleSize is the length of a handle on the wire, where it is its number.
const handleSize = 4

// A handle is a file or directory that the client has open.
type handle struct {
	number uint32
	at     *kernel.Fid
	file   *kernel.File
	cost   int

	cookie uint64 // of the last entry that was listed

	// writeErr is the error of a write that stopped at failedAt, until one there succeeds.
	writeErr error
	failedAt int64
}

// openFlags gives the kernel's flag for each bit of an open request's, from the lowest up.
var openFlags = [...]ns.OpenFlag{ns.ORead, ns.OWrite, ns.OAppend, ns.OCreate, ns.OTrunc, ns.OExcl}

func openFlagOf(wire uint32) (flag ns.OpenFlag) {
	for bit, meaning := range openFlags {
		if wire&(1<<bit) != 0 {
			flag |= meaning
		}
	}
	if flag&ns.ORdwr == 0 {
		flag |= ns.ORead
	}
	return flag
}

func (s *session) open(r *request) error {
	flag := openFlagOf(r.flags)
	mustBeNew := flag&(ns.OCreate|ns.OExcl) == ns.OCreate|ns.OExcl
	last := followLink
	if mustBeNew {
		last = keepLink
	}
	return s.newHandle(r, last, func(p *place) (*kernel.File, error) {
		if flag&ns.OWrite != 0 {
			s.noteUpload(p)
		}
		switch {
		case p.file == nil && flag&ns.OCreate == 0:
			return nil, ns.ErrNotExist
		case p.file == nil && strings.HasSuffix(r.path, "/"):
			return nil, ns.ErrNotExist.With("directory does not exist")
		case p.file == nil:
			file, err := s.create(p, r.attrs, flag)
			if mustBeNew || !errors.Is(err, ns.ErrExist) {
				return file, err
			}
			// Another has made it since the walk.
			if p.file, err = p.dir.Walk(s.ctx, p.name); err != nil {
				return nil, err
			}
		case mustBeNew:
			return nil, ns.ErrExist
		}
		if p.file.Qid().IsDir() {
			return nil, ns.ErrIsDir
		}
		return p.file.Open(s.ctx, flag)
	})
}

// create makes p's file and opens it. If it cannot do both it does neither.
func (s *session) create(p *place, attrs ns.Change, flag ns.OpenFlag) (*kernel.File, error) {
	description := newFile(attrs, 0, 0o666)
	description.Flag = flag
	made, err := p.dir.Create(s.ctx, p.name, description)
	if err != nil {
		return nil, err
	}
	file, err := made.Open(s.ctx, flag&^ns.OTrunc)
	if err != nil {
		made.Remove(s.ctx)
		made.Close()
		return nil, err
	}
	p.file = made
	return file, nil
}

func (s *session) opendir(r *request) error {
	return s.newHandle(r, followLink, func(p *place) (*kernel.File, error) {
		switch {
		case p.file == nil:
			return nil, ns.ErrNotExist
		case !p.file.Qid().IsDir():
			return nil, ns.ErrNotDir
		}
		return p.file.Open(s.ctx, ns.ORead)
	})
}

// newHandle has open open the file that r names, and replies with a handle for it.
// The limits are checked first, since to fail later would be to truncate and then say no.
func (s *session) newHandle(r *request, last lastLink, open func(*place) (*kernel.File, error)) error {
	if len(s.handles) == maxHandles {
		return ns.ErrTooManyFiles.With("too many open files: an SFTP session may have %d", maxHandles)
	}
	p, err := s.locate(r.path, last)
	if err != nil {
		return err
	}
	defer p.close()
	cost := handleCost(p.dir)
	if !s.memory.Take(cost) {
		return errNoMemory
	}
	file, err := open(&p)
	if err != nil {
		s.memory.Give(cost)
		return err
	}
	// Numbers are not used again soon, so a request for a file that was closed cannot reach another.
	s.lastHandle++
	for s.handles[s.lastHandle] != nil {
		s.lastHandle++
	}
	s.handles[s.lastHandle] = &handle{number: s.lastHandle, at: p.file, file: file, cost: cost}
	p.file = nil

	s.out.begin(typeHandle, r.id)
	s.out.uint32(handleSize)
	s.out.uint32(s.lastHandle)
	s.out.end()
	return nil
}

// close does not wait for the disk. The store commits when it falls idle, and so many small files share one commit.
func (s *session) close(r *request) error { return s.closeHandle(r.handle) }

func (s *session) closeHandle(h *handle) error {
	delete(s.handles, h.number)
	s.memory.Give(h.cost)
	h.at.Close()
	return h.file.Close()
}

func (s *session) closeHandles() {
	for _, h := range s.handles {
		s.closeHandle(h)
	}
}
