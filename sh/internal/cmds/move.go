package cmds

import (
	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/server/taskfs"
)

func mv(c *Call) error {
	return c.eachPair(func(from, to string) error {
		if err := c.mayRemove(from); err != nil {
			return err
		}
		move := advice.Move{Name: to, Replaced: c.labelToCompare(to), Watched: prompt.IsTerminal(c.Stderr())}
		job, policy := c.newJob(nil), labelPolicy{Call: c, preserve: true}
		job.LabelFor = policy.labelFor
		if err := job.Move(from, to); err != nil {
			return err
		}
		dir := taskfs.Absolute(c.Task, child(to, ".."))
		move.File, move.Dir = c.labelToCompare(to), c.labelToCompare(dir)
		move.SameDir = dir == taskfs.Absolute(c.Task, child(from, ".."))
		c.advise(move.Warning())
		return nil
	})
}
