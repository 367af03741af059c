package main

// The commands that change names: mkdir, rm, mv and relabel. Package fileop does their work, and that of cp.

import (
	"bufio"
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
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/text"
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
	s.job = &fileop.Job{
		Ctx: ctx, Root: transfer.Remote(s.conn), Label: l, Progress: s.bar.Add,
		Options: fileop.Options{Recursive: true, Preserve: true, Durable: true, Parallel: true, LinkMemory: math.MaxInt},
		Publish: s.mayPublish,
		Report: func(err error) {
			if errors.Is(err, remote.ErrLost) {
				stop(err)
			} else {
				s.report(err)
			}
		},
	}
	return s.job, nil
}

// mayPublish asks the user, if there is a terminal to ask at.
func (s *session) mayPublish(e *fileop.Exposure) (yes bool) {
	if _, canAsk := terminalOf(s.in); canAsk {
		s.bar.Aside(func() {
			fmt.Fprintf(s.err, "kyu: %s", text.Printable(e.Question()))
			answer, _ := bufio.NewReader(s.in).ReadString('\n')
			yes = prompt.IsYes(answer)
		})
	}
	return yes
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
			return job.Make(name, fs.ModeDir)
		})
	}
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
				err = job.Remove(name)
			}
			if *force {
				return unlessMissing(err)
			}
			return err
		})
	}
}

const forceUsage = "allow a label that names someone who is not a user, or that you could not read"

func setupMv(flags *flag.FlagSet) action {
	l := labelFlag(flags, "give this `LABEL` to what is moved, in place of its new directory's")
	force := flags.Bool("f", false, forceUsage)
	return func(s *session, args []string) error {
		job, err := s.newJob(l.given, nil)
		if err != nil {
			return err
		}
		job.Force = *force
		target := &args[len(args)-1]
		*target = ":" + strings.TrimPrefix(*target, ":")
		return s.eachPair(args, false, func(from, to string) error { return job.Move(machineName(from), machineName(to)) })
	}
}

func setupRelabel(flags *flag.FlagSet) action {
	force := flags.Bool("f", false, forceUsage)
	return func(s *session, args []string) error {
		l, err := label.Parse(args[0])
		if err != nil {
			return usageError(err.Error())
		}
		job, err := s.newJob(nil, nil)
		if err != nil {
			return err
		}
		job.Force = *force
		return s.each(args[1:], func(name string) error { return job.Relabel(name, l) })
	}
}
