package sftp

// Finding files as Unix does, by following symbolic links. Each step is a walk in the session's own namespace,
// so a link leads nowhere that the client could not have named.

import (
	"path"
	"strings"

	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// A lastLink says what to do if the last element of a name is a symbolic link.
type lastLink bool

const (
	followLink lastLink = true
	keepLink   lastLink = false
)

// A place is what a name leads to: an entry of a directory, which need not exist.
type place struct {
	dir  *kernel.Fid
	name string      // "." or ".." if the name did not end in an entry
	file *kernel.Fid // nil if there is none
}

func (p *place) close() {
	p.dir.Close()
	p.closeFile()
}

func (p *place) closeFile() {
	if p.file != nil {
		p.file.Close()
		p.file = nil
	}
}

// enter makes dir the place's directory, and takes it over.
func (p *place) enter(dir *kernel.Fid) {
	p.dir.Close()
	p.dir = dir
}

func isLink(f *kernel.Fid) bool { return f.Qid().Type&ns.QTSymlink != 0 }

// locate evaluates name. Only its last element may be missing. The result must be closed.
func (s *session) locate(name string, last lastLink) (place, error) {
	if !path.IsAbs(name) {
		name = s.home + "/" + name
		if name == s.home+"/" {
			name += "."
		}
	}
	root, err := s.t.Lookup(s.ctx, "/")
	if err != nil {
		return place{}, err
	}
	p := place{dir: root}
	err = s.walk(&p, name, last)
	if err == nil && strings.HasSuffix(name, "/") && p.file != nil && !p.file.Qid().IsDir() {
		err = ns.ErrNotDir
	}
	if err != nil {
		p.close()
		return place{}, err
	}
	return p, nil
}

// walk moves p from its directory along the path rest.
func (s *session) walk(p *place, rest string, last lastLink) (err error) {
	for links := 0; ; {
		p.name, rest, _ = strings.Cut(strings.TrimLeft(rest, "/"), "/")
		if p.name == "" {
			p.name = "."
		}
		isLast := strings.TrimLeft(rest, "/") == ""
		p.file, err = p.dir.Walk(s.ctx, p.name)
		switch {
		case err != nil && isLast && ns.ErrnoOf(err) == ns.ErrNotExist:
			return nil
		case err != nil:
			return err
		case isLink(p.file) && (!isLast || last == followLink):
			links++
			if links > maxLinks {
				return ns.ErrLoop.With("name leads through more than %d symbolic links", maxLinks)
			}
			target, err := s.leaveLink(p)
			if err != nil {
				return err
			}
			rest = target + "/" + rest
		case isLast:
			return nil
		default:
			p.enter(p.file)
			p.file = nil
		}
	}
}

// leaveLink returns the target of the link at p, and leaves p in the directory from which that starts.
func (s *session) leaveLink(p *place) (string, error) {
	target, err := p.file.Follow(s.ctx)
	p.closeFile()
	switch {
	case err != nil:
		return "", err
	case target == "" || len(target) > ns.MaxPath: // as only a mounted server could say
		return "", ns.ErrInvalid.With("a link's target is empty or too long")
	case !path.IsAbs(target):
		return target, nil
	}
	root, err := s.t.Lookup(s.ctx, "/")
	if err == nil {
		p.enter(root)
	}
	return target, err
}

// atPlace makes a call on the place called name.
func (s *session) atPlace(name string, last lastLink, call func(place) error) error {
	p, err := s.locate(name, last)
	if err != nil {
		return err
	}
	defer p.close()
	return call(p)
}

// at makes a call on the file called name.
func (s *session) at(name string, last lastLink, call func(*kernel.Fid) error) error {
	return s.atPlace(name, last, func(p place) error {
		if p.file == nil {
			return ns.ErrNotExist
		}
		return call(p.file)
	})
}

// realpath gives the name without links. The last element may be missing: clients ask about what they are about to make.
func (s *session) realpath(r *request) error {
	return s.atPlace(r.path, followLink, func(p place) error {
		s.replyName(r, path.Join(p.dir.Path(), p.name))
		return nil
	})
}

// expandPath is realpath for a name that may start with "~" or "~USER".
func (s *session) expandPath(r *request) error {
	if afterTilde, ok := strings.CutPrefix(r.path, "~"); ok {
		user, rest, _ := strings.Cut(afterTilde, "/")
		if user != "" && user != s.t.User() {
			return ns.ErrNotExist.With("a login has no user's home but its own")
		}
		r.path = s.home + "/" + rest
	}
	return s.realpath(r)
}

// replyName sends a list of one name, with no attributes.
func (s *session) replyName(r *request, name string) {
	s.out.begin(typeName, r.id)
	s.out.uint32(1)
	s.out.string(name)
	s.out.string(name)
	s.out.uint32(0)
	s.out.end()
}
