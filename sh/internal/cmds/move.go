package cmds

import (
	"errors"

	"github.com/kyu-os/kyu/internal/prompt"
	"github.com/kyu-os/kyu/internal/settings/advice"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/taskfs"
)

func mv(c *Call) error {
	return c.eachPair(func(from, to string) error {
		if err := c.mayRemove(from); err != nil {
			return err
		}
		move := advice.Move{Name: to, Replaced: c.labelToCompare(to), Watched: prompt.IsTerminal(c.Stderr())}
		err := c.Rename(from, to)
		if errors.Is(err, ns.ErrCrossDevice) {
			policy := labelPolicy{Call: c, preserve: true}
			err = taskfs.MoveByCopy(c.Ctx, c.Task, from, to, policy.labelFor, c.Warn)
		}
		if err != nil {
			return err
		}
		dir := taskfs.Absolute(c.Task, child(to, ".."))
		move.File, move.Dir = c.labelToCompare(to), c.labelToCompare(dir)
		move.SameDir = dir == taskfs.Absolute(c.Task, child(from, ".."))
		c.advise(move.Warning())
		return nil
	})
}
