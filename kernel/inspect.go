package kernel

// What one task can learn of another.

import (
	"time"

	"github.com/kyu-os/kyu/kernel/internal/names"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/ns/label"
)

// Info is what anyone who may see a task may know of it.
type Info struct {
	Pid, Parent ns.Pid
	Name        string
	User        string
	State       string // "Running", "Waiting" (in a read, write, wait or sleep) or "Killed"
	Priv        ns.Priv
	NoAttach    bool
	Label       label.Label
	Clearance   label.Label
	Principals  label.Principals
	Started     time.Duration // since boot
	Calls       uint32        // system calls made
}

// Info describes the task.
func (p *Proc) Info() (Info, error) {
	t := p.target
	info := Info{
		Pid: t.pid, Name: t.name(), User: t.user, State: "Running", Priv: t.priv, NoAttach: t.noAttach,
		Clearance: t.clearance, Principals: t.principals, Started: t.started, Calls: t.calls.Load(),
	}
	if t.ctx.Err() != nil {
		info.State = "Killed"
	} else if t.isWaiting() {
		info.State = "Waiting"
	}
	t.k.mu.RLock()
	if t.parent != nil {
		info.Parent = t.parent.pid
	}
	t.k.mu.RUnlock()
	info.Label = t.Label()
	if err := p.actor.Raise(t.labelSeenBy(p.actor.pid)); err != nil {
		return Info{}, err
	}
	return info, nil
}

// checked returns what was just learnt of p's target, if the target's label, which covers it, may be read.
func checked[T any](p *Proc, learnt T) (T, error) {
	if err := p.inspect(); err != nil {
		return *new(T), err
	}
	return learnt, nil
}

// Details is how a task was started, and where it stands.
type Details struct {
	Args []string
	Exe  string // the file that it was started from, if any
	Wd   string
}

// Details describes the task further than Info does.
func (p *Proc) Details() (Details, error) {
	return checked(p, Details{Args: p.target.Args(), Exe: p.target.image.Load().exe, Wd: p.target.Getwd()})
}

// Environ returns the task's variables as "name=value".
func (p *Proc) Environ() ([]string, error) { return checked(p, p.target.Environ()) }

// Files describes up to max of the task's descriptors, from first on.
func (p *Proc) Files(first, max int) ([]FileInfo, error) {
	return checked(p, p.target.fds.describe(p.actor, first, max))
}

// A MountInfo describes an entry of a mount table.
type MountInfo struct {
	Number int    // rises with each entry made
	Line   string // the bind or mount that made it, with the names as they were given
	IsDir  bool
}

// Mounts describes up to max entries of the task's mount table, from the number first on.
func (p *Proc) Mounts(first, max int) (list []MountInfo, _ error) {
	for _, m := range p.target.space.Load().pgrp.Mounts(first) {
		if len(list) >= max {
			break
		}
		list = append(list, MountInfo{m.Number(), m.String(), m.IsDir()})
	}
	return checked(p, list)
}

// Namespace returns the task's namespace as the lines that Newns builds an equal one from.
func (p *Proc) Namespace() (string, error) {
	v, err := p.actor.view()
	if err != nil {
		return "", err
	}
	defer v.close()
	theirs, err := p.target.view()
	if err != nil {
		return "", err
	}
	defer theirs.close()
	text, err := names.Describe(v, p.target.pid, theirs.dot)
	if err != nil {
		return "", err
	}
	return checked(p, text)
}
