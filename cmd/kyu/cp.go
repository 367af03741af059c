package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/kyu-os/kyu/cmd/internal/hostdir"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/fileop"
)

// cleanupTime is how long an interrupted copy has to remove its unfinished files.
var cleanupTime = 5 * time.Second

func onMachine(arg string) bool { return strings.HasPrefix(arg, ":") }

func setupCp(flags *flag.FlagSet) action {
	recursive := flags.Bool("r", false, "copy directories with all that they hold")
	l := labelFlag(flags, "give this `LABEL` to all that is made on the machine")
	var bar barFlags
	bar.declare(flags)
	return func(s *session, args []string) error {
		sources, target := args[:len(args)-1], args[len(args)-1]
		switch {
		case onMachine(target):
		case slices.ContainsFunc(sources, func(arg string) bool { return !onMachine(arg) }):
			return usageError("a name on the machine starts with a colon, as in: kyu cp notes.txt :/store")
		case l.given != nil:
			return usageError("only files on the machine have labels")
		}
		job, err := s.newJob(l.given, &bar)
		if err != nil {
			return err
		}
		job.Recursive = *recursive
		s.checkUsers(job)
		for _, source := range sources {
			if s.bar == nil {
				break
			}
			if from, err := s.place(source, !job.Recursive); err == nil {
				s.bar.Expect(job, from.Source())
				from.Dir.Close()
			}
		}
		defer s.bar.Finish()
		return s.eachPair(args, job.Recursive, func(source, dest string) error { return s.copyOne(job, source, dest, dest == target) })
	}
}

// eachPair calls do for every source among the arguments, with the name that it is to have.
func (s *session) eachPair(args []string, mayMakeDir bool, do func(source, dest string) error) (err error) {
	sources := args[:len(args)-1]
	target := fileop.Destination{Name: args[len(sources)], Sources: len(sources)}
	if target.IsDir, err = s.isDir(target.Name); err != nil {
		return err
	}
	if err := target.Check(mayMakeDir); err != nil {
		return err
	}
	for _, source := range sources {
		dest, err := target.For(strings.TrimPrefix(source, ":"))
		if err == nil {
			err = do(source, dest)
		}
		if err = s.tolerate(err); err != nil || s.conn.Err() != nil || s.ctx.Err() != nil {
			return errors.Join(err, s.ctx.Err())
		}
	}
	return nil
}

func (s *session) copyOne(job *fileop.Job, source, dest string, followDest bool) error {
	from, err := s.place(source, !job.Recursive)
	if err != nil {
		return err
	}
	defer from.Dir.Close()
	to, err := s.place(dest, followDest)
	if err != nil {
		return err
	}
	defer to.Dir.Close()
	if onMachine(source) && onMachine(dest) {
		return job.Copy(from.Name, to.Name)
	}
	return job.Transfer(from.Source(), to)
}

// place finds the directory that holds an argument. With follow, a link on this host stands for what it leads to.
func (s *session) place(arg string, follow bool) (fileop.Target, error) {
	if onMachine(arg) {
		name := machineName(arg)
		if name == "/" || strings.HasSuffix(arg, "/.") {
			name += "/."
		}
		return fileop.Target{Dir: transfer.Remote(s.conn), Name: name}, nil
	}
	if follow || strings.HasSuffix(arg, "/") {
		if resolved, err := filepath.EvalSymlinks(arg); err == nil {
			arg = resolved
		} else if _, exists := os.Lstat(arg); exists == nil {
			return fileop.Target{}, fmt.Errorf("%s is a link that leads to no file", arg)
		}
	}
	dir, last := filepath.Split(strings.TrimRight(arg, "/"))
	if last == "" || last == ".." {
		dir, last = arg, "."
	} else if dir == "" {
		dir = "."
	}
	d, err := hostdir.Open(dir)
	return fileop.Target{Dir: d, Name: last}, err
}

func (s *session) isDir(arg string) (bool, error) {
	at, err := s.place(arg, true)
	var info fileop.Info
	if err == nil {
		defer at.Dir.Close()
		info, err = at.Dir.Stat(at.Name)
	}
	return info.Mode.IsDir(), unlessMissing(err)
}
