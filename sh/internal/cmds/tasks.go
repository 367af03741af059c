package cmds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/sh/exitcode"
)

// BrokenPipe is the status of a command whose output no one reads any more.
const BrokenPipe = kernel.ExitCode(141)

const (
	graceTime = time.Second      // for which a dying task waits for the children that it has passed its note to
	tidyTime  = 10 * time.Second // that a command has to take away its unfinished work
)

var taskCommands = []Command{
	{Name: "ps", Summary: "list tasks", Run: ps},
	{Name: "kill", Usage: "[-n NOTE] PID...", Summary: "end tasks, or post them a note", Options: "n:s:#", InShell: true, Least: 1, Most: Many, Run: kill},
	{Name: "sleep", Usage: "SECONDS", Summary: "wait; 0.5, 20ms and 1h30m are times too", Least: 1, Most: 1, Run: sleep},
	{Name: "nohup", Usage: "COMMAND [ARG...]", Summary: "run a command that outlives a hang-up", Wrapper: true, Least: 1, Most: Many, Run: nohup},
}

// NoteOf returns the note that ended ctx.
func NoteOf(ctx context.Context) string {
	if killed, ok := errors.AsType[*kernel.Killed](context.Cause(ctx)); ok {
		return killed.Note
	}
	return "kill"
}

// Await waits for children in the foreground, and returns their statuses. The note that ends ctx is passed on to them.
// One that outlives any note but an interrupt, as nohup does, is left behind.
func Await(ctx context.Context, t *kernel.Task, children ...*kernel.Proc) []error {
	allEndBefore := func(ctx context.Context) bool {
		for _, p := range children {
			select {
			case <-p.Done():
			case <-ctx.Done():
				return false
			}
		}
		return true
	}
	passOn := func(note string) {
		for _, p := range children {
			p.Post(note)
		}
	}
	ended := allEndBefore(ctx)
	if !ended && NoteOf(ctx) == "interrupt" && t.Context().Err() == nil {
		passOn("interrupt")
		ctx = t.Context()
		ended = allEndBefore(ctx)
	}
	if !ended {
		passOn(NoteOf(ctx))
		grace, cancel := context.WithTimeout(context.Background(), graceTime)
		defer cancel()
		ended = allEndBefore(grace)
	}
	statuses := make([]error, len(children))
	for i, p := range children {
		if ended {
			statuses[i] = p.Wait()
		} else {
			statuses[i] = context.Cause(ctx)
		}
	}
	return statuses
}

// StartError explains why Exec failed, and gives the status for that.
func StartError(name string, err error) (kernel.ExitCode, error) {
	if !errors.Is(err, ns.ErrNotExist) {
		return 126, err
	} else if !strings.Contains(name, "/") {
		return 127, fmt.Errorf("%.255s: command not found", name)
	}
	return 127, err
}

// wrap runs the command that the operands name, and has its status.
func (c *Call) wrap(ctx context.Context, attr kernel.Attr) error {
	attr.Args = c.Operands
	p, err := c.Exec(c.Operands[0], attr)
	if err != nil {
		status, err := StartError(c.Operands[0], err)
		c.Warn(err)
		return status
	}
	err = Await(ctx, c.Task, p)[0]
	if status, complete := exitcode.Of(err); complete && err != nil {
		return kernel.ExitCode(status)
	}
	return err
}

// catchNotes makes any note but the one to ignore end a context, and not t. If t has not ended by itself
// soon after, as it cannot while it waits for a dead server, it is killed. Stop is called when t's work is done.
func catchNotes(ctx context.Context, t *kernel.Task, ignore string) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	running, stop := context.WithCancel(t.Context())
	notes := t.Notes()
	t.Go(func() {
		var overdue <-chan time.Time
		for {
			select {
			case note := <-notes:
				if note != ignore && overdue == nil {
					cancel(&kernel.Killed{Note: note})
					overdue = time.After(tidyTime)
				}
			case <-overdue:
				if self, err := t.Proc(t.Pid()); err == nil {
					self.Kill()
				}
			case <-running.Done():
				cancel(context.Cause(running))
				return
			}
		}
	})
	return ctx, stop
}

func nohup(c *Call) error {
	ctx, stop := catchNotes(c.Ctx, c.Task, "hangup")
	defer stop()
	return c.wrap(ctx, kernel.Attr{})
}

func (c *Call) procOperand(word string) (*kernel.Proc, error) {
	pid, err := strconv.ParseUint(word, 10, 31)
	if err != nil {
		return nil, usagef("%.40q is not a task's number", word)
	}
	return c.Proc(ns.Pid(pid))
}

func ps(c *Call) error {
	const format = "%6v %6v %-10s %-9v %-8s %s\n"
	c.Printf(format, "pid", "parent", "user", "privilege", "state", "command")
	for _, pid := range c.Pids() {
		p, err := c.Proc(pid)
		if err != nil {
			continue // it has ended meanwhile
		}
		info, err := p.Info()
		if err != nil {
			c.Printf(format, pid, "?", "?", "?", "?", "?")
			continue
		}
		command := info.Name
		if details, err := p.Details(); err == nil {
			command = strings.Join(details.Args[:min(len(details.Args), 16)], " ")
		}
		c.Printf(format, pid, info.Parent, info.User, info.Priv, info.State, text.Printable(fmt.Sprintf("%.120s", command)))
	}
	return nil
}

// signalNotes has the notes that stand for Unix's signals.
var signalNotes = map[string]string{
	"1": "hangup", "HUP": "hangup", "2": "interrupt", "INT": "interrupt", "9": "kill", "KILL": "kill", "15": "kill", "TERM": "kill",
}

func kill(c *Call) error {
	signal := cmp.Or(c.option('s'), c.option(bareOption), "KILL")
	note := cmp.Or(c.option('n'), signalNotes[strings.TrimPrefix(signal, "SIG")])
	if note == "" && signal != "0" { // any note would end the task, which is not what -STOP asks for
		return usagef("there is no signal %.40s, only HUP, INT, TERM and KILL", signal)
	}
	return c.each(c.Operands, func(word string) error {
		p, err := c.procOperand(word)
		if err != nil || note == "" { // as in sh, -0 only asks whether there is such a task
			return err
		}
		return p.Post(note)
	})
}

func sleep(c *Call) error {
	word := c.Operands[0]
	d, err := time.ParseDuration(word)
	if seconds, notNumber := strconv.ParseFloat(word, 64); notNumber == nil && seconds >= 0 {
		d, err = time.Duration(min(seconds, math.MaxInt32)*float64(time.Second)), nil
	}
	if err != nil || d < 0 {
		return usagef("%.40q is not a time", word)
	}
	return c.Sleep(d)
}
