package relabel

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"

	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

// A survey is what one look through a tree has found.
type survey struct {
	*job
	state       hash.Hash // of every name, and all that shows a change to its file
	changes     int       // names whose label is to change
	kept        int
	firstKept   string
	snapshots   map[string]bool
	unseenNames map[uint64]int // for each file that has several, by its qid
}

func (s *survey) fingerprint() string { return string(s.state.Sum(nil)) }

// survey looks through the tree called name. It fails unless all of it can be read and removed.
func (j *job) survey(name string) (*survey, error) {
	s := &survey{job: j, state: sha256.New(), snapshots: map[string]bool{}, unseenNames: map[uint64]int{}}
	return s, s.visit(name, "")
}

// visit looks at a file and all inside it. Entry is its name in its directory, or "" for the top, which may be moved.
func (s *survey) visit(name, entry string) error {
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	// To rename a file to itself does nothing, but is checked as any move is.
	if err := s.t.Rename(name, name); errors.Is(err, ns.ErrBusy) || name == "/" {
		return taskfs.PathError(name, ns.ErrBusy.With("is a root or a mount point, whose label cannot change; relabel what is inside it"))
	} else if err != nil {
		return err
	}
	st, err := s.t.Stat(name)
	if err != nil {
		return err
	}
	if st.Hidden {
		return taskfs.PathError(name, ns.ErrPermission.With("permission denied: you cannot read it, and so cannot copy it"))
	}
	fmt.Fprintf(s.state, "%q %v %v %d %d %d %d\n", entry, st.Qid, st.Mode, st.Size, st.UID, st.GID, st.Mtime.UnixNano())
	if entry != "" {
		fmt.Fprintln(s.state, st.Ctime.UnixNano())
	}
	if err := s.tally(name, st); err != nil || !st.Mode.IsDir() {
		return err
	}
	for entry, err := range taskfs.Entries(s.t, name) {
		if err == nil {
			err = s.visit(taskfs.Child(name, entry), entry)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// tally notes what the relabeling will mean for one name.
func (s *survey) tally(name string, st ns.Stat) error {
	fid, err := s.t.Lookup(s.ctx, name)
	if err != nil {
		return taskfs.PathError(name, err)
	}
	defer fid.Close()
	own, err := s.t.LabelOf(name)
	if err != nil {
		return err
	}
	if st.Links > 1 {
		if _, seen := s.unseenNames[st.Qid.Path]; !seen {
			s.unseenNames[st.Qid.Path] = st.Links
		}
		s.unseenNames[st.Qid.Path]--
	}
	switch after := s.labelAfter(own); {
	case after != s.new:
		s.kept++
		if s.kept == 1 {
			s.firstKept = name
		}
	case after != own:
		s.changes++
		holders, err := fid.Snapshots(s.ctx)
		for _, snapshot := range holders {
			s.snapshots[snapshot] = true
		}
		return taskfs.PathError(name, err)
	}
	return nil
}
