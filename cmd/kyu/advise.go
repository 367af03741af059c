package main

// Warnings about labels, for what is allowed but probably not meant. None of them makes a command fail.

import (
	"fmt"
	"path"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/internal/text"
)

// advise prints a warning, if there is one.
func (s *session) advise(warning string) {
	if warning != "" {
		fmt.Fprintf(s.err, "kyu: %s\n", text.Printable(warning))
	}
}

// checkUsers warns if the job's label names someone who is not a user.
func (s *session) checkUsers(job *fileop.Job) {
	if job.Label == nil {
		return
	}
	if err := job.CheckUsers(*job.Label); err != nil {
		s.print(err)
	}
}

// placed describes a file on the machine that has just been put where it is. A label that cannot be read counts as public.
func (s *session) placed(name string) advice.Move {
	move := advice.Move{Name: name}
	move.File, _ = s.conn.Label(name)
	move.Dir, _ = s.conn.Label(path.Dir(name))
	_, move.Watched = terminalOf(s.err)
	return move
}

// moveAndAdvise moves a file durably, and says if the label that it keeps does not suit its new place.
func (s *session) moveAndAdvise(job *fileop.Job, from, to string) error {
	replaced, _ := s.conn.Label(to)
	if err := job.Move(from, to); err != nil {
		return err
	}
	move := s.placed(to)
	move.Replaced, move.SameDir = replaced, path.Dir(from) == path.Dir(to)
	s.advise(move.Warning())
	return nil
}

// adviseOnCopy tells a terminal what has become of the label of a file that was copied from the machine.
// Scripts are not told, since to fetch a secret is what they are for, and no copy on the machine is less secret than its source.
func (s *session) adviseOnCopy(source, dest string) {
	if _, watched := terminalOf(s.err); !watched {
		return
	}
	if onMachine(dest) {
		s.advise(s.placed(machineName(dest)).Warning())
	} else if l, _ := s.conn.Label(source); l.Secret() {
		s.advise(fmt.Sprintf("%s is less secret than %s (%s): on this computer only its mode protects it", dest, source, l))
	}
}
