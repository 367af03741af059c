package main

// The commands that change names: mkdir, rm and mv. Package fileop does their work, and that of cp.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"path"
	"strings"

	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// A labelChoice is the value of -l.
type labelChoice struct{ given *label.Label }

func labelFlag(flags *flag.FlagSet, usage string) *labelChoice {
	choice := new(labelChoice)
	flags.Func("l", usage, func(text string) error {
		parsed, err := label.Parse(text)
		choice.given = &parsed
		return err
	})
	return choice
}

// newJob connects, and returns a job that goes on after a failure, unless the connection is lost.
func (s *session) newJob(l *label.Label, bar *barFlags) (*fileop.Job, error) {
	if err := s.connect(cleanupTime); err != nil {
		return nil, err
	}
	if bar != nil {
		s.bar = bar.start(s)
	}
	ctx, stop := context.WithCancelCause(s.ctx)
	return &fileop.Job{
		Ctx: ctx, Root: transfer.Remote(s.conn), Label: l, Progress: s.bar.Add,
		Options:  fileop.Options{Recursive: true, Preserve: true, Durable: true, Parallel: true, LinkMemory: math.MaxInt},
		LabelFor: func(item fileop.Item) (*label.Label, error) { return transfer.LabelFor(l, item) },
		Report: func(err error) {
			if errors.Is(err, remote.ErrLost) {
				stop(err)
			} else {
				s.report(err)
			}
		},
	}, nil
}

func setupMkdir(flags *flag.FlagSet) action {
	l := labelFlag(flags, "give the directory this `LABEL`, such as alice or 'read=alice|bob write=alice'")
	parents := flags.Bool("p", false, "make missing parents, which inherit their labels, and accept a directory that exists")
	return func(s *session, args []string) error {
		job, err := s.newJob(l.given, nil)
		if err != nil {
			return err
		}
		s.checkUsers(job)
		return s.each(args, func(name string) error {
			if *parents {
				return job.MakeDirs(name)
			}
			return s.commit(job.Root.Make(name, ns.NewFile{Mode: fs.ModeDir | 0o755}, l.given), name)
		})
	}
}

// commit makes a change to a name durable, unless it failed with err.
func (s *session) commit(err error, name string) error {
	if err != nil {
		return err
	}
	return s.conn.Sync(path.Dir(name))
}

func setupRm(flags *flag.FlagSet) action {
	recursive := flags.Bool("r", false, "remove directories with all that they hold")
	force := flags.Bool("f", false, "say nothing of files that do not exist")
	return func(s *session, args []string) error {
		for _, arg := range args {
			if last := path.Base(arg); machineName(arg) == "/" || last == "." || last == ".." {
				return usageError(fmt.Sprintf("%s is not removed: name the directories themselves", arg))
			}
		}
		job, err := s.newJob(nil, nil)
		if err != nil {
			return err
		}
		return s.each(args, func(name string) (err error) {
			if *recursive {
				err = job.RemoveAll(name)
			} else {
				err = s.commit(job.Root.Remove(name), name)
			}
			if *force {
				return unlessMissing(err)
			}
			return err
		})
	}
}

func mv(s *session, args []string) error {
	job, err := s.newJob(nil, nil)
	if err != nil {
		return err
	}
	target := &args[len(args)-1]
	*target = ":" + strings.TrimPrefix(*target, ":")
	return s.eachPair(args, false, func(from, to string) error { return s.moveAndAdvise(job, machineName(from), machineName(to)) })
}
