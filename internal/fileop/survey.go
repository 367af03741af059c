package fileop

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A survey is what is known of a tree that is to be replaced by a copy under another name or label.
type survey struct {
	*Job
	top      Target
	old, new label.Label // of the top
	lock     sync.Mutex
	isDir    bool
	size     int64 // of all its files
	print    fingerprint
	changes  bool              // some label is to change
	foreign  map[string]string // by its whole name, the path below the top of what cannot be read, and so is carried over as it is
	unseen   map[Inode]int     // how many names each file has outside the tree, if it has several
	earlier  []Snapshot        // as they were, if seals
	seals    bool              // something public is to be secret
}

// A fingerprint sums up a tree, so that a change anywhere in it shows.
type fingerprint [sha256.Size]byte

func (f *fingerprint) add(path string, i Info) {
	if path == "." {
		i.Ctime = i.Mtime // since a rename changes it
	}
	sum := sha256.Sum256(fmt.Append(nil, path, "\x00", i.Inode, i.Version, i.Mode, i.Size, i.Owner, i.Mtime.UnixNano(), i.Ctime.UnixNano()))
	subtle.XORBytes(f[:], f[:], sum[:]) // listings need not keep their order
}

// survey looks through a tree whose top is to get the label l. It fails unless all of the tree can be taken away.
func (j *Job) survey(top Target, l label.Label) (*survey, error) {
	s := &survey{Job: j, top: top, new: l, unseen: map[Inode]int{}, foreign: map[string]string{}}
	err := j.Walk(top.Source(), s.visit)
	if s.seals {
		s.earlier = j.snapshots()
	}
	return s, err
}

func (s *survey) visit(at Source, path string, info Info) error {
	if err := at.Dir.(Machine).MayRemove(at.Name); errors.Is(err, ns.ErrBusy) || s.top.Name == "/" {
		return failure(at, ns.ErrBusy.With("is a root or a mount point, which stays as it is; name what is inside it"))
	} else if err != nil {
		return err
	}
	own, err := at.Dir.Label(at.Name)
	unreadable := info.Hidden
	if info.IsLink() && !unreadable {
		_, err := at.Dir.Readlink(at.Name)
		unreadable = errors.Is(err, ns.ErrPermission)
	}
	s.lock.Lock()
	defer s.lock.Unlock()
	if path == "." {
		s.old, s.isDir = own, info.Mode.IsDir()
	}
	s.print.add(path, info)
	s.size += info.Size
	if s.CheckOnly {
		s.note(func(r *Result) { r.Files, r.Bytes = r.Files+1, r.Bytes+info.Size })
	}
	switch {
	case err != nil:
		return err
	case unreadable && path == ".":
		return failure(at, ns.ErrPermission.With("permission denied: you cannot read it, and so cannot copy it"))
	case unreadable:
		s.foreign[at.String()] = path
		s.note(func(r *Result) { r.Kept = listed(r.Kept, at.String()) })
		return nil
	case own == s.new || keepsOwn(own, s.old, s.new):
		return nil
	}
	s.changes = true
	if info.Links > 1 && !info.Mode.IsDir() {
		if _, seen := s.unseen[info.Inode]; !seen {
			s.unseen[info.Inode] = info.Links
		}
		s.unseen[info.Inode]--
	}
	s.seals = s.seals || !own.Secret() && s.new.Secret()
	return nil
}

// asidePrefix starts the name that the original has while it is removed.
// One that holds another's files must not pass for a part, which is litter after a power cut.
func (s *survey) asidePrefix() string {
	if len(s.foreign) > 0 {
		return ".kyu-old-"
	}
	return ns.PartPrefix
}

// copyTo makes the copy, at a part that stands in for final, and checks that the original is still as it was.
func (s *survey) copyTo(part, final Target) error {
	dir, err := s.Root.Stat(parent(part.Name))
	if err != nil {
		return err
	}
	if s.isDir { // the copier checks only one file at a time
		if err := s.checkRoom(s.top.Source(), s.size, s.at(parent(part.Name)), 0); err != nil {
			return failure(s.top, fmt.Errorf("is left as it was: %w", err))
		}
	}
	c := s.newCopier(Options{Recursive: true, Preserve: true, Durable: s.Durable || dir.Far, Parallel: s.Parallel, LinkMemory: s.LinkMemory})
	c.given, c.leftOut, c.intoPart = &s.new, s.foreign, true
	c.blame = func(err error) error { return final.blame(err, part) }
	if err = c.run(s.top.Source(), part); err == nil {
		err = s.checkUnchanged(s.top, false)
	}
	if errors.Is(err, ErrIncomplete) || errors.Is(err, ErrChanged) {
		return failure(s.top, fmt.Errorf("is left as it was, since %w", errors.Unwrap(err)))
	}
	return err
}

// checkUnchanged compares the original, which is now at the given name, with what the survey found.
// With revoke it first takes each file from whoever has it open, so that no later write can go unnoticed.
func (s *survey) checkUnchanged(original Target, revoke bool) error {
	var now fingerprint
	err := s.Walk(original.Source(), func(at Source, path string, info Info) (err error) {
		if revoke && !info.Hidden {
			if err = at.Dir.(Machine).Revoke(at.Name); err == nil {
				info, err = at.Dir.Stat(at.Name)
			}
		}
		s.lock.Lock()
		defer s.lock.Unlock()
		now.add(path, info)
		return err
	})
	if err == nil && now != s.print {
		err = failure(s.top, ErrChanged)
	}
	return err
}

// retire removes holder, which is the original or has it inside, now that its copy is in place,
// and returns when that is durable. A stop no longer ends it.
func (s *survey) retire(holder, original, copy Target) error {
	job := s.Job
	s.Job = job.unstoppable()
	if err := s.checkUnchanged(original, true); errors.Is(err, ErrChanged) {
		return ErrChanged
	} else if err != nil {
		return err
	}
	for _, path := range s.foreign {
		if err := s.carry(Child(original.Name, path), Child(copy.Name, path)); err != nil {
			return err
		}
	}
	if err := cmp.Or(s.discard(holder), s.Root.Sync(parent(holder.Name))); err != nil {
		return err
	}
	clearIn := s.snapshotsWithClearText()
	job.note(func(r *Result) {
		for _, snapshot := range clearIn {
			r.ClearIn = listed(r.ClearIn, snapshot)
		}
		for _, names := range s.unseen {
			r.Linked += min(names, 1)
		}
	})
	return nil
}

// snapshotsWithClearText returns those that the store has just found to keep some, and those that have some
// together with a file of the top's name. The store knows nothing of an earlier file of that name, which is still public.
func (s *survey) snapshotsWithClearText() (names []string) {
	if !s.seals {
		return nil
	}
	for _, snapshot := range s.snapshots() {
		l, missing := s.Root.Label(Child(dumpDir, snapshot.Name) + s.Root.Abs(s.top.Name))
		hadClear := slices.ContainsFunc(s.earlier, func(was Snapshot) bool { return was.Name == snapshot.Name && was.HasClear })
		isNews := snapshot.HasClear && !hadClear
		if isNews || missing == nil && (snapshot.HasClear || !l.Secret()) {
			names = append(names, snapshot.Name)
		}
	}
	return names
}
