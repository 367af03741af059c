package cmds

import (
	"errors"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
	"github.com/kyu-os/kyu/server/taskfs"
)

var copyCommands = []Command{
	{Name: "cp", Usage: "[-pr] [-l LABEL] FROM... TO", Options: "prRafl:", Least: 2, Most: Many, Tidies: true, Run: cp,
		Summary: "copy files, which take the label of their new directory: -r with all inside, -l with that label instead, " +
			"-p with their times, owners and attributes, and a secret with its label"},
	{Name: "mv", Usage: "[-f] [-l LABEL] FROM... TO", Options: "fl:", Least: 2, Most: Many, Tidies: true, Run: mv,
		Summary: "move or rename files: they take the label of their new directory, -l that label instead, -f even one that looks like a slip"},
	{Name: "relabel", Usage: "[-f] LABEL PATH...", Options: "f", Least: 2, Most: Many, Tidies: true, Run: relabel,
		Summary: "change who may read and write a file or a tree; -f allows a label that names an unknown user, or that you could not read"},
	{Name: "restore", Usage: "[-f] SNAPSHOT PATH...", Options: "f", Least: 2, Most: Many, Tidies: true, Run: restore,
		Summary: "take a dump, and bring files back from a snapshot; none becomes less secret, and newer files are left alone; -f does without the dump"},
}

// newJob returns a job of the command's. Like Unix's commands, it leaves it to sync to make its work durable.
func (c *Call) newJob(l *label.Label) *fileop.Job {
	job := taskfs.Job(c.Ctx, c.Task)
	job.Label, job.Report, job.Publish, job.NoSync = l, c.Warn, c.mayPublish, true
	return job
}

func (c *Call) mayPublish(e *fileop.Exposure) bool {
	return prompt.IsTerminal(c.Stdin()) && c.ask(e.Question())
}

// tell prints what the user should know of a job that has ended.
func (c *Call) tell(job *fileop.Job) {
	result := job.Result()
	if !prompt.IsTerminal(c.Stderr()) {
		result.Dump = "" // which is no warning
	}
	for _, notice := range result.Notices() {
		c.advise(notice)
	}
	if _, err := c.Stat("."); errors.Is(err, ns.ErrStale) {
		c.advise("the working directory has been replaced; cd to it again by its full name")
	}
}

// eachPair calls do for every source and the name that it is to have.
func (c *Call) eachPair(do func(from, to string) error) error {
	sources, last := c.Operands[:len(c.Operands)-1], c.Operands[len(c.Operands)-1]
	target := fileop.Destination{Name: last, IsDir: c.isDir(last), Sources: len(sources)}
	if err := target.Check(c.isDir(sources[0])); err != nil {
		return err
	}
	return c.each(sources, func(from string) error {
		to, err := target.For(from)
		if err == nil {
			err = do(from, to)
		}
		if errors.Unwrap(err) == fileop.ErrIncomplete { // which adds nothing to the causes that have been reported
			return nil
		}
		return err
	})
}

func cp(c *Call) error {
	given, err := c.labelOption('l')
	if err != nil {
		return err
	}
	job := c.newJob(given)
	job.Recursive, job.Preserve = c.Has('a') || c.Has('r') || c.Has('R'), c.Has('a') || c.Has('p')
	job.KeepSecret = job.Preserve
	defer c.tell(job)
	return c.eachPair(job.Copy)
}

func mv(c *Call) error {
	given, err := c.parseLabel('l')
	if err != nil {
		return err
	}
	job := c.newJob(given)
	job.Force = c.Has('f')
	defer c.tell(job)
	return c.eachPair(func(from, to string) error {
		if err := c.mayRemove(from); err != nil {
			return err
		}
		return job.Move(from, to)
	})
}

func relabel(c *Call) error {
	l, err := label.Parse(c.Operands[0])
	if err != nil {
		return usagef("%v", err)
	}
	job := c.newJob(nil)
	job.Force = c.Has('f')
	defer c.tell(job)
	return c.each(c.Operands[1:], func(name string) error { return job.Relabel(name, l) })
}

func restore(c *Call) error {
	job := c.newJob(nil)
	job.NoSync, job.Force = false, c.Has('f')
	defer c.tell(job)
	return c.each(c.Operands[1:], func(name string) error { return job.Restore(c.Operands[0], name) })
}
