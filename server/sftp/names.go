package sftp

// The requests that make, move and remove names.

import (
	"io/fs"
	"path"

	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
)

// umask is taken from the mode of each new file. Clients count on one: sftp asks for directories that all may write.
const umask fs.FileMode = 0o022

// newFile describes a file with the mode and owners that a request asks for, and otherwise with the permissions perm.
func newFile(asked ns.Change, kind, perm fs.FileMode) ns.NewFile {
	if asked.Fields&ns.SetMode != 0 {
		perm = asked.Mode
	}
	return ns.NewFile{Mode: kind | perm&^umask, UID: asked.UID, GID: asked.GID}
}

// atVacancy makes a call on the place called name, which must have no file.
func (s *session) atVacancy(name string, call func(place) error) error {
	p, err := s.locate(name, keepLink)
	if err != nil {
		return err
	}
	defer p.close()
	if p.file != nil {
		return ns.ErrExist
	}
	return call(p)
}

func (s *session) make(name string, file ns.NewFile) error {
	return s.atVacancy(name, func(p place) error {
		made, err := p.dir.Create(s.ctx, p.name, file)
		if err == nil {
			made.Close()
		}
		return err
	})
}

func (s *session) mkdir(r *request) error {
	return s.make(r.path, newFile(r.attrs, fs.ModeDir, fs.ModePerm))
}

func (s *session) symlink(r *request) error {
	return s.make(r.newPath, ns.NewFile{Mode: fs.ModeSymlink | fs.ModePerm, Target: r.path})
}

func (s *session) hardlink(r *request) error {
	return s.at(r.path, keepLink, func(f *kernel.Fid) error {
		return s.atVacancy(r.newPath, func(p place) error { return f.Link(s.ctx, p.dir, p.name) })
	})
}

func (s *session) readlink(r *request) error {
	return s.at(r.path, keepLink, func(f *kernel.Fid) error {
		target, err := f.Follow(s.ctx) // since sshfs follows links by itself
		if err == nil {
			s.replyName(r, target)
		}
		return err
	})
}

// atEntry makes a call on a file that is to lose its name, which therefore cannot be "." or "..".
// It first waits for the fsyncs that came earlier: what replaces a file must be durable before it does.
func (s *session) atEntry(name string, call func(*kernel.Fid) error) error {
	s.syncing.Wait()
	p, err := s.locate(name, keepLink)
	if err != nil {
		return err
	}
	defer p.close()
	if err := ns.CheckName(p.name); err != nil {
		return err
	}
	if p.file == nil {
		return ns.ErrNotExist
	}
	return call(p.file)
}

func (s *session) remove(r *request) error {
	return s.atEntry(r.path, func(f *kernel.Fid) error {
		if f.Qid().IsDir() {
			return ns.ErrIsDir
		}
		return f.Remove(s.ctx)
	})
}

func (s *session) rmdir(r *request) error {
	return s.atEntry(r.path, func(f *kernel.Fid) error {
		if !f.Qid().IsDir() {
			return ns.ErrNotDir
		}
		return f.Remove(s.ctx)
	})
}

// rename never replaces a file, and posixRename does so atomically.
func (s *session) rename(r *request) error      { return s.move(r, 0) }
func (s *session) posixRename(r *request) error { return s.move(r, kernel.Replace) }

func (s *session) move(r *request, how kernel.RenameFlag) error {
	return s.atEntry(r.path, func(f *kernel.Fid) error {
		to, err := s.locate(r.newPath, keepLink)
		if err != nil {
			return err
		}
		defer to.close()
		move := advice.Move{Name: r.newPath, File: f.Label(), Dir: to.dir.Label(), SameDir: path.Dir(r.path) == path.Dir(r.newPath)}
		if to.file != nil {
			move.Replaced = to.file.Label()
		}
		if err := f.Rename(s.ctx, to.dir, to.name, how); err != nil {
			return err
		}
		s.advise(move.Warning())
		return nil
	})
}
