package kernel

import (
	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/ns"
)

// Internals is for the system's own devices. What it returns is not guarded as the rest is, and may change in any release.
func (k *Kernel) Internals() sysdev.Kernel { return internals{k} }

type internals struct{ k *Kernel }

func (i internals) Env(pid ns.Pid) (sysdev.Env, error) {
	t, err := i.k.Task(pid)
	if err != nil {
		return nil, err
	}
	return t.env, nil
}

func (i internals) Pids(viewer, after ns.Pid, max int) ([]ns.Pid, error) {
	t, err := i.k.Task(viewer)
	if err != nil {
		return nil, err
	}
	return t.pidsAfter(after, max), nil
}

func (i internals) Descriptor(pid ns.Pid, fd int) (sysdev.Alias, error) {
	t, err := i.k.Task(pid)
	if err != nil {
		return nil, err
	}
	if o := t.fds.get(fd); o != nil {
		return o, nil
	}
	return nil, errBadFD
}
