package kernel

import (
	"github.com/kyu-os/kyu/internal/sysdev"
	"github.com/kyu-os/kyu/ns"
)

// Internals is for the system's own devices. What it returns checks no label, and may change in any release.
func (k *Kernel) Internals() sysdev.Kernel { return internals{k} }

type internals struct{ k *Kernel }

func (i internals) Env(pid ns.Pid) (sysdev.Env, error) {
	t, err := i.k.Task(pid)
	if err != nil {
		return nil, err
	}
	return t.env, nil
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
