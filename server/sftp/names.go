package sftp

// The requests that make, move and remove names.

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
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
	return s.atPlace(name, keepLink, func(p place) error {
		if p.file != nil {
			return ns.ErrExist
		}
		return call(p)
	})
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

func (s *session) hardlink(r *request, f *kernel.Fid) error {
	return s.atVacancy(r.newPath, func(p place) error { return f.Link(s.ctx, p.dir, p.name) })
}

func (s *session) readlink(r *request, f *kernel.Fid) error {
	target, err := f.Follow(s.ctx) // since sshfs follows links by itself
	if err == nil {
		s.replyName(r, target)
	}
	return err
}

// atEntry makes a call on a file that is to lose its name, which therefore cannot be "." or "..".
// It first waits for the fsyncs that came earlier: what replaces a file must be durable before it does.
func (s *session) atEntry(name string, call func(*kernel.Fid) error) error {
	s.syncing.Wait()
	return s.atPlace(name, keepLink, func(p place) error {
		if err := ns.CheckName(p.name); err != nil {
			return err
		}
		if p.file == nil {
			return ns.ErrNotExist
		}
		return call(p.file)
	})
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
func (s *session) rename(r *request) error      { return s.move(r, fileop.Refuse.Always) }
func (s *session) posixRename(r *request) error { return s.move(r, nil) }

func (s *session) move(r *request, taken func(string) fileop.Choice) error {
	return s.atEntry(r.path, func(f *kernel.Fid) error {
		to, err := s.locate(r.newPath, keepLink)
		if err != nil {
			return err
		}
		defer to.close()
		if err := ns.CheckName(to.name); err != nil {
			return err
		}
		return s.runJob(func(job *fileop.Job) error {
			job.Taken = taken
			return job.Move(f.Path(), fileop.Child(to.dir.Path(), to.name))
		})
	})
}

// runJob tells the user what came of a job. Most clients show no more of a status than its kind, so a refusal to publish is told too.
func (s *session) runJob(do func(*fileop.Job) error) error {
	job := taskfs.Job(s.ctx, s.t)
	var firstFailure error
	job.NoSync, job.Report = true, func(err error) { firstFailure = cmp.Or(firstFailure, err) }
	err := do(job)
	for _, notice := range job.Result().Notices() {
		s.advise(notice)
	}
	if refusal, ok := errors.AsType[*fileop.Exposure](err); ok {
		s.advise(refusal.Error())
	}
	return cmp.Or(firstFailure, err)
}
